"""Oversize, deep and slow requests against an `api` process whose memory the kernel caps."""

"""Retention, legal holds, erasure and key rotation, over one table of the encrypted columns."""

"""Webhooks from Canvas: captured, judged, and handed to the outbox."""

"""Event webhooks: bus events, sent to the URLs that have subscribed to their types."""

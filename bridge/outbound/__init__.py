"""Webhooks that we send: daily reports and bus events, through one delivery engine."""

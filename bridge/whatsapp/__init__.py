"""Batches of WhatsApp messages from collectors."""

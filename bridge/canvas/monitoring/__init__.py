"""Notices silence: a plugin that has stopped sending, or a bus that swallows events."""

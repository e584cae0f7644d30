"""Searches Canvas for changes that no webhook told us of, and publishes them."""

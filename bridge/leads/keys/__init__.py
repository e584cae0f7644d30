"""API keys, and the endpoints that websites call with them."""

"""Tenants: their webhook URLs, their secrets, and what is held back from their leads."""

"""Endpoints, their deliveries, and the sending of those."""

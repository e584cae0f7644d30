"""Runs that try to break the promises. They are no part of the product."""

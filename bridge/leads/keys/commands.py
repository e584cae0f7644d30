"""`bridge key`."""

import click


@click.group()
def key() -> None:
    """Manage API keys."""

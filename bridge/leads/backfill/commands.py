"""`bridge leads`."""

import click


@click.group()
def leads() -> None:
    """Work with leads."""

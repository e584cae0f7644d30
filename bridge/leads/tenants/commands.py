"""`bridge tenant`."""

import click


@click.group()
def tenant() -> None:
    """Manage the tenants that send leads."""

"""What every command-line command shares."""

import getpass
import json
from collections.abc import Mapping

import click

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")


def show(as_json: bool, result: Mapping[str, object], for_people: str) -> None:
    click.echo(json.dumps(result, default=str) if as_json else for_people)


def operator() -> str:
    """Who is at the command line, as the audit log names them."""
    try:
        return f"cli:{getpass.getuser()}"
    except (KeyError, OSError):  # A container's user may have no name.
        return "cli"

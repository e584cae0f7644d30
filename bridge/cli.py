"""The `bridge` command. Each subcommand imports what it needs, so that `--help` is quick."""

import asyncio
import atexit
import gc
import secrets
import sys
from datetime import timedelta
from pathlib import Path

import click

import bridge.canvas.reconciliation.commands  # noqa: F401 (adds to `canvas`)
from bridge.canvas.commands import canvas
from bridge.canvas.writes import commands as writes
from bridge.core.admin import audit_commands
from bridge.core.commands import json_option, operator, show
from bridge.core.config.roles import ProcessRole, Role
from bridge.core.db import faults
from bridge.core.errors import BridgeError, ConfigurationError
from bridge.doctor import doctor
from bridge.leads.importing.commands import leads
from bridge.leads.keys.commands import key
from bridge.leads.tenants.commands import tenant
from bridge.local.commands import listen, trigger
from bridge.operations.overview import commands as overview
from bridge.operations.protection import commands as protection
from bridge.outbound.commands import webhook

_ALLOCATIONS_BETWEEN_COLLECTIONS = 50_000
_DEFAULT_PORT = 8000
_PORT = click.IntRange(1, 65535)


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="canvas-bridge")
def cli() -> None:
    """A durable gateway between Canvas Medical and Amazon EventBridge.

    Settings come from BRIDGE_* environment variables.
    """


@cli.command()
@click.option("--port", type=_PORT, help=f"[default: {_DEFAULT_PORT}, or else a free one]")
@click.option(
    "--data-dir",
    type=click.Path(file_okay=False, path_type=Path),
    default=".bridge",
    show_default=True,
)
@click.option("--no-serve", is_flag=True, help="Start only Postgres, AWS and Canvas.")
@click.option("--temporal", is_flag=True, help="Start Temporal, and run the lead workflow on it.")
@click.option("--no-demo", is_flag=True, help="Do not play the round trip.")
def dev(port: int | None, data_dir: Path, no_serve: bool, temporal: bool, no_demo: bool) -> None:
    """Run everything locally, with stand-ins for AWS and Canvas."""
    try:
        from bridge.local.dev import run_dev
    except ModuleNotFoundError as error:
        raise ConfigurationError(
            f"{error.name} is missing: `bridge dev` needs the extra canvas-bridge[local]"
        ) from None
    run_dev(port, data_dir, serve=not no_serve, temporal=temporal, with_demo=not no_demo)


@cli.command()
@click.option("--host", default="127.0.0.1", show_default=True)
@click.option("--port", type=_PORT, help=f"[default: {_DEFAULT_PORT}; without `api`, no listener]")
@click.option("--workers", type=click.IntRange(min=1), default=1, help="Processes to run.")
@click.option(
    "--role",
    "names",
    multiple=True,
    type=click.Choice([role.value for role in ProcessRole]),
    help="Repeat for several.  [default: all]",
)
def serve(host: str, port: int | None, workers: int, names: tuple[str, ...]) -> None:
    """Run the service."""
    from bridge import server

    roles = [role for role in ProcessRole if role in names or not names]
    if ProcessRole.API in roles or port or workers > 1:
        server.serve(roles, host, port or _DEFAULT_PORT, workers)
    else:
        server.work(roles)


@cli.command()
@json_option
def migrate(as_json: bool) -> None:
    """Bring the database up to this release's schema."""
    from bridge.core.config.loading import load_section
    from bridge.core.config.settings import DatabaseSettings
    from bridge.core.db import migrate as migrations

    asyncio.run(migrations.migrate(load_section(DatabaseSettings).database_url.get_secret_value()))
    revision = migrations.latest_revision()
    show(as_json, {"revision": revision}, f"The database is at revision {revision}.")


@cli.command()
@json_option
def provision(as_json: bool) -> None:
    """Create the bus, rules and queues that are missing."""
    from bridge import app
    from bridge.core.aws import Aws, topology
    from bridge.core.config.loading import load_section
    from bridge.core.config.settings import AwsSettings

    settings, subscriptions = load_section(AwsSettings), app.subscriptions()

    async def run() -> None:
        aws = Aws()
        try:
            await topology.provision(aws, settings, subscriptions)
        finally:
            await aws.close()

    asyncio.run(run())
    queues = [subscription.name for subscription in subscriptions]
    result = {"event_bus": settings.event_bus, "queues": queues}
    show(as_json, result, f"Bus {settings.event_bus} feeds {', '.join(queues)}.")


@cli.command()
@click.argument("event_type", metavar="TYPE")
@click.argument("detail", metavar="JSON")
@json_option
def emit(event_type: str, detail: str, as_json: bool) -> None:
    """Put an internal event on the bus, through the outbox.

    With - for JSON, it is read from standard input, and stays out of the shell's history.
    """
    from bridge import settings
    from bridge.app import Service
    from bridge.core.formats import jsontext
    from bridge.core.formats.spelling import nearest
    from bridge.core.publishing.events import EmittedEvent

    text = sys.stdin.buffer.read() if detail == "-" else detail.encode(errors="surrogateescape")
    document = jsontext.parse_object(text)
    document.members = {"type": event_type, "detail": document.members}

    async def run() -> tuple[EmittedEvent, list[str]]:
        async with Service(settings.load([]), []).core as core:
            return await core.emitter.emit(document, operator()), core.emitter.consumed_types

    event, handled = asyncio.run(run())
    if event.type not in handled:  # No error: it may be meant for another service.
        click.echo(
            f"Warning: nothing in the bridge handles {event.type}, so only your own rules and "
            f"webhooks will see it. Did you mean {nearest(event.type, handled)}?",
            err=True,
        )
    show(as_json, event.model_dump(by_alias=True), f"Stored {event.type} as {event.id}.")


@cli.command()
@click.option("--role", required=True, type=click.Choice([role.value for role in Role]))
@click.option("--subject", help="Who the audit log will name.  [default: your user name]")
@click.option(
    "--hours", type=click.FloatRange(0, 24 * 366, min_open=True), default=8.0, show_default=True
)
@json_option
def token(role: str, subject: str | None, hours: float, as_json: bool) -> None:
    """Mint an admin API token with BRIDGE_JWT_SECRET."""
    from bridge.core.config.loading import load_section
    from bridge.core.config.settings import AuthSettings
    from bridge.core.web.auth import mint_token

    settings = load_section(AuthSettings)
    minted = mint_token(settings, subject or operator(), Role(role), timedelta(hours=hours))
    show(as_json, {"token": minted}, minted)


@cli.command()
@json_option
def keygen(as_json: bool) -> None:
    """Print fresh keys and secrets, as lines for an environment file."""
    from bridge.core.crypto.encryption import generate_key

    values = {
        "BRIDGE_ENCRYPTION_KEYS": generate_key(),
        "BRIDGE_HASH_KEY": generate_key(),
        "BRIDGE_JWT_SECRET": secrets.token_hex(32),
        "BRIDGE_CANVAS_WEBHOOK_SECRETS": secrets.token_hex(32),
    }
    show(as_json, values, "\n".join(f"{name}={value}" for name, value in values.items()))


@cli.command()
@click.argument("directory", type=click.Path(file_okay=False, path_type=Path), default="contracts")
@click.option("--check", is_flag=True, help="Write nothing; fail if a file is out of date.")
def contracts(directory: Path, check: bool) -> None:
    """Write the JSON Schema, OpenAPI and AsyncAPI files."""
    from bridge import contracts as files

    if not check:
        files.write(directory)
    if stale := files.stale(directory):
        raise click.ClickException(f"out of date in {directory}: {', '.join(stale)}")
    click.echo(f"The files in {directory} match the models.")


for command in (canvas, doctor, key, leads, listen, tenant, trigger, webhook):
    cli.add_command(command)
for command in (
    *audit_commands.COMMANDS,
    *writes.COMMANDS,
    *overview.COMMANDS,
    *protection.COMMANDS,
):
    cli.add_command(command)


def main() -> None:
    # Imports make much that lasts and little garbage. With Python's own settings, a third of a
    # short command's time goes to collections, on the way in and on the way out.
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    try:
        cli(prog_name="bridge")
    except Exception as error:
        ours = str(error) if isinstance(error, BridgeError) else None
        if not (lines := [line for line in (ours, faults.explain(error)) if line]):
            raise
        click.echo("Error: " + "\n".join(lines), err=True)
        sys.exit(1)

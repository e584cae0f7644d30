"""Brings a database up to this release's schema."""

import asyncio
from functools import cache
from pathlib import Path

import asyncpg
from sqlalchemy import Connection, NullPool, text

from bridge.core.db import connecting
from bridge.core.errors import DatabaseUnavailableError

_PACKAGE = Path(__file__).parents[2]


def _directory() -> Path:
    """Inside the package when installed from a wheel, beside it in a checkout."""
    installed = _PACKAGE / "migrations"
    return installed if installed.is_dir() else _PACKAGE.parent / "migrations"


@cache
def latest_revision() -> str:
    """Revisions are four digits, in order, and begin their files' names."""
    return max(path.name[:4] for path in (_directory() / "versions").glob("[0-9]*.py"))


async def migrate(database_url: str, revision: str = "head") -> None:
    """Safe to repeat, and to run from several machines at once."""
    # It brings in all of the ORM, and serving processes need only `latest_revision`.
    from sqlalchemy.ext.asyncio import create_async_engine

    async def connect() -> "asyncpg.Connection[asyncpg.Record]":
        try:
            async with asyncio.timeout(10):
                return await connecting.connect(database_url, statement_cache_size=0)
        except (OSError, ValueError, asyncpg.PostgresError) as error:
            message = f"cannot connect to BRIDGE_DATABASE_URL ({type(error).__name__})"
            raise DatabaseUnavailableError(message) from error

    # No statement gets a name: PgBouncer would leave it on the server for the next client to meet.
    arguments = {
        "async_creator_fn": connect,
        "prepared_statement_cache_size": 0,
        "prepared_statement_name_func": lambda: "",
    }
    engine = create_async_engine(
        "postgresql+asyncpg://", connect_args=arguments, poolclass=NullPool
    )
    async with engine.begin() as connection:
        await connection.run_sync(_upgrade, revision)


def _upgrade(connection: Connection, revision: str) -> None:
    # Imported here because serving processes need only `latest_revision`.
    from alembic import command
    from alembic.config import Config

    connection.execute(text("SELECT pg_advisory_xact_lock(hashtext('canvas-bridge migrate'))"))
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(_directory()).replace("%", "%%"))
    command.upgrade(config, revision)

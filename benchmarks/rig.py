"""A throw-away Postgres with durable commits, and the servers under test."""

import asyncio
import os
import platform
import socket
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import asyncpg

from bridge.core.db.migrate import migrate
from bridge.local.environment import UserEnvironment, load_secrets
from bridge.local.ports import LOOPBACK, free_port
from bridge.local.postgres import EmbeddedPostgres
from bridge.local.process import Child

_IS_THE_ORIGINAL = "UPDATE canvas_write_control SET database_identity = database_identity()"


@dataclass
class Rig:
    """One database, and the processes that were started on it."""

    directory: Path
    postgres: EmbeddedPostgres
    environment: dict[str, str]
    running: ExitStack

    @property
    def url(self) -> str:
        return self.environment["BRIDGE_DATABASE_URL"]

    def another_database(self, name: str) -> "Rig":
        url = self.postgres.url_for(name)
        asyncio.run(self.sql(f"CREATE DATABASE {name}"))
        asyncio.run(migrate(url))
        return replace(self, environment=self.environment | {"BRIDGE_DATABASE_URL": url})

    def of_checkout(self, checkout: Path, name: str) -> "Rig":
        """A new database, which the source in that folder migrates and serves."""
        if not (checkout / "bridge").is_dir():
            raise SystemExit(f"{checkout} is not a checkout of canvas-bridge")
        asyncio.run(self.sql(f"CREATE DATABASE {name}"))
        environment = self.environment | {
            "BRIDGE_DATABASE_URL": self.postgres.url_for(name),
            "PYTHONPATH": str(checkout.resolve()),
            "PYTHONSAFEPATH": "1",  # Or `python -m` would take the working directory's source.
        }
        command = [sys.executable, "-m", "bridge", "migrate"]
        Child("migrate", command, environment, self.directory / f"{name}.log").run_to_end()
        return replace(self, environment=environment)

    @contextmanager
    def apart(self) -> Iterator["Rig"]:
        """The same database. What is started or set in the block ends with it."""
        with ExitStack() as running:
            yield replace(self, environment=dict(self.environment), running=running)

    def start(self, module: str, *arguments: str) -> tuple[Child, int]:
        """Start `python -m module ... --port N`, and return once it listens."""
        port = free_port()
        command = [sys.executable, "-m", module, *arguments, "--port", str(port)]
        child = Child(module, command, self.environment, self.directory / f"{port}.log")
        self.running.callback(child.stop)
        child.wait_until(lambda: _is_listening(port))
        return child, port

    def serve(self, module: str, *arguments: str) -> int:
        return self.start(module, *arguments)[1]

    async def sql(self, statement: str, *arguments: object) -> Any:
        connection = await asyncpg.connect(self.url)
        try:
            return await connection.fetchval(statement, *arguments)
        finally:
            await connection.close()


@contextmanager
def rig() -> Iterator[Rig]:
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    with ExitStack() as running:
        directory = Path(running.enter_context(tempfile.TemporaryDirectory(prefix="bridge-bench-")))
        postgres = running.enter_context(EmbeddedPostgres(directory / "postgres"))
        asyncio.run(migrate(postgres.url))
        environment = (
            UserEnvironment.sort(os.environ).unrelated
            | load_secrets(directory / "secrets.json")
            | {"BRIDGE_DATABASE_URL": postgres.url}
        )
        yield Rig(directory, postgres, environment, running)


@contextmanager
def copy_of(stand: Rig) -> Iterator[Rig]:
    """A database to spoil, so that every round starts from the same rows and leaves none."""
    name, original = f"copy_{uuid.uuid4().hex}", stand.url.rpartition("/")[2]
    asyncio.run(stand.sql(f"CREATE DATABASE {name} TEMPLATE {original} STRATEGY file_copy"))
    located = {"BRIDGE_DATABASE_URL": stand.postgres.url_for(name)}
    try:
        with replace(stand, environment=stand.environment | located).apart() as copy:
            # Or the copy would be taken for a restored backup, after which creates look first.
            asyncio.run(copy.sql(_IS_THE_ORIGINAL))
            yield copy
    finally:
        asyncio.run(stand.sql(f"DROP DATABASE {name} WITH (FORCE)"))


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0

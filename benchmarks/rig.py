"""A throw-away Postgres with durable commits, and the servers under test."""

import asyncio
import os
import platform
import socket
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import asyncpg

from bridge.core.migrate import migrate
from bridge.local.environment import UserEnvironment, load_secrets
from bridge.local.ports import LOOPBACK, free_port
from bridge.local.postgres import EmbeddedPostgres
from bridge.local.process import Child


class Rig:
    def __init__(self, directory: Path, postgres: EmbeddedPostgres, running: ExitStack) -> None:
        self.directory = directory
        self.postgres = postgres
        self.environment = (
            UserEnvironment.sort(os.environ).unrelated
            | load_secrets(directory / "secrets.json")
            | {"BRIDGE_DATABASE_URL": postgres.url}
        )
        self._running = running

    def serve(self, module: str, *arguments: str) -> int:
        """Start `python -m module ... --port N`, and return the port once it listens."""
        port = free_port()
        command = [sys.executable, "-m", module, *arguments, "--port", str(port)]
        child = Child(module, command, self.environment, self.directory / f"{port}.log")
        self._running.callback(child.stop)
        child.wait_until(lambda: _is_listening(port))
        return port

    async def sql(self, statement: str, *arguments: object) -> Any:
        connection = await asyncpg.connect(self.postgres.url)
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
        yield Rig(directory, postgres, running)


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0

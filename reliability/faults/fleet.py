"""The service's processes, which can be killed, frozen, replaced and started again."""

import asyncio
import os
import signal
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from bridge.local.process import Child, LocalStackError

ROLES = {
    "api": ("api",),
    "relay": ("relay",),
    "sync": ("sync",),
    "worker": ("leads", "outbound", "maintenance"),
}
NAMES = [f"{role}-{number}" for role in ROLES for number in (1, 2)]
CHECKOUT = Path(__file__).parents[2]

_STARTED = b"service.started"
_NO_KEYRING = b"BRIDGE_ENCRYPTION_KEYS_SECRET"
_START_SECONDS = 180


class Build(NamedTuple):
    """The module that stands for the `bridge` command with its arguments, and where it lies."""

    launcher: Sequence[str]
    directory: Path = CHECKOUT

    def command(self, *arguments: str) -> list[str]:
        return [sys.executable, "-m", *self.launcher, *arguments]


class Process:
    def __init__(
        self, name: str, build: Build, environment: dict[str, str], directory: Path
    ) -> None:
        """Its build, arguments and environment can be changed for its next start."""
        self.name = name
        self.role = name.partition("-")[0]
        self.log = directory / f"{name}.log"
        self.build = build
        self.arguments = ["serve", *(f"--role={role}" for role in ROLES[self.role])]
        self.environment = environment
        self.started_at = 0.0
        self.is_starting = False
        self._child: Child | None = None

    async def start(self) -> None:
        self.log.touch()
        async with asyncio.timeout(_START_SECONDS):
            while True:
                earlier = self.log.stat().st_size
                try:
                    return await self._start(earlier)
                except LocalStackError:
                    # A fault has cut off its keyring, so its supervisor would start it again.
                    if _NO_KEYRING not in self.logged_since(earlier):
                        raise
                    self.kill()

    async def _start(self, earlier: int) -> None:
        command, cwd = self.build.command(*self.arguments), self.build.directory
        self.started_at, self.is_starting = time.monotonic(), True
        # SIGKILL, since a frozen process must not outlive the run either.
        self._child = Child(self.name, command, self.environment, self.log, signal.SIGKILL, cwd=cwd)
        while _STARTED not in self.logged_since(earlier):
            self.check()
            await asyncio.sleep(0.1)
        self.is_starting = False

    async def stop(self) -> None:
        """It finishes the work in hand."""
        if child := self._child:
            self._child = None
            await asyncio.to_thread(child.stop, signal.SIGTERM)

    async def restart(self) -> None:
        await self.stop()
        await self.start()

    def check(self) -> None:
        """Raises LocalStackError if it has ended by itself."""
        if self._child:
            self._child.check()

    def kill(self) -> None:
        if self._child:
            self._child.stop()
            self._child = None

    def freeze(self) -> None:
        self._signal(signal.SIGSTOP)

    def thaw(self) -> None:
        self._signal(signal.SIGCONT)

    def logged_since(self, offset: int) -> bytes:
        with self.log.open("rb") as log:
            log.seek(offset)
            return log.read()

    def _signal(self, number: signal.Signals) -> None:
        if self._child:
            os.kill(self._child.pid, number)

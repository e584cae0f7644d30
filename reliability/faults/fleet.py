"""The service's processes, which can be killed, frozen and started again."""

import asyncio
import os
import signal
import sys
from collections.abc import Sequence
from pathlib import Path

from bridge.local.process import Child

ROLES = {
    "api": ("api",),
    "relay": ("relay",),
    "sync": ("sync",),
    "worker": ("leads", "outbound", "maintenance"),
}
NAMES = [f"{role}-{number}" for role in ROLES for number in (1, 2)]

_ROOT = Path(__file__).parents[2]
_STARTED = b"service.started"
_START_SECONDS = 180


class Process:
    def __init__(
        self, name: str, launcher: Sequence[str], environment: dict[str, str], directory: Path
    ) -> None:
        """`launcher` is the module that stands for the `bridge` command, and its arguments."""
        self.name = name
        self.log = directory / f"{name}.log"
        roles = ROLES[name.partition("-")[0]]
        self.command = [sys.executable, "-m", *launcher, "serve", *(f"--role={r}" for r in roles)]
        self._environment = environment
        self._child: Child | None = None

    async def start(self) -> None:
        self.log.touch()
        earlier = self.log.stat().st_size
        # SIGKILL, since a frozen process must not outlive the run either.
        self._child = Child(
            self.name, self.command, self._environment, self.log, signal.SIGKILL, cwd=_ROOT
        )
        async with asyncio.timeout(_START_SECONDS):
            while _STARTED not in self._logged_since(earlier):
                self.check()
                await asyncio.sleep(0.1)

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

    def _signal(self, number: signal.Signals) -> None:
        if self._child:
            os.kill(self._child.pid, number)

    def _logged_since(self, offset: int) -> bytes:
        with self.log.open("rb") as log:
            log.seek(offset)
            return log.read()

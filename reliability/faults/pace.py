"""The clock of the traffic and the faults. It stands still while the service is behind."""

import asyncio
import sys
import time
from collections.abc import Callable
from contextlib import suppress

import asyncpg

from reliability.checker import database
from reliability.faults.world import World

_LOOK_SECONDS = 0.5
_PROGRESS_SECONDS = 15
_STALLED_SECONDS = 180
# Some jobs wait on purpose, for a burst to end or a read to be made again.
_MOST_WAITING = {
    "jobs": 2000,
    "outbox rows": 2000,
    "ledger rows": 100,
    "messages": 200,
    "requests": 800,
}


class Pace:
    """So the backlog stays bounded, and on any machine the faults are spread over all events."""

    def __init__(self, world: World, unsent: Callable[[], int]) -> None:
        self.has_stalled = False
        self._world = world
        self._unsent = unsent
        self._began = time.monotonic()
        self._stopped_at: float | None = None
        self._going = asyncio.Event()
        self._going.set()

    @property
    def now(self) -> float:
        return (self._stopped_at or time.monotonic()) - self._began

    async def reach(self, moment: float) -> bool:
        """False if the service has stalled, and the run is to end."""
        while not self.has_stalled and (wait := moment - self.now) > 0:
            await asyncio.sleep(min(wait, 1))
            await self._going.wait()
        return not self.has_stalled

    async def watch(self, seconds: float) -> None:
        """Runs until cancelled. Prints how much of the planned `seconds` has passed."""
        began = told_at = time.monotonic()
        waiting: dict[str, int] = {}
        while not self.has_stalled:
            await asyncio.sleep(_LOOK_SECONDS)
            waiting |= await self._waiting()
            self._set_going(all(count < _MOST_WAITING[name] for name, count in waiting.items()))
            if (now := time.monotonic()) > told_at + _PROGRESS_SECONDS:
                told_at, events = now, self._world.journal.events
                print(
                    f"{now - began:.0f} s: {self.now / seconds:.0%} of the plan, {events:,} events"
                    f" ({events / (now - began):.0f} a second). Waiting:",
                    ", ".join(f"{count} {name}" for name, count in waiting.items()),
                    file=sys.stderr,
                )

    async def _waiting(self) -> dict[str, int]:
        messages = sum(queue.depth for queue in self._world.aws.queues.values())
        waiting = {"requests": self._unsent(), "messages": messages}
        rows = {name: each for name, each in database.UNFINISHED.items() if name in _MOST_WAITING}
        with suppress(OSError, asyncpg.PostgresError, asyncpg.InterfaceError):  # It is restarting.
            async with asyncio.timeout(5):
                waiting |= await database.count(self._world.postgres.url, rows)
        return waiting

    def _set_going(self, keeps_up: bool) -> None:
        now = time.monotonic()
        if self._stopped_at is None:
            if not keeps_up:
                self._stopped_at = now
                self._going.clear()
        elif keeps_up or now > self._stopped_at + _STALLED_SECONDS:
            self.has_stalled = not keeps_up
            self._began += now - self._stopped_at
            self._stopped_at = None
            self._going.set()

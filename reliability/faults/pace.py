"""The clock of the traffic and the faults. It slows as the service falls behind."""

import asyncio
import sys
import time
from collections.abc import Callable
from contextlib import suppress

from reliability.checker import database
from reliability.faults.world import World

_TICK_SECONDS = 0.1
_LOOK_SECONDS = 1
_BLIND_SECONDS = 3  # Without a newer count from Postgres, the clock stands still.
_PROGRESS_SECONDS = 15
_STALLED_SECONDS = 180
# The clock slows from half of any of these, and stops at it. Some jobs and requests wait on
# purpose: for a burst to end, for a read to be made again, or to come late.
_MOST_WAITING = {
    "jobs": 4000,
    "outbox rows": 2000,
    "ledger rows": 150,
    "messages": 300,
    "requests": 1500,
}


class Pace:
    """So the backlog stays bounded, and on any machine the faults are spread over all events."""

    def __init__(self, world: World, unsent: Callable[[], int]) -> None:
        self.now = 0.0
        self.has_stalled = False
        self._world = world
        self._unsent = unsent
        self._ticked = asyncio.Event()
        self._rows: dict[str, int] = {}
        self._counted_at = time.monotonic()

    async def reach(self, moment: float) -> bool:
        """False if the service has stalled, and the run is to end."""
        while not self.has_stalled and self.now < moment:
            await self._ticked.wait()
        return not self.has_stalled

    async def watch(self, seconds: float) -> None:
        """Runs until cancelled. Prints how much of the planned `seconds` has passed."""
        await asyncio.gather(self._tick(), self._count_rows(), self._print_progress(seconds))

    async def _tick(self) -> None:
        moved_at = time.monotonic()
        while not self.has_stalled:
            await asyncio.sleep(_TICK_SECONDS)
            full = max(count / _MOST_WAITING[name] for name, count in self._waiting().items())
            full += self._world.is_traffic_held
            if full < 1 and time.monotonic() < self._counted_at + _BLIND_SECONDS:
                self.now += _TICK_SECONDS * min(2 * (1 - full), 1)
                moved_at = time.monotonic()
            self.has_stalled = time.monotonic() > moved_at + _STALLED_SECONDS
            self._ticked.set()
            self._ticked.clear()

    async def _count_rows(self) -> None:
        rows = {name: each for name, each in database.UNFINISHED.items() if name in _MOST_WAITING}
        while True:
            with suppress(*database.INTERRUPTIONS):
                async with asyncio.timeout(10):
                    self._rows = await database.count(self._world.postgres.url, rows)
                self._counted_at = time.monotonic()
            await asyncio.sleep(_LOOK_SECONDS)

    async def _print_progress(self, seconds: float) -> None:
        began = time.monotonic()
        while True:
            await asyncio.sleep(_PROGRESS_SECONDS)
            spent, events = time.monotonic() - began, self._world.journal.events
            print(
                f"{spent:.0f} s: {self.now / seconds:.0%} of the plan, {events:,} events"
                f" ({events / spent:.0f} a second). Waiting:",
                ", ".join(f"{count} {name}" for name, count in self._waiting().items()),
                file=sys.stderr,
            )

    def _waiting(self) -> dict[str, int]:
        messages = sum(queue.depth for queue in self._world.aws.queues.values())
        return {"requests": self._unsent(), "messages": messages} | self._rows

"""Tells waiting readers when the feed has grown, so that none of them holds a connection."""

import asyncio

from bridge.canvas.feed.positions import read_bounds
from bridge.canvas.journal.events import FEED
from bridge.core.errors import UnavailableError
from bridge.core.services import Core
from bridge.core.work.wakeups import SharedLoop

# A quarter of a process's connections: readers must not shut Canvas's webhooks out.
MAX_WAITING = 512
_POLL_SECONDS = 0.25
_ALERT_POLL_SECONDS = 0.005
_IDLE_SECONDS = 3600
# In a flood of events, a reader whose filter matches none would search after every commit.
_GAP_SECONDS_FOR_EACH, _LONGEST_GAP_SECONDS = 0.002, 0.02


class HeadWatch(SharedLoop):
    """One for each process. It asks Postgres only while a reader waits."""

    def __init__(self, core: Core) -> None:
        super().__init__(
            core.wakeups, FEED, self._look, _POLL_SECONDS, alert_interval=_ALERT_POLL_SECONDS
        )
        self._database = core.database
        self.waiting: dict[asyncio.Future[None], int] = {}

    async def moves_from(self, head: int, seconds: float, closing: asyncio.Future[None]) -> bool:
        """False if that time passes first, or `closing` is done."""
        if len(self.waiting) >= MAX_WAITING:
            raise UnavailableError(f"{MAX_WAITING} readers of the feed wait in this process")
        moved = asyncio.get_running_loop().create_future()
        self.waiting[moved] = head
        self.wake()
        try:
            await asyncio.wait(
                [moved, closing], timeout=seconds, return_when=asyncio.FIRST_COMPLETED
            )
        finally:
            self.waiting.pop(moved, None)
        return moved.done() and not closing.done()

    async def _look(self) -> None:
        if not self.waiting:
            return
        try:
            async with self._database.connection() as connection:
                head = (await read_bounds(connection)).head
        except UnavailableError:
            head = None  # Each reader then meets the outage itself, and is answered 503.
        gap = min(_GAP_SECONDS_FOR_EACH * len(self.waiting), _LONGEST_GAP_SECONDS)
        for moved in [moved for moved, seen in self.waiting.items() if seen != head]:
            del self.waiting[moved]
            moved.set_result(None)
        await asyncio.sleep(gap)

    def _next_interval(self) -> float:
        # Never rest on wake-ups alone: a process that has readers of its own wakes no other.
        return min(super()._next_interval(), _POLL_SECONDS) if self.waiting else _IDLE_SECONDS

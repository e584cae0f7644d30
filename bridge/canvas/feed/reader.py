"""Reads one page of the feed."""

import asyncio
import time
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from itertools import accumulate
from typing import NamedTuple

from starlette.requests import Request

from bridge.canvas.feed.contracts import FeedGapError
from bridge.canvas.feed.head import HeadWatch
from bridge.canvas.feed.positions import check_cursor, find_events, read_bounds
from bridge.canvas.feed.query import FeedQuery
from bridge.canvas.journal.events import load_details
from bridge.core.crypto.encryption import UnknownKeyError
from bridge.core.db.database import Row
from bridge.core.errors import BridgeError, UnavailableError
from bridge.core.formats.jsontext import dumps
from bridge.core.services import Core
from bridge.core.telemetry import logs
from bridge.core.web.requests import COPIES_OF_A_BODY, closing, make_room

MAX_PAGE_BYTES = 2 * 2**20


class FeedStretch(NamedTuple):
    """The events with positions above `after`, up to and including `through`."""

    after: int
    through: int
    items: list[str]  # As JSON text.


class FeedReader:
    def __init__(self, core: Core) -> None:
        self.database = core.database
        self.watch = HeadWatch(core)
        self._core = core
        # One event wakes every reader at once. Most of the pool must stay free for webhooks.
        self._turns = asyncio.Semaphore(max(1, core.settings.database_pool_size // 3))

    async def page(self, request: Request, query: FeedQuery) -> FeedStretch:
        """It has no items only if the reader has reached the head."""
        deadline, after = time.monotonic() + query.wait, query.after
        while True:
            stretch, head = await self._read(request, query, after)
            after, seconds = stretch.through, deadline - time.monotonic()
            if stretch.items:
                return stretch
            if after == head and not (
                seconds > 0 and await self.watch.moves_from(head, seconds, closing(request.scope))
            ):
                return stretch

    async def _read(
        self, request: Request, query: FeedQuery, after: int | None
    ) -> tuple[FeedStretch, int]:
        async with self._turn(), self.database.connection() as connection:
            bounds = await read_bounds(connection, after)
            after = bounds.expired_through if after is None else after
            check_cursor(after, bounds)
            found = await find_events(connection, query, after, bounds.head)
        if after == bounds.head:
            return FeedStretch(after, after, []), bounds.head
        rows = _within_page(found)
        await make_room(request, COPIES_OF_A_BODY * sum(row["size"] for row in rows))
        async with self._turn():
            details = await load_details(self._core, [row["id"] for row in rows]) if rows else {}
            # What retention has removed since the first look would pass for erased, unannounced.
            if not rows or len(details) < len(rows):
                async with self.database.connection() as connection:
                    check_cursor(after, await read_bounds(connection, after))
        is_last = len(rows) == len(found) < query.limit
        through = bounds.head if is_last else rows[-1]["position"]
        return _assemble(rows, details, after, through), bounds.head

    @asynccontextmanager
    async def _turn(self) -> AsyncIterator[None]:
        try:
            async with asyncio.timeout(self._core.settings.database_timeout_seconds):
                await self._turns.acquire()
        except TimeoutError:
            raise UnavailableError("this process has too many readers of the feed") from None
        try:
            yield
        finally:
            self._turns.release()


def _within_page(rows: list[Row]) -> list[Row]:
    """Always the first, or a large event would stop the feed."""
    totals = accumulate(row["size"] for row in rows)
    return rows[: max(1, sum(total <= MAX_PAGE_BYTES for total in totals))]


def _assemble(
    rows: list[Row], details: Mapping[str, str | BridgeError], after: int, through: int
) -> FeedStretch:
    """A page ends before an event that cannot be read. The next request is told of it."""
    items: list[str] = []
    reached = after
    for row in rows:
        detail = details.get(row["id"])
        if isinstance(detail, BridgeError):
            if items:
                return FeedStretch(after, reached, items)
            raise _unreadable(row, detail)
        if detail is not None:
            name = dumps(row["detail_type"])
            items.append(f'{{"source":"canvas","detail-type":{name},"detail":{detail}}}')
        reached = row["position"]
    return FeedStretch(after, through, items)


def _unreadable(row: Row, error: BridgeError) -> BridgeError:
    logs.error("feed.unreadable", error, event_id=row["id"])
    cause = f"event {row['id']} cannot be read: {error}"
    if isinstance(error, UnknownKeyError | UnavailableError):  # It is sound: offer no way past it.
        return UnavailableError(cause)
    return FeedGapError(500, "event_unreadable", cause, row["position"])

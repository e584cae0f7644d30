"""Lets concurrent requests share one commit."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from typing import Generic, NamedTuple, TypeVar

from bridge.core.errors import UnavailableError

Item = TypeVar("Item")
Result = TypeVar("Result")

_MAX_BATCH_ITEMS = 256
_MAX_BATCH_BYTES = 4 * 2**20
_MAX_WAITING_BYTES = 128 * 2**20


class _Waiter(NamedTuple, Generic[Item, Result]):
    item: Item
    size: int
    done: asyncio.Future[Result]


class GroupCommit(Generic[Item, Result]):
    """One write is in flight; whatever arrives meanwhile forms the next. Nobody waits on a timer.

    `write` stores a batch atomically and returns one result for each item, in order.
    """

    def __init__(
        self, write: Callable[[list[Item]], Awaitable[Sequence[Result]]], max_waiting: int
    ) -> None:
        self._write = write
        self._max_waiting = max_waiting
        self._waiting: deque[_Waiter[Item, Result]] = deque()
        self._waiting_bytes = 0
        self._writer: asyncio.Task[None] | None = None
        self._outage: str | None = None

    def submit(self, item: Item, size: int = 0) -> asyncio.Future[Result]:
        """Resolves once the item is durable. Cancelling the wait does not cancel the write."""
        if self._outage and self._writer:
            # One request at a time finds out whether the database is back.
            raise UnavailableError(self._outage)
        if (
            len(self._waiting) >= self._max_waiting
            or self._waiting_bytes + size > _MAX_WAITING_BYTES
        ):
            raise UnavailableError("too many requests are waiting for the database")
        done: asyncio.Future[Result] = asyncio.get_running_loop().create_future()
        self._waiting.append(_Waiter(item, size, done))
        self._waiting_bytes += size
        if self._writer is None:
            self._writer = asyncio.create_task(self._write_all())
        return done

    async def _write_all(self) -> None:
        try:
            while self._waiting:
                batch = self._take_batch()
                try:
                    await self._commit(batch)
                    self._outage = None
                except UnavailableError as error:
                    self._outage = str(error)
                    for waiter in (*batch, *self._waiting):
                        if not waiter.done.done():
                            waiter.done.set_exception(UnavailableError(self._outage))
                    self._waiting.clear()
                    self._waiting_bytes = 0
        finally:
            self._writer = None

    def _take_batch(self) -> list[_Waiter[Item, Result]]:
        batch: list[_Waiter[Item, Result]] = []
        size = 0
        while self._waiting and len(batch) < _MAX_BATCH_ITEMS and size < _MAX_BATCH_BYTES:
            batch.append(self._waiting.popleft())
            size += batch[-1].size
        self._waiting_bytes -= size
        return batch

    async def _commit(self, batch: list[_Waiter[Item, Result]]) -> None:
        try:
            results = await self._write([waiter.item for waiter in batch])
        except UnavailableError:
            raise
        except Exception as error:
            if len(batch) > 1:
                # Halve until the item at fault stands alone.
                await self._commit(batch[: len(batch) // 2])
                await self._commit(batch[len(batch) // 2 :])
            elif not batch[0].done.done():
                batch[0].done.set_exception(error)
        else:
            for waiter, result in zip(batch, results, strict=True):
                if not waiter.done.done():
                    waiter.done.set_result(result)

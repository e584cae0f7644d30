"""Spreads a burst of large requests over time, so that the budget need not refuse them."""

import asyncio
from contextlib import suppress


class Turns:
    """First come, first served, and together no heavier than `capacity` unless alone.

    It only delays. Whoever has waited too long goes ahead, so a stalled peer can shut nobody out.
    """

    def __init__(self, capacity: int, patience_seconds: float) -> None:
        self._capacity = capacity
        self._patience_seconds = patience_seconds
        self._going: dict[object, int] = {}
        self._waiting: dict[object, tuple[int, asyncio.Future[None]]] = {}

    async def wait(self, holder: object, weight: int) -> None:
        """Call `end` afterwards, however this ends."""
        turn = asyncio.get_running_loop().create_future()
        self._waiting[holder] = (weight, turn)
        self._let_in()
        try:
            with suppress(TimeoutError):
                await asyncio.wait_for(turn, self._patience_seconds)
        finally:
            self._waiting.pop(holder, None)
            self._let_in()

    def end(self, holder: object) -> None:
        if self._going.pop(holder, None) is not None:
            self._let_in()

    def _let_in(self) -> None:
        while self._waiting:
            holder, (weight, turn) = next(iter(self._waiting.items()))
            if self._going and sum(self._going.values()) + weight > self._capacity:
                return
            del self._waiting[holder]
            if not turn.done():
                self._going[holder] = weight
                turn.set_result(None)

"""Lets a process wake the loops of others, so that idle loops need hardly poll.

A wake-up, or hint, may be lost safely: work lives in tables, and every loop also polls.

NOTIFY holds a lock on the whole server until its commit, so it never shares a transaction with
work, and a process sends at most one for each loop in `_HINT_SECONDS`. A loop that hears one polls
for that long, and so finds the work of the hints that were left out.
"""

import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

from bridge.core.config.settings import CoreSettings
from bridge.core.db.database import Database
from bridge.core.errors import UnavailableError, describe
from bridge.core.formats.times import Clock
from bridge.core.telemetry import logs
from bridge.core.work.loops import Loop, TaskPool

_CHANNEL = "canvas_bridge"
_HINT_SECONDS = 0.1
_ALERT_SPEED_UP = 3  # Poll faster just after a hint, as more work is likely.
_LONGEST_REST_SECONDS = 2.0
_RECONNECT_SECONDS = 1.0
_HINTS_IN_FLIGHT = 64


class Wakeups:
    def __init__(
        self, database: Database, settings: CoreSettings, clock: Clock = time.monotonic
    ) -> None:
        self.clock = clock
        self._database = database
        self._can_listen = not settings.database_pgbouncer
        # Nobody announces that a retry has fallen due: it may be late by a fifth of its delay.
        self._rest_seconds = min(settings.retry_first_seconds / 5, _LONGEST_REST_SECONDS)
        self._running: dict[str, set[SharedLoop]] = {}
        self._hinted_at: dict[str, float] = {}
        self._hints = TaskPool("hints", _HINTS_IN_FLIGHT)
        self._listener = Loop("listener", self._listen, _RECONNECT_SECONDS, interruptible=True)
        self._is_listening = False

    @property
    def rest_seconds(self) -> float:
        """How long a loop may skip its polls. It skips none while hints cannot arrive."""
        return self._rest_seconds if self._is_listening else 0

    def wake(self, name: str) -> None:
        """Call this after the commit. A loop of this process takes the work, if one is running."""
        if loops := self._running.get(name):
            for loop in loops:
                loop.wake()
        elif self._can_listen and self._hints.has_room:
            now = self.clock()
            if now - self._hinted_at.get(name, float("-inf")) >= _HINT_SECONDS:
                self._hinted_at[name] = now
                self._hints.spawn(self._hint(name))

    async def close(self) -> None:
        await self._listener.stop()
        await self._hints.drain()

    def join(self, loop: "SharedLoop") -> None:
        self._running.setdefault(loop.name, set()).add(loop)
        if self._can_listen and not self._listener.is_running:
            self._listener.start()

    def leave(self, loop: "SharedLoop") -> None:
        self._running.get(loop.name, set()).discard(loop)

    async def _hint(self, name: str) -> None:
        with suppress(UnavailableError):
            await self._database.fetch("SELECT pg_notify($1, $2)", _CHANNEL, name)

    async def _listen(self) -> None:
        try:
            async with self._database.listening(_CHANNEL, self._hear) as until_lost:
                self._set_listening(True)
                await until_lost()
        except UnavailableError as error:
            if self._is_listening:
                logs.warning("wakeups.lost", cause=describe(error))
        finally:
            if self._is_listening:
                self._set_listening(False)

    def _set_listening(self, is_listening: bool) -> None:
        """Wake every loop when listening starts or stops, as hints may have been missed."""
        self._is_listening = is_listening
        for name in self._running:
            self._hear(name)

    def _hear(self, name: str) -> None:
        for loop in self._running.get(name, ()):
            loop.alert()


class SharedLoop(Loop):
    """A loop that `wake()` reaches in whichever process runs one of that name.

    It polls every `interval` while no hints can arrive, and more often just after one.
    """

    def __init__(
        self,
        wakeups: Wakeups,
        name: str,
        step: Callable[[], Awaitable[object]],
        interval: float,
        *,
        tasks: TaskPool | None = None,
        alert_interval: float | None = None,
    ) -> None:
        super().__init__(name, step, interval, tasks=tasks)
        self._wakeups = wakeups
        self._alert_interval = alert_interval or interval / _ALERT_SPEED_UP
        self._alert_until = float("-inf")

    def start(self) -> None:
        super().start()
        self._wakeups.join(self)

    async def stop(self) -> None:
        self._wakeups.leave(self)
        await super().stop()

    def wake(self) -> None:
        if self.is_running:
            super().wake()
        else:
            self._wakeups.wake(self.name)

    def alert(self) -> None:
        self._alert_until = self._wakeups.clock() + _HINT_SECONDS
        super().wake()

    def _next_interval(self) -> float:
        if self._wakeups.clock() < self._alert_until:
            return self._alert_interval
        return max(self._interval, self._wakeups.rest_seconds)

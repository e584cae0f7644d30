"""Background work that survives its own errors and finishes its step before it stops."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any

from bridge.core.telemetry import logs
from bridge.core.work.retry import RetryPolicy

_AFTER_ERROR = RetryPolicy(first_delay=0.25, max_delay=5, max_attempts=0)


class Loop:
    """Runs `step` again at once while it reports work, else after `interval` or a `wake()`."""

    def __init__(
        self,
        name: str,
        step: Callable[[], Awaitable[object]],
        interval: float,
        *,
        tasks: "TaskPool | None" = None,
        interruptible: bool = False,
    ) -> None:
        """`tasks` is where the step leaves work running; `stop` waits for it.

        An `interruptible` step only waits for work, so `stop` cancels it.
        """
        self.name = name
        self._step = step
        self._interval = interval
        self._tasks = tasks
        self._interruptible = interruptible
        self._woken = asyncio.Event()
        self._stopping = False
        self._runner: asyncio.Task[None] | None = None

    @property
    def is_running(self) -> bool:
        return self._runner is not None and not self._stopping

    def start(self) -> None:
        self._stopping = False
        self._runner = asyncio.create_task(self._run(), name=self.name)

    def wake(self) -> None:
        self._woken.set()

    async def stop(self) -> None:
        self._stopping = True
        self._woken.set()
        try:
            if self._runner:
                if self._interruptible:
                    self._runner.cancel()
                await asyncio.wait([self._runner])
            if self._tasks:
                await self._tasks.drain()
        finally:
            # Tasks are still running here only if the caller's time-out cancelled the wait.
            if self._runner:
                self._runner.cancel()
            if self._tasks:
                self._tasks.cancel()

    async def _run(self) -> None:
        failures = 0
        while not self._stopping:
            self._woken.clear()
            interval = self._next_interval()
            try:
                found_work = await self._step()
            except Exception as error:
                failures += 1
                logs.error("loop.failed", error, loop=self.name)
                await self._pause(_AFTER_ERROR.delay(failures))
            else:
                failures = 0
                await self._pause(0 if found_work else interval)

    def _next_interval(self) -> float:
        """The wait after the next step. Asked first, as the step can miss work added meanwhile."""
        return self._interval

    async def _pause(self, seconds: float) -> None:
        if seconds == 0 or self._woken.is_set():
            await asyncio.sleep(0)
            return
        # Cheaper than a time-out, which cancels and raises: this is most of what an idle loop does.
        alarm = asyncio.get_running_loop().call_later(seconds, self._woken.set)
        try:
            await self._woken.wait()
        finally:
            alarm.cancel()


class TaskPool:
    """A bounded set of running tasks. One that fails is logged and harms no other."""

    def __init__(self, name: str, size: int) -> None:
        self._name = name
        self._size = size
        self._running: set[asyncio.Task[None]] = set()
        self._one_ended = asyncio.Event()

    @property
    def has_room(self) -> bool:
        return len(self._running) < self._size

    async def free_slots(self) -> int:
        """Wait until there is room, and say how much."""
        while not self.has_room:
            self._one_ended.clear()
            await self._one_ended.wait()
        return self._size - len(self._running)

    def spawn(self, work: Coroutine[Any, Any, object]) -> None:
        task = asyncio.create_task(self._guard(work))
        self._running.add(task)
        task.add_done_callback(self._forget)

    async def drain(self) -> None:
        if self._running:
            await asyncio.wait(self._running)

    def cancel(self) -> None:
        for task in self._running:
            task.cancel()

    def _forget(self, task: asyncio.Task[None]) -> None:
        self._running.discard(task)
        self._one_ended.set()

    async def _guard(self, work: Awaitable[object]) -> None:
        try:
            await work
        except Exception as error:
            logs.error("task.failed", error, pool=self._name)


class Heartbeat:
    """Calls `beat` every `interval` seconds while its block runs, to keep a lease alive."""

    def __init__(self, beat: Callable[[], Awaitable[object]], interval: float) -> None:
        self._beat = beat
        self._interval = interval

    async def __aenter__(self) -> None:
        # Most blocks end before the first beat, and a timer costs far less than a task.
        self._task: asyncio.Task[None] | None = None
        self._timer = asyncio.get_running_loop().call_later(self._interval, self._start)

    async def __aexit__(self, *_: object) -> None:
        self._timer.cancel()
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])

    def _start(self) -> None:
        self._task = asyncio.create_task(self._run())

    async def _run(self) -> None:
        while True:
            try:
                await self._beat()
            except Exception as error:
                logs.error("heartbeat.failed", error)
            await asyncio.sleep(self._interval)

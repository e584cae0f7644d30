"""The shared state as gauges. Every process gives the same ones."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import suppress

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from bridge.core.declarations.status import Gauge
from bridge.core.formats.times import Clock
from bridge.core.services import Core
from bridge.core.telemetry import logs
from bridge.core.work.cached import Cached
from bridge.operations.overview.overview import Snapshot, snapshot

_FRESH_SECONDS = 5
# Well under a scrape's usual time-out of 10 s, so that a hung Postgres costs only the gauges.
_PATIENCE_SECONDS = 3


class Gauges:
    def __init__(
        self, read: Callable[[], Awaitable[Snapshot]], clock: Clock = time.monotonic
    ) -> None:
        self._state = Cached(read, clock)
        self._clock = clock

    async def current(self, patience: float = _PATIENCE_SECONDS) -> Collector:
        """Gives no stale values, because a backlog that seems steady would hide an outage."""
        oldest = self._clock() - _FRESH_SECONDS
        with suppress(TimeoutError):
            await asyncio.wait_for(self._state.catch_up(oldest), patience)
        failure = "Postgres is slow" if self._state.asked_at < oldest else self._state.failure
        if failure:
            logs.warning("metrics.state_unreadable", reason=failure)
        return _Reading(None if failure else self._state.value)

    async def close(self) -> None:
        self._state.cancel()


class _Reading(Collector):
    def __init__(self, state: Snapshot | None) -> None:
        self._state = state

    def collect(self) -> Iterator[GaugeMetricFamily]:
        state = self._state
        gauges = [Gauge("state_readable", "1 if Postgres gave the other gauges.", bool(state))]
        if state:
            sizes = {backlog.name: backlog.size for backlog in state.backlogs}
            ages = {backlog.name: backlog.oldest_seconds or 0 for backlog in state.backlogs}
            troubles = len(state.attention)
            gauges += [
                Gauge("backlog_size", "Items that wait.", sizes, "backlog"),
                Gauge("backlog_oldest_seconds", "The longest wait.", ages, "backlog"),
                Gauge("needs_attention", "Kinds of trouble that need a person.", troubles),
                *state.gauges.values(),
            ]
        return map(_family, gauges)


def _family(gauge: Gauge) -> GaugeMetricFamily:
    if not isinstance(gauge.value, Mapping):
        return GaugeMetricFamily(f"bridge_{gauge.name}", gauge.meaning, gauge.value)
    family = GaugeMetricFamily(f"bridge_{gauge.name}", gauge.meaning, labels=[gauge.label])
    for key, value in gauge.value.items():
        family.add_metric([key], value)
    return family


async def log_snapshot(core: Core) -> None:
    """The line that CloudWatch's metric filters read."""
    attention, backlogs, gauges = await snapshot(core)
    letters = gauges["dead_letters_open"].value
    assert isinstance(letters, Mapping), "it has a value for each queue"
    logs.info(
        "status.snapshot",
        backlog_oldest_seconds=round(max(backlog.oldest_seconds or 0 for backlog in backlogs)),
        dead_letters_open=sum(letters.values()),
        needs_attention=len(attention),
    )

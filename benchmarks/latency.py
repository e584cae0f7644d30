"""From when a webhook is due to be sent until its PutEvents call arrives.

`api` and `relay` are separate processes with default settings. Requests keep to their schedule
whatever the bridge does, so a stall counts against every request that it holds up.
"""

import asyncio
import json
import math
import statistics
import time
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import islice

import uvloop

from benchmarks import load
from benchmarks.comparison import Bench, Finding, alternate, with_more_rows
from benchmarks.drain_backlog import UNPUBLISHED
from benchmarks.drain_bus import AcknowledgingBus, acknowledging_bus
from benchmarks.ingress import CONNECTIONS, webhooks
from benchmarks.rig import Rig, copy_of

BUSY_PER_SECOND = 200
BUSY_SECONDS = 8
# A relay goes back to rest a tenth of a second after a hint, so each of these has to wake it.
IDLE_PER_SECOND = 4
IDLE_SECONDS = 28
TARGET_MILLISECONDS = 50

_WORK = "Webhook to `PutEvents`"
_CONNECTIONS = 16
_PATIENCE_SECONDS = 30


class TimedSender:
    """Sends webhooks, and times each until its resource's id is among the `arrivals`."""

    def __init__(
        self, ports: list[int], requests: Iterator[bytes], arrivals: Mapping[bytes, float]
    ) -> None:
        self.ports = ports
        self.arrivals = arrivals
        self._webhooks = requests

    async def milliseconds(self, per_second: int, seconds: float, after: float = 0) -> list[float]:
        requests = list(islice(self._webhooks, max(round(per_second * seconds), 2)))
        ids = [_resource_id(request) for request in requests]
        started = 0.0

        def noting_the_start() -> Iterator[bytes]:
            nonlocal started
            started = time.perf_counter()
            yield from requests

        await asyncio.sleep(after)
        answered = await load.at_rate(self.ports, noting_the_start(), per_second, _CONNECTIONS)
        answered.require(200)
        arrivals = await self._arrivals(ids)
        return [1000 * (at - started - n / per_second) for n, at in enumerate(arrivals)]

    async def per_second(self, events: int) -> float:
        """Sent as fast as they are answered, and timed until the last has reached the bus."""
        requests = list(islice(self._webhooks, events))
        ids, started = [_resource_id(request) for request in requests], time.perf_counter()
        shared, each = iter(requests), CONNECTIONS // len(self.ports)
        sending = (load.saturate(port, shared, each, math.inf) for port in self.ports)
        for answered in await asyncio.gather(*sending):
            answered.require(200)
        return events / (max(await self._arrivals(ids)) - started)

    async def _arrivals(self, ids: list[bytes]) -> list[float]:
        arrivals, deadline = self.arrivals, time.monotonic() + _PATIENCE_SECONDS
        while missing := sum(resource_id not in arrivals for resource_id in ids):
            if time.monotonic() > deadline:
                raise SystemExit(f"{missing} of {len(ids)} webhooks never arrived")
            await asyncio.sleep(0.1)
        return [arrivals[resource_id] for resource_id in ids]


class Deployment(TimedSender):
    def __init__(self, stand: Rig, bus: AcknowledgingBus) -> None:
        stand.environment |= bus.environment
        stand.serve("bridge", "serve", "--role", "relay")
        port = stand.serve("bridge", "serve", "--role", "api")
        requests = webhooks(stand.environment["BRIDGE_CANVAS_WEBHOOK_SECRETS"])
        super().__init__([port], requests, bus.arrivals)
        self._stand = stand

    def require_no_backlog(self) -> None:
        if asyncio.run(self._stand.sql(UNPUBLISHED)):
            raise SystemExit("events reached the bus, but their rows are not published")


def compare(bench: Bench) -> list[Finding]:
    with (
        acknowledging_bus() as bus,
        copy_of(bench.small) as small,
        copy_of(bench.large) as large,
    ):
        sides = {"bridge": Deployment(small, bus), "with more rows": Deployment(large, bus)}
        for side in sides.values():
            uvloop.run(side.milliseconds(BUSY_PER_SECOND, 1))  # Opens connections.
        findings = [*_busy(bench, sides), *_idle(bench, sides)]
        for side in sides.values():
            side.require_no_backlog()
    return findings


def _busy(bench: Bench, sides: dict[str, Deployment]) -> list[Finding]:
    rounds: dict[str, list[list[float]]] = {name: [] for name in sides}

    def median(name: str) -> float:
        sending = sides[name].milliseconds(BUSY_PER_SECOND, BUSY_SECONDS * bench.scale)
        rounds[name].append(uvloop.run(sending))
        return statistics.median(rounds[name][-1])

    alternate({name: partial(median, name) for name in sides}, bench.rounds)
    return tails(f"{_WORK} at {BUSY_PER_SECOND} a second", *rounds.values())


def _idle(bench: Bench, sides: dict[str, Deployment]) -> list[Finding]:
    """The sides alternate request by request: each is at rest while the other works."""

    async def in_turns() -> list[list[float]]:
        seconds, turn = IDLE_SECONDS * bench.scale, 1 / IDLE_PER_SECOND / len(sides)
        return await asyncio.gather(
            *(
                side.milliseconds(IDLE_PER_SECOND, seconds, after=(2 + number) * turn)
                for number, side in enumerate(sides.values())
            )
        )

    small, large = zip(*(uvloop.run(in_turns()) for _ in range(bench.rounds)), strict=True)
    return tails(f"{_WORK} when idle", list(small), list(large))


def tails(work: str, small: list[list[float]], large: list[list[float]]) -> list[Finding]:
    def tail(work: str, rounds: list[list[float]]) -> Finding:
        samples = [sample for samples in rounds for sample in samples]
        p99 = statistics.quantiles(samples, n=100, method="inclusive")[98]
        measured = (
            f"p99 {p99:.0f} ms (median {statistics.median(samples):.0f}, "
            f"longest {max(samples):.0f}, of {len(samples):,})"
        )
        target = f"p99 under {TARGET_MILLISECONDS} ms"
        return Finding(work, "", target, measured, p99 < TARGET_MILLISECONDS)

    def speeds(rounds: list[list[float]]) -> list[float]:
        return [1 / statistics.median(samples) for samples in rounds]

    return [
        tail(work, small),
        tail(f"{work}, 10 times the rows", large),
        with_more_rows(f"{work}, by the median", speeds(large), speeds(small)),
    ]


def _resource_id(request: bytes) -> bytes:
    event = json.loads(request.partition(b"\r\n\r\n")[2])
    return str(event.get("resourceId") or event["resource"]["id"]).encode()

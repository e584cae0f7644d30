"""Thin webhooks, the whole way: the signed request, its record, the read from Canvas, and the bus.

Each side has two processes. Ours are an `api` and one with the roles `sync` and `relay`, with the
rate limit raised. A round fails unless every event arrives with its resource.
"""

import asyncio
import json
import statistics
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from functools import partial

import aiohttp
import asyncpg
import uvloop
from pydantic import SecretStr

from benchmarks.comparison import Bench, Finding, alternate, ratio, with_more_rows
from benchmarks.costs import costs_so_far
from benchmarks.latency import BUSY_PER_SECOND, BUSY_SECONDS, TimedSender, tails
from benchmarks.rig import Rig, copy_of
from benchmarks.thin_canvas import StandIns, canvas_and_bus, note_resources, thin_webhooks
from bridge.core.config.roles import Role
from bridge.core.config.settings import AuthSettings
from bridge.core.web.auth import mint_token
from bridge.local.ports import LOOPBACK

READS_AT_ONCE = 64
DEFAULT_READS_AT_ONCE = 8

_EVENTS = 8000
_WARM_UP = 500
_SECONDS_AT_THE_LIMIT = 5

_Command = Sequence[str]
_OURS = [("bridge", "serve", "--role", "api")], [("bridge", "serve", "--role=sync", "--role=relay")]
_PGQUEUER = [("benchmarks.thin_peers", "pgqueuer")]
# The processes that take requests, those that do not, and how many times its rate ours should be.
_PEERS: dict[str, tuple[Sequence[_Command], Sequence[_Command], float]] = {
    "PgQueuer": ([("benchmarks.ingress_peers", "pgqueuer")], _PGQUEUER, 1.5),
    "PgQueuer with our shared commits": (
        [("benchmarks.ingress_peers", "pgqueuer-grouped")],
        _PGQUEUER,
        1.5,
    ),
    "DBOS": ([("benchmarks.thin_peers", "dbos")] * 2, [], 3),
}


class ThinSide(TimedSender):
    def __init__(
        self,
        stand: Rig,
        stand_ins: StandIns,
        reads: int,
        servers: Sequence[_Command],
        workers: Sequence[_Command],
    ) -> None:
        stand.environment |= stand_ins.environment
        stand.environment["BRIDGE_CANVAS_HYDRATION_CONCURRENCY"] = str(reads)
        started = [stand.start(*command) for command in (*servers, *workers)]
        requests = thin_webhooks(stand.environment["BRIDGE_CANVAS_WEBHOOK_SECRETS"])
        ports = [port for _, port in started[: len(servers)]]
        super().__init__(ports, requests, stand_ins.arrivals)
        self.stand = stand
        self.pids = [child.pid for child, _ in started]
        self.costs = ""
        uvloop.run(self.per_second(min(_WARM_UP, 8 * reads)))  # Opens connections.

    async def rate(self, events: int) -> float:
        connection = await asyncpg.connect(self.stand.url)
        before = [await costs_so_far(connection, pid) for pid in self.pids]
        rate = await self.per_second(events)
        await asyncio.sleep(0.3)  # For its last records, which must not fall in another's round.
        first, second = [
            (await costs_so_far(connection, pid)).each(events, since)
            for pid, since in zip(self.pids, before, strict=True)
        ]
        self.costs = f"{1e6 * first.own_seconds:.0f} µs in the first process, then {second}"
        await connection.close()
        return rate


@contextmanager
def _ours(bench: Bench, stand_ins: StandIns, reads: int) -> Iterator[dict[str, ThinSide]]:
    with copy_of(bench.small) as small, copy_of(bench.large) as large:
        stands = {"with more rows": large, "bridge": small}
        yield {name: ThinSide(each, stand_ins, reads, *_OURS) for name, each in stands.items()}


def _rates(bench: Bench, sides: dict[str, ThinSide], events: float) -> dict[str, list[float]]:
    def rate(name: str) -> float:
        share = 3 if name == "DBOS" else 1  # Or its round would be several times as long.
        return uvloop.run(sides[name].rate(max(round(events * bench.scale / share), 100)))

    rates = alternate({name: partial(rate, name) for name in sides}, bench.rounds)
    for name, side in sides.items():
        print(f"  {name}: for each event {side.costs}")
    return rates


def against_peers(bench: Bench) -> list[Finding]:
    with (
        canvas_and_bus() as stand_ins,
        _ours(bench, stand_ins, READS_AT_ONCE) as sides,
        bench.small.apart() as stand,
    ):
        for name, (servers, workers, _) in _PEERS.items():
            theirs = stand.another_database(f"thin_{len(sides)}")
            sides[name] = ThinSide(theirs, stand_ins, READS_AT_ONCE, servers, workers)
        rates = _rates(bench, sides, _EVENTS)
    work, ours = "Thin webhook to bus", rates["bridge"]
    return [
        *(ratio(work, name, ours, rates[name], target) for name, (*_, target) in _PEERS.items()),
        with_more_rows(work, rates["with more rows"], ours),
    ]


def against_the_limit(bench: Bench) -> list[Finding]:
    findings = []
    for reads in (DEFAULT_READS_AT_ONCE, READS_AT_ONCE):
        limit = reads / bench.call_seconds
        with canvas_and_bus(bench.call_seconds) as canvas, _ours(bench, canvas, reads) as sides:
            rates = _rates(bench, sides, limit * _SECONDS_AT_THE_LIMIT)
        if canvas.most_reading > reads:
            raise SystemExit(f"{canvas.most_reading} reads were in flight, not {reads}")
        work = f"Thin webhook to bus, {reads} reads of {1000 * bench.call_seconds:.0f} ms at once"
        findings += [
            ratio(work, "that limit", rates["bridge"], [limit] * bench.rounds, 0.9),
            with_more_rows(work, rates["with more rows"], rates["bridge"]),
        ]
    return findings


def to_the_feed(bench: Bench) -> list[Finding]:
    """Canvas answers at once, and what time it does take is counted as ours."""
    with canvas_and_bus() as stand_ins, _ours(bench, stand_ins, DEFAULT_READS_AT_ONCE) as sides:
        rounds: dict[str, list[list[float]]] = {name: [] for name in sides}
        for side in sides.values():
            uvloop.run(_while_read(side, 1))  # Opens the feed's connections too.

        def median(name: str) -> float:
            rounds[name].append(uvloop.run(_while_read(sides[name], BUSY_SECONDS * bench.scale)))
            return statistics.median(rounds[name][-1])

        alternate({name: partial(median, name) for name in sides}, bench.rounds)
    work = f"Thin webhook to a waiting feed reader at {BUSY_PER_SECOND} a second"
    return tails(work, rounds["bridge"], rounds["with more rows"])


async def _while_read(side: ThinSide, seconds: float) -> list[float]:
    auth = AuthSettings(jwt_secret=SecretStr(side.stand.environment["BRIDGE_JWT_SECRET"]))
    token = mint_token(auth, "benchmark", Role.CONSUMER, timedelta(days=1))
    url = f"http://{LOOPBACK}:{side.ports[0]}/canvas-events?wait=5&after="
    side.arrivals = arrivals = dict[bytes, float]()

    async def follow(after: object) -> None:
        headers = {"Authorization": f"Bearer {token}"}
        async with aiohttp.ClientSession(headers=headers, raise_for_status=True) as session:
            while True:
                async with session.get(f"{url}{after}") as response:
                    note_resources(arrivals, page := await response.read())
                after = json.loads(page)["next_cursor"]

    head = await side.stand.sql("SELECT max(position) FROM canvas_events")
    async with asyncio.TaskGroup() as tasks:
        reader = tasks.create_task(follow(head))
        samples = await side.milliseconds(BUSY_PER_SECOND, seconds, after=0.3)
        reader.cancel()
    return samples

"""Events a second from one `relay` process to a bus that only acknowledges, against PgQueuer.

PgQueuer runs as its guide to tuning advises: one process on uvloop, asyncpg, large batches, its
autovacuum settings, durable tables, and statistics off. It makes the same calls, ten events to
each, once through aioboto3 with validation off and once through our own client.

It does less than we do. It stores events in the clear and deletes each when it is done, leaving a
line in a log. It keeps no id from the bus, no time of publication and no indexes for operators'
lists; it does not look for a missing bus, pack calls by size or tell one refusal from another.
"""

import asyncio
from collections.abc import Callable
from functools import partial

from benchmarks import drain_peer
from benchmarks.comparison import Bench, Finding, alternate, ratio, with_more_rows
from benchmarks.drain_backlog import Drained, drain, drain_outbox, fill_outbox, journal_backlog
from benchmarks.rig import Rig, copy_of

EVENTS = 100_000
TARGETS = {"PgQueuer with aioboto3": 2, "PgQueuer with our client": 1.5}


def compare(bench: Bench) -> list[Finding]:
    events = round(EVENTS * bench.scale)
    latest: dict[str, Drained] = {}

    def peer(client: str, stand: Rig, events: int) -> Drained:
        return drain(stand, [drain_peer.__name__, client], events, drain_peer.UNFINISHED)

    def measure(name: str, backlog: Rig, work: Callable[[Rig, int], Drained]) -> float:
        with copy_of(backlog) as stand:
            latest[name] = work(stand, events)
        return latest[name].per_second

    with copy_of(bench.small) as small, copy_of(bench.large) as large:
        for stand in (small, large):
            fill_outbox(stand, events)
            asyncio.run(journal_backlog(stand))
        asyncio.run(drain_peer.fill_queue(small.url, events))
        sides: dict[str, tuple[Rig, Callable[[Rig, int], Drained]]] = {
            "PgQueuer with aioboto3": (small, partial(peer, "aioboto3")),
            "PgQueuer with our client": (small, partial(peer, "ours")),
            "bridge": (small, drain_outbox),
            "with more rows": (large, drain_outbox),
        }
        rates = alternate(
            {name: partial(measure, name, *side) for name, side in sides.items()}, bench.rounds
        )
    for name, drained in latest.items():
        print(f"  {name}: {drained}")
    work = f"Draining {events:,} outbox rows"
    return [
        *(ratio(work, name, rates["bridge"], rates[name], each) for name, each in TARGETS.items()),
        with_more_rows("Draining", rates["with more rows"], rates["bridge"]),
    ]

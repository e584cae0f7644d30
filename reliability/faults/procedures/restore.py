"""The runbook's restore, of a backup that was taken some seconds before.

It is a copy of the cluster's files, which shows no sign of a restore: all rests on the operator.
"""

import asyncio
import subprocess
from collections import Counter
from contextlib import AsyncExitStack
from datetime import UTC, datetime
from pathlib import Path
from random import Random

from bridge.local import unprivileged
from bridge.local.postgres import EmbeddedPostgres
from reliability.checker.records import Source
from reliability.faults.fleet import ROLES
from reliability.faults.operators import Operators
from reliability.faults.senders import Exchange
from reliability.faults.settings import RECONCILED
from reliability.faults.world import World

_BEFORE_SECONDS, _AFTER_SECONDS = 3, 2  # Of traffic, around the backup.
_ASKS_FOR_WRITES = ("/events", "/canvas-writes")
_SERVICES = "care.app"
_UNKNOWN_LEAD = "no submission has the submission_id"

_BUS_IDS = "SELECT bus_event_id FROM outbox WHERE bus_event_id IS NOT NULL"
_DELIVERIES = "SELECT event_id FROM webhook_deliveries"
_UNDELIVERED = f"{_DELIVERIES} WHERE status = 'pending'"
# A webhook's event goes by its capture's id, and any other by its own.
_FEED = """
SELECT coalesce(capture.id, event.id)::text FROM canvas_events AS event
LEFT JOIN canvas_webhook_events AS capture ON capture.dispatched_outbox_id = event.id
"""


async def restore(operators: Operators, random: Random) -> int:
    """Counts the events on the bus that the restore has made the service forget."""
    world, senders = operators.world, operators.senders
    erased, _ = await asyncio.gather(
        operators.introduce_patient(random), asyncio.sleep(_BEFORE_SECONDS)
    )
    asked: list[Exchange] = []
    async with AsyncExitStack() as alone:
        # No process may be frozen or down, or be started by another, while all are stopped.
        turns = (alone.enter_async_context(world.turns[role]) for role in ("", *ROLES))
        await asyncio.gather(*turns)
        with senders.watching(asked.append):
            since = _SinceBackup(world)
            backup = await asyncio.to_thread(_back_up, world.postgres)
            await asyncio.gather(operators.erase_patient(erased), asyncio.sleep(_AFTER_SECONDS))
            world.is_traffic_held = True  # What is under way keeps trying.
            await asyncio.gather(*(process.stop() for process in world.processes.values()))
        on_feed, undelivered = await _ids(operators, _FEED), await _ids(operators, _UNDELIVERED)
        await asyncio.to_thread(_put_in_place, world.postgres, backup)
        await since.note_forgotten(operators, on_feed, undelivered)

        await asyncio.gather(operators.run("migrate"), operators.run("audit", "verify"))
        await asyncio.gather(
            operators.run("erase", f"--patient={erased}", "--operator=fault-run"),
            operators.run("restored"),
            operators.run("writes", "pause"),
        )
        operators.consumers.gaps_to_skip = 1
        restored_at = datetime.now(UTC)
        await asyncio.gather(*(process.start() for process in world.processes.values()))

    await _ask_again(operators, asked)
    await _retry_held_writes(operators)
    await operators.run("writes", "resume")
    left = await operators.call("GET", f"/canvas-events?patient={erased}")
    world.procedures.back_from_erasure = len(left["items"])
    await operators.wait_for_work_before(restored_at)
    await _retry_held_writes(operators)  # Those that were still in the outbox.
    # Work that is done again keeps its id, so consumers drop it even if it has a newer state.
    await operators.backfill_all()
    for letter in (await operators.call("GET", "/dead-letters?status=open"))["items"]:
        if letter["reason"] == _UNKNOWN_LEAD:
            await senders.admin("POST", f"/dead-letters/{letter['id']}/discard")
    # The backfill has stored them again. What is erased before it is told is never told.
    await operators.wait_for_work_before(datetime.now(UTC))
    await operators.introduce_patient(random)
    await operators.erase_patient(erased)
    world.is_traffic_held = False
    world.is_restored.set()
    return len(world.procedures.forgotten_events)


class _SinceBackup:
    """How far everyone had come when the backup began. Nothing before that may be lost."""

    def __init__(self, world: World) -> None:
        self._events = len(world.aws.events)
        self._deliveries = len(world.receivers.deliveries)
        self._writes = Counter(world.clinic.writes)
        self._answers = {
            id(sent): (list(sent.answers), set(sent.told_ids)) for _, sent in world.journal.requests
        }

    async def note_forgotten(
        self, operators: Operators, on_feed: set[str], undelivered: set[str]
    ) -> None:
        """Call it once the backup is in place, with the two sets as they were just before."""
        world, done = operators.world, operators.world.procedures
        published, queued = await _ids(operators, _BUS_IDS), await _ids(operators, _DELIVERIES)
        events = world.aws.events[self._events :]
        done.forgotten_events = {each.id for each in events if each.source != _SERVICES} - published
        done.forgotten_on_feed = on_feed - await _ids(operators, _FEED)
        done.forgotten_deliveries = undelivered - queued
        deliveries = world.receivers.deliveries[self._deliveries :]
        done.forgotten_reports = {d.event_id for d in deliveries if d.path == "/reports"} - queued
        done.forgotten_writes = world.clinic.writes - self._writes
        for name, sent in world.journal.requests:
            answers, told_ids = self._answers.get(id(sent), ([], set()))
            if sent.answers != answers and sent.source is not Source.DIRECT:
                sent.answers, sent.told_ids = answers, told_ids
                done.forgotten_requests.add(name)
                if name in world.journal.actions and name.partition("/")[0] not in RECONCILED:
                    done.unrecoverable.add(name)


async def _ask_again(operators: Operators, asked: list[Exchange]) -> None:
    """The team's services repeat their requests. Returns once the ledger has them all, as an old
    write that is retried before that could undo a newer one."""
    aws, senders = operators.world.aws, operators.senders
    direct = [event for event in aws.events if event.source == _SERVICES]
    named = [aws.publish(*event[1:]) for event in direct]

    async def post(exchange: Exchange) -> None:
        path = exchange.path.partition("?")[0]
        if path in _ASKS_FOR_WRITES and (
            told := await senders.post(path, exchange.body, exchange.headers, exchange.events)
        ):
            exchange.events[0].told_ids.add(told.get("writeId") or told["id"])
            named.extend([told["id"]] if path == "/events" else [])

    await asyncio.gather(*map(post, asked))
    await operators.wait_for_none(
        f"""(SELECT unnest('{{{",".join(named)}}}'::text[])
        EXCEPT SELECT unnest(event_ids) FROM canvas_sync_attempts) AS unrecorded"""
    )


async def _retry_held_writes(operators: Operators) -> None:
    """Each looks in Canvas before it writes."""
    await operators.act_on_all("/canvas-sync-attempts", {"resolution": "restored"})


async def _ids(operators: Operators, query: str) -> set[str]:
    return {each for (each,) in await operators.fetch(query)}


def _back_up(postgres: EmbeddedPostgres) -> Path:
    backup = postgres.data_dir / "backup"
    backup.mkdir(mode=0o700)
    unprivileged.hand_over(backup)
    options = [f"--dbname={postgres.url}", f"--pgdata={backup}", "--checkpoint=fast", "--no-sync"]
    subprocess.run(
        [postgres.binary("pg_basebackup"), *options],
        check=True,
        cwd="/",
        env={},
        **unprivileged.popen_options(),
    )
    return backup


def _put_in_place(postgres: EmbeddedPostgres, backup: Path) -> None:
    postgres.stop(immediate=True)
    (postgres.data_dir / "cluster").rename(postgres.data_dir / "old cluster")
    backup.rename(postgres.data_dir / "cluster")
    postgres.start()

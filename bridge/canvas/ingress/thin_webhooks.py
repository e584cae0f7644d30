"""Puts one read of a resource to the journal, for each of the thin webhooks that wait for it."""

from datetime import datetime
from typing import Any, NamedTuple

from bridge.canvas.client import Resource
from bridge.canvas.ingress import waits
from bridge.canvas.ingress.webhook import Webhook, thin_webhook
from bridge.canvas.journal.envelope import Sighting
from bridge.canvas.journal.full_webhooks import happened_at
from bridge.canvas.journal.rule import (
    Known,
    Observation,
    Source,
    may_show_former_status,
    should_read_again,
)
from bridge.canvas.journal.state import state_of
from bridge.canvas.journal.writer import Journal
from bridge.canvas.resource_types import lifecycle_of, resource_type_of
from bridge.core.crypto.subjects import find_subjects
from bridge.core.db.group_commit import GroupCommit
from bridge.core.formats.ids import new_id
from bridge.core.formats.jsontext import has_huge_integer
from bridge.core.formats.times import microseconds
from bridge.core.services import Core
from bridge.core.work import jobs
from bridge.core.work.job_runner import JobRow

# Each event seals its own copy of the resource, in memory and while all other writers wait. So a
# large resource's events are spread over several commits.
_COMMIT_BYTES = 2 * 2**20


class ThinEvent(NamedTuple):
    """A thin event's job, and what its payload says."""

    row: JobRow
    order: dict[str, Any]

    @property
    def age(self) -> float:
        return float((self.row["now"] - self.row["created_at"]).total_seconds())

    def webhook(self) -> Webhook:
        timestamp = datetime.fromisoformat(self.order["timestamp"])
        return thin_webhook(self.order["event_name"], self.order["resource_id"], timestamp)


class ThinRead(NamedTuple):
    """One read, as a sighting for each of its events, oldest first."""

    sightings: list[Sighting]
    overdue: int  # So many from the start have waited long enough, and go out whatever it shows.
    size: int  # Of the resource.

    @property
    def per_commit(self) -> int:
        return max(1, _COMMIT_BYTES // self.size)


class ThinWebhooks:
    def __init__(self, core: Core, journal: Journal, concurrency: int) -> None:
        self._core = core
        self._journal = journal
        self._commits = GroupCommit(self._record, concurrency)

    async def record(self, read: ThinRead) -> bool:
        """Says whether the read may be stale, so that some of them have been put back."""
        is_put_back = False
        while read.sightings:
            size = read.size * len(read.sightings[: read.per_commit])
            ready = await self._commits.submit(read, size)
            is_put_back |= ready < len(read.sightings)
            rest = read.sightings[read.per_commit : ready]
            read = read._replace(sightings=rest, overdue=len(rest))
        return is_put_back

    def prepare(self, waiting: list[ThinEvent], resource: Resource, source: str) -> ThinRead:
        resource_type, resource_id = resource["resourceType"], resource["id"]
        hasher = self._core.hasher
        state = state_of(hasher, resource_type, resource_id, resource)
        subjects = find_subjects(hasher, source.encode(), resource)
        is_huge, sightings, overdue = has_huge_integer(source), [], set()
        for each in waiting:
            row, order = each
            webhook = each.webhook()
            webhook.resource_source, webhook.has_huge_integer = source, is_huge
            received_at = datetime.fromisoformat(order["received_at"])
            seen = Observation(
                Source.REPLAY if order["is_replay"] else Source.WEBHOOK,
                lifecycle_of(resource_type),
                order["webhook_event_id"],
                state if state.patient_id else state._replace(patient_id=order.get("patient_id")),
                as_of=microseconds(row["now"]),
                action=webhook.action,
                happened_at=happened_at(webhook.timestamp, received_at),
            )
            sightings.append(
                Sighting(row["id"], seen, webhook, received_at, row["correlation_id"], subjects)
            )
            if waits.has_waited_enough(row["last_error"], each.age):
                overdue.add(row["id"])
        sightings.sort(key=lambda each: each.seen.happened_at)
        places = [n for n, each in enumerate(sightings, 1) if each.outbox_id in overdue]
        return ThinRead(sightings, max(places, default=0), len(source))

    async def _record(self, reads: list[ThinRead]) -> list[int]:
        """Says of each read how many of its events may go out. The others have been put back."""
        async with self._journal.writing(read.sightings[0] for read in reads) as batch:
            ready: list[Sighting] = []
            counts: list[int] = []
            again: list[str] = []
            unnamed: list[Sighting] = []
            for read in reads:
                sightings = read.sightings
                known = batch.known[self._journal.key_of(sightings[0].webhook)]
                is_in_doubt = should_read_again(known, [each.seen for each in sightings])
                is_in_doubt = is_in_doubt or batch.may_be_our_create(sightings[0])
                count = read.overdue if is_in_doubt else len(sightings)
                if may_show_former_status(known, sightings[0].seen):
                    count = 0  # However overdue: it would undo the status, and the doubt soon ends.
                counts.append(count)
                ready += sightings[: min(count, read.per_commit)]
                again += [each.outbox_id for each in sightings[count:]]
                if count == len(sightings) and _has_new_status_without_event(known, ready[-1]):
                    unnamed.append(ready[-1])
            if again:
                await jobs.postpone(
                    batch.connection, again, waits.REREAD_SECONDS, waits.MAY_BE_STALE
                )
            ours = await jobs.finish(batch.connection, [each.outbox_id for each in ready])
            for sighting in ready:
                if sighting.outbox_id in ours:
                    await batch.add(sighting)
            for sighting in unnamed:
                if sighting.outbox_id in ours:
                    await batch.add(_as_found(sighting, batch.now))
        return counts


def _has_new_status_without_event(known: Known, sighting: Sighting) -> bool:
    """Canvas has no event for a status such as `roomed`: its `updated` is all that we hear."""
    declared = resource_type_of(sighting.webhook.resource_type)
    status = sighting.seen.state.status_action
    if not (status and known.state) or known.state.status_action == status:
        return False
    return status not in declared.events.values()


def _as_found(sighting: Sighting, now: int) -> Sighting:
    """The same read as a search's find, so that its status is told by name at once."""
    seen = sighting.seen._replace(source=Source.SEARCH, event_id=new_id(), as_of=now)
    return sighting._replace(outbox_id=seen.event_id, seen=seen)

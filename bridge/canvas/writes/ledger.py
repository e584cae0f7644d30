"""The ledger's transactions: admit an event, claim a row, settle an attempt."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import datetime
from enum import Enum, auto

from bridge.canvas.journal import causes
from bridge.canvas.writes import control, leases, outcomes, rows, rules
from bridge.canvas.writes.handlers import HANDLERS
from bridge.canvas.writes.intents import UNUSABLE, Delivery, KeyTakenError
from bridge.canvas.writes.rows import Disposition, LedgerRow
from bridge.canvas.writes.tables import Status, context_of
from bridge.core import audit
from bridge.core.db.database import Connection, Row
from bridge.core.errors import BridgeError
from bridge.core.services import Core
from bridge.core.telemetry import logs
from bridge.core.work.consumer import Later

_DUE = f"""
SELECT id::text, lease_key FROM canvas_sync_attempts AS attempt
WHERE status = 'pending' AND next_attempt_at <= now() AND NOT EXISTS (
    SELECT FROM canvas_resource_leases AS lease
    WHERE lease.lease_key = attempt.lease_key AND lease.expires_at > now()
) AND NOT {control.IS_STOPPED}
-- A newer release may have added a row that we have no handler for.
AND (internal_event_name = ANY ($2) OR starts_with(idempotency_key, '{UNUSABLE}'))
ORDER BY next_attempt_at LIMIT $1
"""

_LEASE_KEY = "SELECT lease_key FROM canvas_sync_attempts WHERE id = $1"

_IS_STOPPED = f"SELECT {control.IS_STOPPED}"
# How soon a row that waits for another of its resource is looked at again.
_TURN_SECONDS = 1.0

# The relay is woken after the commit, and only if that held an outcome.
_has_published = ContextVar("has_published", default=False)

_RESTORED = Disposition(Status.FAILED, rules.RESTORED, control.WAS_IN_A_BACKUP)
_SUPERSEDED = Disposition(
    Status.ABANDONED, rules.SUPERSEDED, "superseded by a newer opposite event"
)
_CRASHED = Disposition(Status.ABANDONED, rules.EXHAUSTED, "the last attempt never reported")


class WriteCancelledError(BridgeError):
    """The attempt must not write: its lease or its row has ended, or writing is stopped."""


@dataclass(frozen=True, slots=True)
class Claim:
    """The right to make one attempt at a row."""

    row: LedgerRow
    lease: leases.Lease
    attempts: int
    strikes: int
    event: bytes | None = None
    notes: bytes | None = None
    told_to_create: bool = False
    siblings: Sequence[LedgerRow] = ()
    restored_at: datetime | None = None


class CreateFate(Enum):
    """What became of the create that an attempt sent."""

    REFUSED = auto()  # It cannot have taken effect.
    ANSWERED = auto()  # If it has taken effect, a search shows it.
    IN_DOUBT = auto()


# What to do about a row now: attempt it, come back later, or nothing because it is terminal.
ClaimResult = Claim | Later | None


class Ledger:
    def __init__(self, core: Core, create_wait_seconds: float = 90) -> None:
        self._core = core
        self._create_wait_seconds = create_wait_seconds
        self._database = core.database
        self._keyring = core.keyring
        self._lease_seconds = core.settings.lease_seconds
        self._retry = core.settings.retry_policy
        # Messages come ten at a time. Unlimited, they would take the database connections that
        # running writes need.
        self._admissions = asyncio.Semaphore(core.settings.database_pool_size // 3)

    async def admit(self, delivery: Delivery, *, claim: bool) -> ClaimResult:
        """Record an event. With `claim`, also take its row if that can be attempted now.

        Raises KeyTakenError, and records nothing, if its key belongs to another target.
        """
        async with self._admissions, self._locked(delivery.intent.lease_key) as connection:
            siblings = await rows.of_resource(connection, delivery.intent.lease_key)
            row_id = await self._record(connection, delivery, siblings)
            if claim:
                return await self._try_claim(connection, delivery.intent.lease_key, row_id)
            row, _ = await _with_opposites(connection, delivery.intent.lease_key, row_id)
            return Later(self._lease_seconds) if row.summary.status is Status.PENDING else None

    async def accept(self, delivery: Delivery, actor: str) -> str:
        """Record a request that came by HTTP, and give its row's id. A repeat changes nothing."""
        async with self._locked(delivery.intent.lease_key) as connection:
            siblings = await rows.of_resource(connection, delivery.intent.lease_key)
            if row := _own_row(siblings, delivery):
                return row.id
            row_id = await self._record(connection, delivery, siblings)
            await audit.record(connection, actor, "canvas_write.request", row_id)
            return row_id

    async def due(self, most: int) -> list[tuple[str, str]]:
        """Row ids and lease keys of rows that can be attempted now, longest overdue first."""
        due = await self._database.fetch(_DUE, most, list(HANDLERS))
        return [(row["id"], row["lease_key"]) for row in due]

    async def claim(self, row_id: str, lease_key: str) -> ClaimResult:
        async with self._admissions, self._locked(lease_key) as connection:
            return await self._try_claim(connection, lease_key, row_id)

    async def keep_lease(self, claim: Claim) -> None:
        async with self._locked(claim.lease.key) as connection:
            await leases.renew(connection, claim.lease, self._lease_seconds)

    async def permit_write(
        self,
        claim: Claim,
        *,
        creates: bool = False,
        notes: bytes | None = None,
        expected: tuple[str, causes.ExpectedChange] | None = None,
    ) -> None:
        """The last check before a write. It leaves a whole lease for that write to finish in."""
        async with self._locked(claim.lease.key) as connection:
            if not await leases.renew(connection, claim.lease, self._lease_seconds):
                raise WriteCancelledError("the lease has passed to another worker")
            row, opposites = await _with_opposites(connection, claim.lease.key, claim.row.id)
            if rules.is_overtaken(row.summary, _summaries(opposites)):
                raise WriteCancelledError("a newer opposite event has arrived")
            if row.summary.status is not Status.PENDING or await connection.fetchval(_IS_STOPPED):
                raise WriteCancelledError("the write has been ended, or writing is stopped")
            sealed = notes and self._keyring.encrypt(notes, context_of("notes", row.id))
            if creates:
                await rows.mark_create(connection, row.id, sealed)
            elif sealed:
                await rows.keep_notes(connection, row.id, sealed)
            if expected:
                await causes.store(connection, row.id, *expected)

    async def settle(
        self,
        claim: Claim,
        disposition: Disposition,
        *,
        wrote: bool,
        write_in_doubt: bool,
        create: CreateFate | None = None,
    ) -> Disposition | None:
        """Record how the attempt ended. None if it lost its lease: then its result is not
        stored."""
        async with self._locked(claim.lease.key) as connection:
            if write_in_doubt and disposition.status is not Status.SUCCEEDED:
                # Canvas may still apply the unanswered write, so keep the lease: the next attempt
                # must not read before then. After a success, that write would fail its
                # precondition.
                held = await leases.renew(connection, claim.lease, self._lease_seconds)
            else:
                held = await leases.release(connection, claim.lease)
            row, opposites = await _with_opposites(connection, claim.lease.key, claim.row.id)
            if not held:
                if wrote and row.state_name:
                    await _recheck_newest(connection, [row, *opposites])
                elif wrote:
                    await self._fail_if_doubled(
                        connection, row, disposition.created_id, disposition.created_type
                    )
                return None
            if disposition.created_id and disposition.resolution != "found":
                made = (str(disposition.created_type), disposition.created_id)
                key = causes.record_key(self._core.hasher, *made)
                await causes.name_created(connection, row.id, key)
            if create and create is not CreateFate.IN_DOUBT:
                is_refused = create is CreateFate.REFUSED
                may_exist = not is_refused or claim.row.may_have_created
                told = is_refused and claim.told_to_create
                await rows.note_create_answered(
                    connection, row.id, may_exist=may_exist, told_to_create=told
                )
            if row.summary.status is not Status.PENDING and not (
                wrote and disposition.status is Status.SUCCEEDED
            ):
                # It was ended meanwhile. Only the news that it was written overrides that.
                return Disposition(row.summary.status, row.summary.resolution)
            if row.must_recheck and disposition.status is Status.SUCCEEDED:
                disposition = Disposition(Status.PENDING, forgiven=True)
            elif disposition.status in (Status.PENDING, Status.ABANDONED) and rules.is_overtaken(
                row.summary, _summaries(opposites)
            ):
                disposition = _SUPERSEDED
            await self.conclude(connection, row.id, disposition)
            return disposition

    async def retry(self, row_id: str, actor: str) -> bool:
        """An operator's retry. False unless the row is failed or abandoned."""
        async with self.locked_row(row_id) as (connection, row):
            status = row.summary.status
            if status not in (Status.FAILED, Status.ABANDONED):
                return False
            await rows.reopen(connection, row_id)
            await audit.record(connection, actor, "canvas_sync_attempt.retry", row_id, was=status)
            return True

    async def conclude(self, connection: Connection, row_id: str, disposition: Disposition) -> None:
        """Store how the row stands. If it has ended, its outcome commits with it."""
        stored = await rows.conclude(self._core, connection, row_id, disposition)
        if disposition.status is not Status.PENDING:
            await self._publish(connection, stored)

    @asynccontextmanager
    async def locked_row(self, row_id: str) -> AsyncIterator[tuple[Connection, LedgerRow]]:
        (found,) = await self._database.fetch(_LEASE_KEY, row_id)
        async with self._locked(found["lease_key"]) as connection:
            yield connection, (await _with_opposites(connection, found["lease_key"], row_id))[0]

    @asynccontextmanager
    async def _locked(self, lease_key: str) -> AsyncIterator[Connection]:
        async with self._database.transaction() as connection:
            await leases.lock(connection, lease_key)
            yield connection
        if _has_published.get():
            _has_published.set(False)
            self._core.relay.loop.wake()

    async def _publish(self, connection: Connection, stored: list[Row]) -> None:
        await outcomes.publish(self._core, connection, stored)
        _has_published.set(True)

    async def _record(
        self, connection: Connection, delivery: Delivery, siblings: list[LedgerRow]
    ) -> str:
        intent, row = delivery.intent, _own_row(siblings, delivery)
        if row and delivery.event_id in row.summary.event_ids:
            return row.id
        opposites = [s for s in siblings if s.opposes(intent.key, intent.state_name)]
        rank = rules.Rank(intent.occurred_at, delivery.message.arrived_at)
        rank = rules.untie(rank, _summaries(opposites))
        for opposite in opposites:
            if opposite.summary.status is Status.PENDING and opposite.summary.rank < rank:
                await rows.bring_forward(connection, opposite.id)  # So it is superseded at once.
        if row is None:
            row_id, is_pending = await rows.insert(connection, self._keyring, delivery, rank), True
        else:
            after = rules.admit(row.summary, _summaries(opposites), delivery.event_id, rank)
            await rows.update(connection, self._keyring, row, delivery, after)
            row_id, is_pending = row.id, after.status is Status.PENDING
            if not is_pending and rules.waits_for_a_person(after):
                await self._publish(connection, await rows.count_repeat(connection, row_id))
                logs.error("canvas.sync.failed", attempt_id=row_id, reason="it was asked for again")
        if is_pending and await control.was_in_the_backup(connection, delivery.outbox_id):
            await rows.note_create_answered(
                connection, row_id, may_exist=True, told_to_create=False
            )
            await self.conclude(connection, row_id, _RESTORED)
        return row_id

    async def _try_claim(self, connection: Connection, lease_key: str, row_id: str) -> ClaimResult:
        siblings = await rows.of_resource(connection, lease_key)
        row, opposites = _among(siblings, row_id)
        # While writing is stopped the ledger alone keeps the row, or its message would use up
        # its receipts and become a dead letter.
        if row.summary.status is not Status.PENDING or await connection.fetchval(_IS_STOPPED):
            return None
        if leased_for := await leases.revoke_if_expired(connection, lease_key):
            return Later(max(leased_for, row.due_in))
        if rules.is_overtaken(row.summary, _summaries(opposites)):
            await self.conclude(connection, row.id, _SUPERSEDED)
            logs.info("canvas.sync.superseded", attempt_id=row.id)
            return None
        if row.due_in > 0:
            return Later(row.due_in)
        if any(self._goes_first(other, row) for other in siblings):
            await rows.put_off(connection, row.id, _TURN_SECONDS)
            return Later(_TURN_SECONDS)
        if self._retry.is_exhausted(row.strikes):
            await self.conclude(connection, row.id, _CRASHED)
            logs.error("canvas.sync.abandoned", attempt_id=row.id, reason=_CRASHED.error)
            return None
        lease = await leases.take(connection, lease_key, self._lease_seconds)
        attempts, event, notes, told, restored_at = await rows.count_attempt(connection, row.id)
        return Claim(
            row, lease, attempts, row.strikes + 1, event, notes, told, siblings, restored_at
        )

    def create_may_land(self, row: LedgerRow) -> bool:
        return row.create_age is not None and row.create_age < self._create_wait_seconds

    def _goes_first(self, other: LedgerRow, row: LedgerRow) -> bool:
        """Another's unanswered create must be settled first, or the two could not be told apart.
        And of two updates that are due, the older goes first."""
        if other.id == row.id or other.summary.status is Status.SUCCEEDED:
            return False
        if self.create_may_land(other):
            return not self.create_may_land(row)
        is_due = other.summary.status is Status.PENDING and other.due_in <= 0
        return (
            bool(row.footprint and other.footprint and is_due)
            and other.summary.rank < row.summary.rank
        )

    async def _fail_if_doubled(
        self,
        connection: Connection,
        row: LedgerRow,
        created_id: str | None,
        created_type: str | None,
    ) -> None:
        """A create that landed after its lease cannot be undone, so a person must hear of it."""
        if created_id and row.created_id not in (None, created_id):
            both = f"{created_type}s {row.created_id}, {created_id}"
            reason = f"{both} were both made: close one, then retry"
            made = Disposition(
                Status.FAILED, None, reason, created_type=created_type, created_id=row.created_id
            )
            await self.conclude(connection, row.id, made)
            logs.error("canvas.sync.failed", attempt_id=row.id, reason=reason)


def _own_row(siblings: list[LedgerRow], delivery: Delivery) -> LedgerRow | None:
    intent = delivery.intent
    row = next((sibling for sibling in siblings if sibling.key == intent.key), None)
    if row and row.content_hash != intent.content_hash:
        raise KeyTakenError(f"an earlier event gave {intent.key} another target or content")
    return row


async def _with_opposites(
    connection: Connection, lease_key: str, row_id: str
) -> tuple[LedgerRow, list[LedgerRow]]:
    return _among(await rows.of_resource(connection, lease_key), row_id)


def _among(siblings: list[LedgerRow], row_id: str) -> tuple[LedgerRow, list[LedgerRow]]:
    (row,) = (sibling for sibling in siblings if sibling.id == row_id)
    return row, [sibling for sibling in siblings if sibling.opposes(row.key, row.state_name)]


async def _recheck_newest(connection: Connection, rivals: Sequence[LedgerRow]) -> None:
    """A worker that was paused past its lease may have written over its successor's result."""
    newest = max(rivals, key=lambda rival: rival.summary.rank)
    if newest.summary.status is Status.SUCCEEDED:
        await rows.reopen(connection, newest.id)
    elif newest.summary.status is Status.PENDING:
        await rows.bring_forward(connection, newest.id, recheck=True)


def _summaries(siblings: Sequence[LedgerRow]) -> list[rules.RowSummary]:
    return [sibling.summary for sibling in siblings]

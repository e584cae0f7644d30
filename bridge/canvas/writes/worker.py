"""Makes the writes to Canvas that internal events ask for.

Work comes from the queue, and from the ledger itself: a retry that falls due does not wait for
SQS to redeliver. Either way the ledger decides who attempts a row, and when.
"""

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

from bridge.canvas.client import CanvasClient, Resource
from bridge.canvas.errors import CanvasAuthError, CanvasUnreachableError
from bridge.canvas.journal import causes
from bridge.canvas.settings import CanvasSettings
from bridge.canvas.transport import Reply
from bridge.canvas.writes import control, rules
from bridge.canvas.writes.dispositions import dispose
from bridge.canvas.writes.handler import Attempt
from bridge.canvas.writes.intents import (
    Delivery,
    KeyTakenError,
    may_be_for_a_newer_release,
    read_delivery,
    set_aside,
)
from bridge.canvas.writes.ledger import Claim, ClaimResult, CreateFate, Ledger
from bridge.canvas.writes.rows import Disposition, event_context
from bridge.canvas.writes.tables import Status, context_of
from bridge.core.aws.topology import CANARY
from bridge.core.formats import jsontext
from bridge.core.formats.times import utc_now
from bridge.core.publishing import outbox
from bridge.core.services import Core
from bridge.core.telemetry import logs, metrics, tracing
from bridge.core.work.consumer import Consumer, Later, Message
from bridge.core.work.loops import Heartbeat, TaskPool
from bridge.core.work.outages import OutageGuard
from bridge.core.work.wakeups import SharedLoop

_LEDGER_POLL_SECONDS = 0.25
# Slow enough that an hour of it does not use up a message's tries.
_LEFT_FOR_OTHERS = Later(120)
# After a gateway has given up, Canvas may still apply the write.
_GATEWAY_GAVE_UP = (408, 502, 504)
_LOG: dict[Status, Callable[..., None]] = {
    Status.SUCCEEDED: logs.info,
    Status.PENDING: logs.warning,
    Status.FAILED: logs.error,
    Status.ABANDONED: logs.error,
}


class _LeaseGuard:
    """Checks the lease before each of an attempt's requests that write, and counts them."""

    def __init__(self, core: Core, ledger: Ledger, claim: Claim) -> None:
        self._core = core
        self._ledger = ledger
        self._claim = claim
        self.sent = 0
        self.in_doubt = False
        self.create: CreateFate | None = None
        self.notes: dict[str, Any] = {}
        self._expected: tuple[str, causes.ExpectedChange] | None = None

    def expect(self, before: Resource | None, after: Resource) -> None:
        self._expected = causes.expectation(self._core.hasher, before, after)

    async def __call__(
        self, send: Callable[[], Awaitable[Reply]], *, creates: bool = False
    ) -> Reply:
        notes = jsontext.dumps(self.notes).encode() if self.notes else None
        await self._ledger.permit_write(
            self._claim, creates=creates, notes=notes, expected=self._expected
        )
        self.sent += 1
        earlier_in_doubt, self.in_doubt = self.in_doubt, True
        fate = CreateFate.IN_DOUBT
        try:
            reply = await send()
            fate = _fate_of(reply.status)
        except CanvasUnreachableError:
            fate = CreateFate.REFUSED
            raise
        finally:
            self.in_doubt = earlier_in_doubt or fate is CreateFate.IN_DOUBT
            self.create = fate if creates else self.create
        if fate is CreateFate.REFUSED and not earlier_in_doubt:
            await causes.forget(self._core.database, self._claim.row.id)
        return reply


def _fate_of(status: int) -> CreateFate:
    if status in _GATEWAY_GAVE_UP:
        return CreateFate.IN_DOUBT
    return CreateFate.REFUSED if 400 <= status < 500 else CreateFate.ANSWERED


class CanvasSyncWorker:
    def __init__(self, core: Core, settings: CanvasSettings, canvas: CanvasClient) -> None:
        self._core = core
        self._canvas = canvas.limited_to(settings.sync_concurrency)
        self._settings = settings
        self._concurrency = settings.sync_concurrency
        self.ledger = Ledger(core, settings.create_wait_seconds)
        probe = partial(core.database.fetch, "SELECT")
        self.guard = OutageGuard(
            "canvas.sync", self.handle, probe, core.settings.retry_first_seconds
        )
        # Enough to keep Canvas's slots full while some attempts wait for Postgres.
        at_once = 2 * self._concurrency
        self.consumer = Consumer(
            core.aws,
            settings.sync_queue,
            self.guard.handle,
            concurrency=at_once,
            full_batches=True,
            visibility_seconds=core.settings.queue_visibility_seconds,
            paused=lambda: canvas.breaker.is_open or self.guard.is_paused(),
        )
        self._retries = TaskPool("canvas ledger", at_once)
        self.loop = SharedLoop(
            core.wakeups, control.LOOP, self._step, _LEDGER_POLL_SECONDS, tasks=self._retries
        )

    async def handle(self, message: Message) -> Later | None:
        """A message is acknowledged once its row is terminal."""
        delivery = read_delivery(message, self._core.hasher)
        if delivery.from_canvas:
            # Our own writes come back as Canvas events. Acting on one would start a loop.
            logs.warning("canvas.sync.echo_ignored", event_id=delivery.event_id)
            return None
        if delivery.intent.event_name == CANARY:
            if delivery.outbox_id:
                await outbox.confirm_receipt(self._core.database, delivery.outbox_id)
            return None
        if may_be_for_a_newer_release(delivery, utc_now()):
            logs.warning("canvas.sync.unknown_type_left", event_id=delivery.event_id)
            return _LEFT_FOR_OTHERS
        with logs.correlated(await self._correlation_id(delivery)):
            result = await self._admit(delivery)
        if delivery.outbox_id:
            await outbox.confirm_receipt(self._core.database, delivery.outbox_id)
        return await self._attempt(result) if isinstance(result, Claim) else result

    async def tick(self) -> tuple[int, int]:
        """Work once through what is due. Returns the counts of ledger rows and of messages."""
        if not await self._canvas.is_up():
            return 0, 0
        return await self.attempt_due(), await self.consumer.tick()

    async def attempt_due(self) -> int:
        """Attempt one batch of the ledger's due rows, and count them."""
        claims = await self._claim_due(self._concurrency)
        await asyncio.gather(*(self._attempt(claim) for claim in claims))
        return len(claims)

    async def _admit(self, delivery: Delivery) -> ClaimResult:
        claim = not self._canvas.breaker.is_open
        try:
            return await self.ledger.admit(delivery, claim=claim)
        except KeyTakenError:
            # Attempting this row meets the same error, so it fails where staff can see it.
            return await self.ledger.admit(set_aside(delivery, self._core.hasher), claim=claim)

    async def _step(self) -> bool:
        room = await self._retries.free_slots()
        if not await control.may_write(self._core) or not await self._canvas.is_up():
            return False
        claims = await self._claim_due(room)
        for claim in claims:
            self._retries.spawn(self._attempt(claim))
        return bool(claims)

    async def _claim_due(self, most: int) -> list[Claim]:
        """One row of each resource: the others would only find it leased."""
        firsts = {lease_key: row_id for row_id, lease_key in reversed(await self.ledger.due(most))}
        results = await asyncio.gather(*(self._claim(row, key) for key, row in firsts.items()))
        return [result for result in results if isinstance(result, Claim)]

    async def _claim(self, row_id: str, lease_key: str) -> ClaimResult:
        try:
            return await self.ledger.claim(row_id, lease_key)
        except Exception as error:
            # Go on: the rows already claimed would otherwise lose an attempt untried.
            logs.error("canvas.sync.claim_failed", error, attempt_id=row_id)
            return None

    async def _correlation_id(self, delivery: Delivery) -> str:
        if delivery.outbox_id is None:
            return delivery.event_id
        found = await outbox.correlation_id_of(self._core.database, delivery.outbox_id)
        return found or delivery.event_id

    async def _attempt(self, claim: Claim) -> Later | None:
        settings, writes = self._core.settings, _LeaseGuard(self._core, self.ledger, claim)
        patient_ids: set[str] = set()
        with logs.correlated(claim.row.correlation_id):
            async with Heartbeat(lambda: self.ledger.keep_lease(claim), settings.lease_seconds / 3):
                try:
                    disposition = await self._apply(claim, writes, patient_ids)
                except Exception as error:
                    if isinstance(error, CanvasAuthError):
                        logs.error("canvas.auth_failed", error)
                    disposition = await dispose(error, claim, self._canvas, settings.retry_policy)
            settled = await self.ledger.settle(
                claim,
                disposition._replace(patient_ids=patient_ids),
                wrote=writes.sent > 0,
                write_in_doubt=writes.in_doubt,
                create=writes.create,
            )
            if claim.row.content_hash:
                self.loop.wake()  # No message brings back a request that waited for this lease.
            _log_attempt(claim, settled)
        if settled is None:
            return Later(settings.lease_seconds)
        return Later(settled.delay) if settled.status is Status.PENDING else None

    async def _apply(self, claim: Claim, writes: _LeaseGuard, patient_ids: set[str]) -> Disposition:
        row = claim.row
        if claim.event is None:
            return Disposition(Status.ABANDONED, rules.ERASED, "the event has been erased")
        body = self._core.keyring.decrypt(claim.event, event_context(row.id)).decode()
        delivery = read_delivery(
            Message(row.id, body, row.summary.rank.arrived_at), self._core.hasher
        )
        if delivery.intent.key != row.key:
            # Unusable when it came, but readable now: a handler was added, or its time has come.
            await self.ledger.admit(delivery, claim=False)
            return Disposition(
                Status.ABANDONED, "superseded", "superseded by a row under its own key"
            )
        if claim.notes:
            opened = self._core.keyring.decrypt(claim.notes, context_of("notes", row.id))
            writes.notes.update(jsontext.parse_members(opened))
        ages = [e.attempt_age for e in claim.siblings if e.id != row.id and e.attempt_age]
        if row.touched and ages:
            # A stale read would show a restored patient as still archived, and so as `already_so`.
            await self._canvas.outwait_stale_reads(min(ages))
        done_before = sorted(
            (each for each in claim.siblings if each.summary.status is Status.SUCCEEDED),
            key=lambda each: each.summary.finished_at or each.summary.rank.arrived_at,
            reverse=True,
        )
        attempt = Attempt(
            self._canvas,
            guard=writes,
            create_guard=partial(writes, creates=True),
            may_have_created=row.may_have_created
            or rules.predates_restore(row.summary, claim.restored_at),
            may_be_forgotten=rules.follows_restore(row.summary, claim.restored_at),
            key=row.key,
            occurred_at=delivery.intent.occurred_at,
            task_requester_id=self._settings.task_requester_id,
            settings=self._settings,
            hasher=self._core.hasher,
            write_id=row.id,
            notes=writes.notes,
            newer=[t for e in done_before if e.summary.rank > row.summary.rank for t in e.touched],
            taken_ids=[each.created_id for each in done_before if each.created_id],
            told_to_create=claim.told_to_create,
            create_may_land=self.ledger.create_may_land(row),
            patient_ids=patient_ids,
            expect=writes.expect,
        )
        with tracing.consuming("write to Canvas", body, attempt_id=row.id):
            done = await delivery.intent.apply(attempt)
        if done.created and done.created.resource_type == "Patient":
            patient_ids.add(done.created.resource_id)
        return Disposition(
            Status.SUCCEEDED,
            done.resolution,
            canvas_status=done.canvas_status,
            created_type=done.created.resource_type if done.created else None,
            created_id=done.created.resource_id if done.created else None,
        )


def _log_attempt(claim: Claim, settled: Disposition | None) -> None:
    names = {"attempt_id": claim.row.id, "attempts": claim.attempts}
    if settled is None:
        disposition = "lease_lost"
        logs.warning("canvas.sync.lease_lost", **names)
    elif settled.resolution in (rules.SUPERSEDED, rules.ERASED, rules.CANCELLED):
        disposition = settled.resolution
        logs.info(f"canvas.sync.{disposition}", **names)
    else:
        disposition = settled.status
        _LOG[settled.status](
            f"canvas.sync.{settled.status}",
            **names,
            resolution=settled.resolution,
            reason=settled.error,
            canvas_correlation_id=settled.refusal.correlation_id if settled.refusal else None,
        )
    metrics.sync_dispositions.labels(disposition).inc()

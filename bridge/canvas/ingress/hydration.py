"""Reads the resource of a thin event from Canvas.

The job and the outbox row that it ends in share one id: the capture's `dispatched_outbox_id`.
One read serves all of a resource's waiting events, which then meet the rule in the order of their
timestamps. Read one by one, a `booked` could be published after the `cancelled` that followed it.
"""

import asyncio
import json
from collections.abc import Iterable
from datetime import datetime
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

from bridge.canvas.client import CanvasClient, Resource
from bridge.canvas.errors import (
    CanvasAuthError,
    CanvasNotFoundError,
    CanvasRateLimitError,
    CanvasTransientError,
)
from bridge.canvas.ingress import waits
from bridge.canvas.ingress.thin_webhooks import ThinEvent, ThinRead, ThinWebhooks
from bridge.canvas.ingress.webhook import MAX_INLINE_BYTES, Webhook, thin_webhook
from bridge.canvas.journal import store
from bridge.canvas.journal.lifecycles import CREATED, UPDATED
from bridge.canvas.journal.writer import Journal
from bridge.canvas.resource_types import resource_type_of
from bridge.canvas.settings import CanvasSettings
from bridge.core.crypto.encryption import CorruptCiphertextError, Keyring, UnknownKeyError
from bridge.core.formats.ids import opaque_id
from bridge.core.services import Core
from bridge.core.telemetry import logs, metrics
from bridge.core.work import jobs
from bridge.core.work.job_runner import HoldJobError, Job, JobRow, JobRunner, ParkJobError

KIND = "canvas.hydration"

# Each lane has workers of its own, so that no flood of one holds up another. The API shows
# all three as the plain kind.
_PRESCRIPTIONS, _CHART = f"{KIND}:prescriptions", f"{KIND}:chart"
_LANES = {
    **dict.fromkeys(("MedicationRequest", "MedicationDispense"), _PRESCRIPTIONS),
    **dict.fromkeys(("Appointment", "Consent", "Patient", "Task"), KIND),
}
# One is read, one waits for its commit, and the next is claimed, so no reader waits for Postgres.
_JOBS_FOR_EACH_READER = 3


def hydration_job(
    keyring: Keyring,
    webhook: Webhook,
    webhook_event_id: str,
    received_at: datetime,
    subjects: Iterable[str],
    *,
    is_replay: bool,
) -> jobs.SealedJob:
    order = {
        "webhook_event_id": webhook_event_id,
        "event_name": webhook.event_name,
        "resource_id": webhook.resource_id,
        "patient_id": webhook.patient_id,
        "timestamp": (webhook.timestamp or received_at).isoformat(),
        "received_at": received_at.isoformat(),
        "is_replay": is_replay,
    }
    kind, target_id = _LANES.get(webhook.resource_type, _CHART), opaque_id(webhook.resource_id)
    return jobs.seal(keyring, kind, target_id, json.dumps(order).encode(), subjects)


class Hydrator:
    def __init__(
        self,
        core: Core,
        settings: CanvasSettings,
        canvas: CanvasClient,
        journal: Journal | None = None,
    ) -> None:
        self._core = core
        self._canvas = canvas
        self._journal = journal or Journal(core)
        self._reading = WeakValueDictionary[str, asyncio.Lock]()
        lanes, concurrency = (KIND, _PRESCRIPTIONS, _CHART), settings.hydration_concurrency
        in_hand = _JOBS_FOR_EACH_READER * concurrency
        self._thin = ThinWebhooks(core, self._journal, len(lanes) * in_hand)
        self.loops = [
            JobRunner(
                core,
                lane,
                partial(self._hydrate, asyncio.Semaphore(concurrency)),
                concurrency=in_hand,
                ready=canvas.is_up,
            ).loop
            for lane in lanes
        ]
        self.loop = self.loops[0]

    async def _hydrate(self, readers: asyncio.Semaphore, job: Job) -> None:
        order = json.loads(job.payload)
        named = thin_webhook(order["event_name"], order["resource_id"], None)
        if opaque_id(named.resource_id) is None:
            raise ParkJobError("`resourceId` is not of the form of a Canvas id")
        async with self._reading.setdefault(named.resource_id, asyncio.Lock()):
            async with readers:
                if (read := await self._read_or_postpone(job, order, named)) is None:
                    return
                # A large one keeps its reader until it is stored, or many could fill the memory.
                if read.size > MAX_INLINE_BYTES:
                    await self._record(read)
                    return
            await self._record(read)

    async def _read_or_postpone(self, job: Job, order: Any, named: Webhook) -> ThinRead | None:
        if not (waiting := await self._waiting_with(job, order, named.resource_type)):
            return None  # The read for another of the resource's events has served this one too.
        if _is_in_a_burst(job.id, named, waiting):
            await self._postpone([job.id], waits.BURST_SECONDS, waits.IN_A_BURST)
            return None
        try:
            resource, source = await self._read(named.resource_type, named.resource_id)
        except CanvasNotFoundError:
            if not await self._is_draft(named):
                raise
            await self._wait_for_draft(named.resource_type, waiting)
            return None
        return self._thin.prepare(waiting, resource, source)

    async def _waiting_with(self, job: Job, order: Any, resource_type: str) -> list[ThinEvent]:
        events = [
            ThinEvent(row, order if row["id"] == job.id else self._order_of(row))
            for row in await job.with_same_target()
        ]
        prefix = f"{resource_type}."
        return [
            each for each in events if each.order and each.order["event_name"].startswith(prefix)
        ]

    async def _record(self, read: ThinRead) -> None:
        if await self._thin.record(read):
            self._wake_in(waits.REREAD_SECONDS)

    async def _is_draft(self, named: Webhook) -> bool:
        """A record that Canvas has served before is no draft, and its 404 needs a person."""
        if not _may_be_draft(named):
            return False
        (known,) = (await store.load(self._core.database, [self._journal.key_of(named)])).values()
        return known.state is None

    async def _wait_for_draft(self, resource_type: str, waiting: list[ThinEvent]) -> None:
        policy = self._core.settings.retry_policy
        delays = {
            each.row["id"]: waits.draft_delay(policy, each.age)
            for each in waiting
            if _may_be_draft(each.webhook())
        }
        if again := {job_id: delay for job_id, delay in delays.items() if delay}:
            await self._postpone(list(again), min(again.values()), waits.IS_A_DRAFT)
        if over := list(delays.keys() - again):
            async with self._core.database.connection() as connection:
                ended = await jobs.finish(connection, over, waits.STAYED_A_DRAFT)
            metrics.canvas_drafts.labels(resource_type).inc(len(ended))
            logs.info("canvas.draft_ended", resource_type=resource_type, events=len(ended))

    async def _postpone(self, job_ids: list[str], seconds: float, why: str) -> None:
        async with self._core.database.connection() as connection:
            await jobs.postpone(connection, job_ids, seconds, why)
        self._wake_in(seconds)

    def _wake_in(self, seconds: float) -> None:
        """An idle runner rests for up to two seconds, which would double these waits."""
        for loop in self.loops:
            asyncio.get_running_loop().call_later(seconds, loop.alert)

    async def _read(self, resource_type: str, resource_id: str) -> tuple[Resource, str]:
        """A 404 is retried like any other failure: the record may not be readable yet."""
        try:
            return await self._canvas.read_with_text(resource_type, resource_id)
        except CanvasRateLimitError as error:
            raise HoldJobError(str(error), error.retry_after_seconds) from None
        except CanvasTransientError as error:
            if await self._canvas.is_outage():
                raise HoldJobError(str(error), error.retry_after_seconds) from None
            raise
        except CanvasAuthError as error:
            logs.error("canvas.auth_failed", error)
            raise

    def _order_of(self, row: JobRow) -> Any:
        """None if it does not open: that job will fail by itself, and must not fail this one."""
        try:
            context = jobs.payload_context(row["id"])
            return json.loads(self._core.keyring.decrypt(row["payload"] or b"", context))
        except (UnknownKeyError, CorruptCiphertextError):
            return None


def _may_be_draft(webhook: Webhook) -> bool:
    return resource_type_of(webhook.resource_type).drafts and webhook.action in (CREATED, UPDATED)


def _is_in_a_burst(job_id: str, named: Webhook, waiting: list[ThinEvent]) -> bool:
    """Only a plain `created` or `updated` is put off, and only once."""
    own = next(each for each in waiting if each.row["id"] == job_id)
    if named.action not in (CREATED, UPDATED) or own.row["last_error"]:
        return False
    is_awaited = any(each.row["last_error"] for each in waiting)
    return own.age < waits.BURST_SECONDS and (is_awaited or _may_be_draft(named))

"""Stores captures and their verdicts. Requests in flight share each of the two commits."""

import asyncio
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from bridge.canvas.ingress.judge import Capture, Judge, Verdict
from bridge.canvas.ingress.tables import Outcome
from bridge.core import logs, outbox
from bridge.core.database import Row
from bridge.core.errors import UnavailableError
from bridge.core.group_commit import GroupCommit
from bridge.core.ids import opaque_id
from bridge.core.services import Core

_INSERT = """
INSERT INTO canvas_webhook_events (
    id, received_at, remote_address, correlation_id, signature_header, body_size, body_hash,
    headers, raw_body, outcome, signature_valid, error
) SELECT * FROM unnest(
    $1::uuid[], $2::timestamptz[], $3::text[], $4::text[], $5::text[], $6::bigint[], $7::text[],
    $8::bytea[], $9::bytea[], $10::text[], $11::bool[], $12::text[]
)
"""

# Claims are taken in key order, so that batches cannot deadlock. The update that changes nothing
# makes a simultaneous copy wait for the first, and then returns the first one's id.
_SETTLE = f"""
WITH verdicts AS (
    SELECT * FROM unnest(
        $8::uuid[], $9::text[], $10::bool[], $11::text[], $12::text[], $13::text[], $14::text[],
        $15::timestamptz[], $16::text[], $17::uuid[], $18::uuid[]
    ) AS verdict (
        id, outcome, signature_valid, error, resource_type, resource_id, event_name,
        event_timestamp, subjects, dedupe_key, outbox_id
    )
    WHERE id = ANY (ARRAY (
        SELECT id FROM canvas_webhook_events
        WHERE id = ANY ($8) AND outcome IS NULL ORDER BY id FOR UPDATE
    ))
), claims AS (
    INSERT INTO canvas_webhook_claims AS claim (dedupe_key, webhook_event_id)
    SELECT DISTINCT ON (dedupe_key) dedupe_key, id FROM verdicts
    WHERE dedupe_key IS NOT NULL ORDER BY dedupe_key, id
    ON CONFLICT (dedupe_key) DO UPDATE SET webhook_event_id = claim.webhook_event_id
    RETURNING dedupe_key, webhook_event_id
), judged AS (
    UPDATE canvas_webhook_events AS capture
    SET outcome = CASE WHEN verdict.duplicate_of IS NULL THEN verdict.outcome ELSE 'duplicate' END,
        dispatched_outbox_id = CASE WHEN verdict.duplicate_of IS NULL THEN verdict.outbox_id END,
        duplicate_of = verdict.duplicate_of,
        signature_valid = verdict.signature_valid,
        error = verdict.error,
        resource_type = verdict.resource_type,
        resource_id = verdict.resource_id,
        canvas_event_name = verdict.event_name,
        canvas_event_timestamp = verdict.event_timestamp,
        subjects = string_to_array(nullif(verdict.subjects, ''), ',')::uuid[]
    FROM (
        SELECT verdicts.*, nullif(claims.webhook_event_id, verdicts.id) AS duplicate_of
        FROM verdicts LEFT JOIN claims USING (dedupe_key)
    ) AS verdict
    WHERE capture.id = verdict.id AND capture.id = ANY ($8)
    RETURNING capture.id, capture.duplicate_of, capture.dispatched_outbox_id
), {outbox.insert_events("id IN (SELECT dispatched_outbox_id FROM judged)")}
SELECT id::text, coalesce(duplicate_of, id)::text AS webhook_event_id FROM judged
"""

_FIRST_COPY = """
SELECT coalesce(duplicate_of, id)::text AS webhook_event_id FROM canvas_webhook_events
WHERE id = $1 AND $2 = CASE outcome WHEN 'duplicate' THEN 'dispatched' ELSE outcome END
"""

_LOAD = """
SELECT id::text, received_at, signature_header, correlation_id, remote_address, raw_body, headers
FROM canvas_webhook_events WHERE id = $1
"""


class Sender(NamedTuple):
    """What is kept of a request apart from its body."""

    address: str | None
    headers: bytes


class _CaptureRow(NamedTuple):
    id: str
    received_at: datetime
    remote_address: str | None
    correlation_id: str | None
    signature_header: str | None
    body_size: int
    body_hash: str | None
    headers: bytes
    raw_body: bytes | None
    outcome: str | None = None
    signature_valid: bool | None = None
    error: str | None = None


class _VerdictRow(NamedTuple):
    id: str
    outcome: str
    signature_valid: bool
    error: str | None
    resource_type: str | None
    resource_id: str | None
    event_name: str | None
    event_timestamp: datetime | None
    subjects: str
    dedupe_key: str | None
    outbox_id: str | None


class AlreadyJudgedError(UnavailableError):
    """Another process settled this capture first, and came to another verdict."""


class StoredCapture(NamedTuple):
    capture: Capture | None  # None when the body was never kept, or has been erased.
    headers: bytes | None
    correlation_id: str | None
    remote_address: str | None


class Captures:
    def __init__(self, core: Core, judge: Judge) -> None:
        self._core = core
        self._judge = judge
        self._inserts = GroupCommit(self._write_captures, core.settings.max_waiting_requests)
        self._verdicts = GroupCommit(self._write_verdicts, core.settings.max_waiting_requests)

    def keep(self, capture: Capture, sender: Sender) -> asyncio.Future[None]:
        """Commit the request as it came, with no verdict."""
        raw_body = self._core.keyring.encrypt(capture.body, _context("raw_body", capture.id))
        return self._inserts.submit(self._row(capture, sender, raw_body), len(raw_body))

    def keep_without_body(
        self, capture: Capture, sender: Sender, size: int, outcome: Outcome, error: str
    ) -> asyncio.Future[None]:
        """Commit the fact of a refused request, with its verdict."""
        row = self._row(capture, sender, None)._replace(
            body_size=size, outcome=outcome, signature_valid=False, error=error
        )
        return self._inserts.submit(row if capture.body else row._replace(body_hash=None))

    async def settle(self, verdict: Verdict) -> str:
        """Commit the verdict together with its event. Returns the id of the event's first copy."""
        capture, webhook = verdict.capture, verdict.webhook
        dispatched = verdict.outcome is Outcome.DISPATCHED
        event = self._judge.event_for(verdict, capture.id) if dispatched else None
        row = _VerdictRow(
            capture.id,
            verdict.outcome,
            verdict.signature_valid,
            verdict.error,
            webhook.resource_type if webhook else None,
            opaque_id(webhook.resource_id) if webhook else None,
            webhook.event_name if webhook else None,
            webhook.timestamp if webhook else None,
            ",".join(verdict.subjects),
            verdict.dedupe_key,
            event.id if event else None,
        )
        first_copy = await self._verdicts.submit((row, event), len(capture.body))
        return first_copy or await self._first_copy_settled_elsewhere(verdict)

    async def load(self, capture_id: str) -> StoredCapture | None:
        row = await self._core.database.fetch_one(_LOAD, capture_id)
        if row is None:
            return None
        body = self._decrypt(row, "raw_body")
        capture = None
        if body is not None:
            capture = Capture(row["id"], row["received_at"], row["signature_header"], body)
        headers = self._decrypt(row, "headers")
        return StoredCapture(capture, headers, row["correlation_id"], row["remote_address"])

    async def _first_copy_settled_elsewhere(self, verdict: Verdict) -> str:
        """A sweeper can overtake a slow request, whose sender must not then send it again."""
        row = await self._core.database.fetch_one(_FIRST_COPY, verdict.capture.id, verdict.outcome)
        if row is None:
            raise AlreadyJudgedError("the request was judged otherwise by another process")
        return str(row["webhook_event_id"])

    def _row(self, capture: Capture, sender: Sender, raw_body: bytes | None) -> _CaptureRow:
        return _CaptureRow(
            capture.id,
            capture.received_at,
            sender.address,
            logs.correlation_id.get(),
            capture.signature_header,
            len(capture.body),
            self._core.hasher.digest("canvas webhook body", capture.body),
            self._core.keyring.encrypt(sender.headers, _context("headers", capture.id)),
            raw_body,
        )

    def _decrypt(self, row: Row, column: str) -> bytes | None:
        if row[column] is None:
            return None
        return self._core.keyring.decrypt(row[column], _context(column, row["id"]))

    async def _write_captures(self, rows: list[_CaptureRow]) -> Sequence[None]:
        await self._core.database.fetch(_INSERT, *zip(*rows, strict=True))
        return [None] * len(rows)

    async def _write_verdicts(
        self, batch: list[tuple[_VerdictRow, outbox.SealedEvent | None]]
    ) -> list[str | None]:
        rows = [row for row, _ in batch]
        events = [event for _, event in batch if event]
        columns = (*outbox.columns_of(events), *zip(*rows, strict=True))
        judged = await self._core.database.fetch(_SETTLE, *columns)
        if events:
            self._core.relay.loop.wake()
        first_copies = {row["id"]: row["webhook_event_id"] for row in judged}
        return [first_copies.get(row.id) for row in rows]


def _context(column: str, capture_id: str) -> str:
    return f"canvas_webhook_events.{column}:{capture_id}"

"""Stores captures and their verdicts. Requests in flight share each of the two commits."""

import asyncio
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from bridge.canvas.compression import compress, decompress
from bridge.canvas.ingress.hashes import body_hash
from bridge.canvas.ingress.judge import Capture, Judge, Verdict, worker_of
from bridge.canvas.ingress.settlements import Settlement, write_settlements
from bridge.canvas.ingress.tables import Outcome, capture_context
from bridge.core.db.database import Row
from bridge.core.db.group_commit import GroupCommit
from bridge.core.errors import UnavailableError
from bridge.core.services import Core
from bridge.core.telemetry import logs

_INSERT = """
INSERT INTO canvas_webhook_events (
    id, received_at, remote_address, correlation_id, signature_header, body_size, body_hash,
    headers, raw_body, outcome, signature_valid, error
) SELECT * FROM unnest($1::canvas_capture[])
"""

_FIRST_COPY = """
SELECT coalesce(duplicate_of, id)::text AS webhook_event_id FROM canvas_webhook_events
WHERE id = $1 AND $2 = CASE outcome WHEN 'duplicate' THEN 'dispatched' ELSE outcome END
"""

_LOAD = """
SELECT id::text, received_at, signature_header, correlation_id, remote_address, raw_body, headers,
       body_size
FROM canvas_webhook_events WHERE id = $1
"""


class Sender(NamedTuple):
    """What is kept of a request apart from its body."""

    address: str | None
    headers: bytes


class _Arrival(NamedTuple):
    capture: Capture
    sender: Sender
    correlation_id: str | None
    size: int
    refusal: tuple[Outcome, bool, str] | None = None  # The verdict on a body that is not kept.


class CaptureRow(NamedTuple):
    """Field for field as the type `canvas_capture`."""

    id: str
    received_at: datetime
    remote_address: str | None
    correlation_id: str | None
    signature_header: str | None
    body_size: int
    body_hash: str | None
    headers: bytes | None
    raw_body: bytes | None
    outcome: str | None = None
    signature_valid: bool | None = None
    error: str | None = None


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
        arrival = _Arrival(capture, sender, logs.correlation_id.get(), len(capture.body))
        return self._inserts.submit(arrival, arrival.size)

    def keep_without_body(
        self, capture: Capture, sender: Sender, size: int, outcome: Outcome, error: str
    ) -> asyncio.Future[None]:
        """Commit the fact of a refused request, with its verdict."""
        refusal = (outcome, False, error)
        return self._inserts.submit(
            _Arrival(capture, sender, logs.correlation_id.get(), size, refusal)
        )

    async def settle(self, verdict: Verdict) -> str:
        """Commit the verdict together with its event. Returns the id of the event's first copy."""
        capture, dispatched = verdict.capture, verdict.outcome is Outcome.DISPATCHED
        dispatch = self._judge.dispatch_for(verdict, capture.id) if dispatched else None
        first_copy = await self._verdicts.submit(Settlement(verdict, dispatch), len(capture.body))
        return first_copy or await self._first_copy_settled_elsewhere(verdict)

    async def load(self, capture_id: str) -> StoredCapture | None:
        row = await self._core.database.fetch_one(_LOAD, capture_id)
        if row is None:
            return None
        body = self._open(row, "raw_body", row["body_size"])
        capture = None
        if body is not None:
            capture = Capture(row["id"], row["received_at"], row["signature_header"], body)
        headers = self._open(row, "headers")
        return StoredCapture(capture, headers, row["correlation_id"], row["remote_address"])

    async def _first_copy_settled_elsewhere(self, verdict: Verdict) -> str:
        """A sweeper can overtake a slow request, whose sender must not then send it again."""
        row = await self._core.database.fetch_one(_FIRST_COPY, verdict.capture.id, verdict.outcome)
        if row is None:
            raise AlreadyJudgedError("the request was judged otherwise by another process")
        return str(row["webhook_event_id"])

    def _open(self, row: Row, column: str, size: int | None = None) -> bytes | None:
        if row[column] is None:
            return None
        stored = self._core.keyring.decrypt(row[column], capture_context(column, row["id"]))
        return decompress(stored, size)

    def _sealed(
        self, column: str, ids: list[str], contents: list[bytes | None]
    ) -> list[bytes | None]:
        encrypt = self._core.keyring.encrypt
        packed = [content and compress(content) for content in contents]
        return [
            None if each is None else encrypt(each, capture_context(column, capture_id))
            for capture_id, each in zip(ids, packed, strict=True)
        ]

    async def _write_captures(self, batch: list[_Arrival]) -> Sequence[None]:
        # Each step is taken for the whole batch, so that its code stays in the processor's cache.
        ids = [each.capture.id for each in batch]
        headers = self._sealed("headers", ids, [each.sender.headers for each in batch])
        kept = [None if each.refusal else each.capture.body for each in batch]
        bodies = self._sealed("raw_body", ids, kept)
        await self._core.database.fetch(_INSERT, list(map(self._row, batch, headers, bodies)))
        return [None] * len(batch)

    def _row(self, arrival: _Arrival, headers: bytes | None, raw_body: bytes | None) -> CaptureRow:
        capture, sender, correlation_id, size, refusal = arrival
        is_unread = refusal and not capture.body
        return CaptureRow(
            capture.id,
            capture.received_at,
            sender.address,
            correlation_id,
            capture.signature_header,
            size,
            None if is_unread else body_hash(self._core.hasher, capture.body),
            headers,
            raw_body,
            *(refusal or ()),
        )

    async def _write_verdicts(self, batch: list[Settlement]) -> list[str | None]:
        first_copies = await write_settlements(self._core.database, batch)
        for name in {worker_of(dispatch) for _, dispatch in batch if dispatch}:
            self._core.wakeups.wake(name)
        return first_copies

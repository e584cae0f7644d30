"""Reads and writes ledger rows. Callers hold the resource's lock."""

import json
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from bridge.canvas.client import Resource
from bridge.canvas.errors import Refusal
from bridge.canvas.writes import candidates, outcomes
from bridge.canvas.writes.intents import Delivery, KeyTakenError
from bridge.canvas.writes.rules import Rank, RowSummary
from bridge.canvas.writes.tables import Status, context_of
from bridge.core.crypto.encryption import Keyring
from bridge.core.db.database import Connection, Row
from bridge.core.formats.ids import new_id
from bridge.core.services import Core
from bridge.core.telemetry import logs

# Without the content: a sibling's may be a document of megabytes.
_SIBLINGS = """
SELECT id::text, idempotency_key, state_name, status, resolution, strikes, must_recheck,
       correlation_id, occurred_at, arrived_at, event_ids, finished_at, may_have_created,
       target_resource_type, created_resource_id, content_hash, footprint, candidates,
       extract(epoch FROM next_attempt_at - clock_timestamp())::float8 AS due_in,
       extract(epoch FROM clock_timestamp() - create_sent_at)::float8 AS create_age,
       CASE WHEN attempts > 0
            THEN extract(epoch FROM clock_timestamp() - updated_at)::float8 END AS attempt_age
FROM canvas_sync_attempts WHERE lease_key = $1
"""

_INSERT = """
INSERT INTO canvas_sync_attempts (
    id, idempotency_key, internal_event_name, target_resource_type, target_resource_id, lease_key,
    state_name, event, occurred_at, arrived_at, event_ids, correlation_id, subjects, content_hash,
    footprint, request_key
) VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16)
ON CONFLICT (idempotency_key) DO NOTHING RETURNING true
"""

_REPLACE_EVENT = """
UPDATE canvas_sync_attempts
SET event = $2, occurred_at = $3, arrived_at = $4, correlation_id = $5, updated_at = now(),
    subjects = ARRAY (SELECT DISTINCT unnest(subjects || $6))
WHERE id = $1
"""

_REMEMBER_EVENT_IDS = "UPDATE canvas_sync_attempts SET event_ids = $2 WHERE id = $1"

# Reopening a succeeded row forgets its create, or the next attempt would take it for its own.
_REOPEN = f"""
WITH forgotten AS ({candidates.FORGET})
UPDATE canvas_sync_attempts
SET status = 'pending', resolution = NULL, strikes = 0, next_attempt_at = now(),
    may_have_created = may_have_created AND (status <> 'succeeded' OR state_name IS NULL),
    told_to_create = $2, candidates = NULL, repeats = 0, finished_at = NULL, updated_at = now()
WHERE id = $1
"""

_BRING_FORWARD = """
UPDATE canvas_sync_attempts SET next_attempt_at = now(), must_recheck = must_recheck OR $2
WHERE id = $1
"""

_PUT_OFF = """
UPDATE canvas_sync_attempts SET next_attempt_at = now() + make_interval(secs => $2) WHERE id = $1
"""

_COUNT_ATTEMPT = """
UPDATE canvas_sync_attempts
SET attempts = attempts + 1, strikes = strikes + 1, must_recheck = false, updated_at = now()
WHERE id = $1 RETURNING attempts, event, notes, told_to_create,
    (SELECT restored_at FROM canvas_write_control)
"""

# A person's word that the record does not exist holds for one create only.
_MARK_CREATE = """
UPDATE canvas_sync_attempts
SET may_have_created = true, create_sent_at = clock_timestamp(), told_to_create = false,
    notes = CASE WHEN event IS NOT NULL THEN $2::bytea END
WHERE id = $1
"""

_KEEP_NOTES = "UPDATE canvas_sync_attempts SET notes = $2 WHERE id = $1 AND event IS NOT NULL"

_NOTE_CREATE_ANSWERED = """
UPDATE canvas_sync_attempts
SET create_sent_at = NULL, may_have_created = $2, told_to_create = told_to_create OR $3
WHERE id = $1
"""

_COUNT_REPEAT = f"""
UPDATE canvas_sync_attempts SET repeats = repeats + 1, updated_at = now() WHERE id = $1
RETURNING {outcomes.COLUMNS}
"""

_CONCLUDE = f"""
WITH logged AS (
    INSERT INTO canvas_sync_log (id, attempt_id, number, finished_at, canvas_response_status, error)
    SELECT $10, id, attempts, now(), $5::int, $4::text FROM canvas_sync_attempts
    WHERE id = $1 AND status = 'pending'
      AND coalesce($3::text, '') NOT IN ('superseded', 'cancelled', 'restored')
), forgotten AS ({candidates.FORGET})
UPDATE canvas_sync_attempts
SET status = $2, resolution = $3, last_error = $4,
    canvas_response_status = coalesce($5, canvas_response_status),
    next_attempt_at = clock_timestamp() + make_interval(secs => $6),
    strikes = strikes - $7::bool::int, created_resource_type = $8, created_resource_id = $9,
    finished_at = CASE WHEN $2 <> 'pending' THEN clock_timestamp() END, updated_at = now(),
    candidates = $11,
    -- An erasure during the attempt must not be undone.
    refusal = CASE WHEN event IS NOT NULL THEN $12::bytea END,
    subjects = CASE WHEN event IS NOT NULL THEN ARRAY (SELECT DISTINCT unnest(subjects || $13)) END
WHERE id = $1
RETURNING {outcomes.COLUMNS}
"""


class Disposition(NamedTuple):
    """How an attempt leaves its row."""

    status: Status
    resolution: str | None = None
    error: str | None = None
    canvas_status: int | None = None
    delay: float = 0
    forgiven: bool = False  # The attempt does not count towards abandoning the row.
    created_type: str | None = None
    created_id: str | None = None
    candidates: Sequence[Resource] = ()
    refusal: Refusal | None = None
    patient_ids: Collection[str] = ()  # Whom the attempt has found that it concerns.


@dataclass(frozen=True, slots=True)
class LedgerRow:
    id: str
    key: str
    state_name: str | None
    summary: RowSummary
    strikes: int
    due_in: float
    must_recheck: bool
    may_have_created: bool
    created_id: str | None
    correlation_id: str | None
    resource_type: str | None = None
    content_hash: str | None = None
    footprint: Sequence[str] = ()
    candidates: Sequence[str] = ()
    create_age: float | None = None  # The seconds since a create that got no answer.
    attempt_age: float | None = None  # At most the seconds since its last attempt, if it had one.

    def opposes(self, key: str, state_name: str | None) -> bool:
        """A general update that has set `active` is the opposite of an archiving, too."""
        has_set_it = state_name in self.footprint and self.summary.status is Status.SUCCEEDED
        return (
            state_name is not None
            and (self.state_name == state_name or has_set_it)
            and self.key != key
        )

    @property
    def touched(self) -> Sequence[str]:
        return [self.state_name] if self.state_name else self.footprint


def event_context(row_id: str) -> str:
    return context_of("event", row_id)


async def of_resource(connection: Connection, lease_key: str) -> list[LedgerRow]:
    return [
        LedgerRow(
            row["id"],
            row["idempotency_key"],
            row["state_name"],
            RowSummary(
                Status(row["status"]),
                Rank(row["occurred_at"], row["arrived_at"]),
                tuple(row["event_ids"]),
                row["finished_at"],
                sets_state=row["state_name"] is not None,
                resolution=row["resolution"],
                is_general=row["content_hash"] is not None,
            ),
            row["strikes"],
            row["due_in"],
            row["must_recheck"],
            row["may_have_created"],
            row["created_resource_id"],
            row["correlation_id"],
            row["target_resource_type"],
            row["content_hash"].hex if row["content_hash"] else None,
            row["footprint"] or (),
            row["candidates"] or (),
            row["create_age"],
            row["attempt_age"],
        )
        for row in await connection.fetch(_SIBLINGS, lease_key)
    ]


async def insert(connection: Connection, keyring: Keyring, delivery: Delivery, rank: Rank) -> str:
    intent, row_id = delivery.intent, new_id()
    key = intent.request_key and intent.request_key.encode(errors="replace")
    inserted = await connection.fetchval(
        _INSERT,
        *(row_id, intent.key, intent.event_name, intent.resource_type, intent.resource_id),
        *(intent.lease_key, intent.state_name, _seal(keyring, delivery, row_id), *rank),
        *([delivery.event_id], logs.correlation_id.get(), delivery.subjects),
        *(intent.content_hash, list(intent.footprint) or None),
        key and keyring.encrypt(key, context_of("request_key", row_id)),
    )
    if not inserted:
        # The caller found no such row under its resource's lock, so it is another resource's.
        raise KeyTakenError(f"an earlier event gave {intent.key} another target or content")
    return row_id


async def update(
    connection: Connection, keyring: Keyring, row: LedgerRow, delivery: Delivery, after: RowSummary
) -> None:
    """Store the row as `rules.admit` left it after another event for its key."""
    if after.rank != row.summary.rank:
        event, correlation_id = _seal(keyring, delivery, row.id), logs.correlation_id.get()
        await connection.execute(
            _REPLACE_EVENT, row.id, event, *after.rank, correlation_id, delivery.subjects
        )
    await connection.execute(_REMEMBER_EVENT_IDS, row.id, after.event_ids)
    if after.status != row.summary.status:
        await reopen(connection, row.id)


async def reopen(connection: Connection, row_id: str, *, told_to_create: bool = False) -> None:
    await connection.execute(_REOPEN, row_id, told_to_create)


async def bring_forward(connection: Connection, row_id: str, *, recheck: bool = False) -> None:
    await connection.execute(_BRING_FORWARD, row_id, recheck)


async def put_off(connection: Connection, row_id: str, seconds: float) -> None:
    await connection.execute(_PUT_OFF, row_id, seconds)


async def count_attempt(connection: Connection, row_id: str) -> Row:
    """Gives the count, the content that the attempt needs, and when a backup was last restored."""
    (row,) = await connection.fetch(_COUNT_ATTEMPT, row_id)
    return row


async def count_repeat(connection: Connection, row_id: str) -> list[Row]:
    return await connection.fetch(_COUNT_REPEAT, row_id)


async def mark_create(
    connection: Connection, row_id: str, sealed_notes: bytes | None = None
) -> None:
    await connection.execute(_MARK_CREATE, row_id, sealed_notes)


async def keep_notes(connection: Connection, row_id: str, sealed_notes: bytes) -> None:
    await connection.execute(_KEEP_NOTES, row_id, sealed_notes)


async def note_create_answered(
    connection: Connection, row_id: str, *, may_exist: bool, told_to_create: bool
) -> None:
    await connection.execute(_NOTE_CREATE_ANSWERED, row_id, may_exist, told_to_create)


async def conclude(
    core: Core, connection: Connection, row_id: str, ended: Disposition
) -> list[Row]:
    """Gives the row, with the columns of its outcome."""
    words = ended.refusal and json.dumps(ended.refusal._asdict()).encode()
    candidate_ids = [str(record["id"]) for record in ended.candidates]
    stored = await connection.fetch(
        *(
            _CONCLUDE,
            row_id,
            *ended[:8],
            new_id(),
            candidate_ids or None,
        ),
        core.keyring.encrypt(words, context_of("refusal", row_id)) if words else None,
        [core.hasher.patient(patient_id) for patient_id in ended.patient_ids],
    )
    await candidates.keep(core, connection, row_id, ended.candidates)
    return stored


def _seal(keyring: Keyring, delivery: Delivery, row_id: str) -> bytes:
    return keyring.encrypt(delivery.message.body.encode(errors="replace"), event_context(row_id))

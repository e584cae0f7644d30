"""Events that are stored and owed to the bus, or to a queue.

    pending ──> published
       │  └───> unconfirmed ──> published   (our own worker must say that it has seen the event)
       └──────> parked ──> pending          (by an operator's retry)

A row's state changes often and its payload never, so they live in separate tables.
"""

from collections.abc import Iterable, Sequence
from enum import StrEnum
from typing import NamedTuple

from sqlalchemy import ARRAY, Boolean, Column, Index, LargeBinary, Table, Uuid, text

from bridge.core.crypto.encryption import Keyring
from bridge.core.db.database import Connection, Database
from bridge.core.db.schema import counter, metadata, one_of, operational, subjects, timestamp
from bridge.core.formats.ids import new_id
from bridge.core.telemetry import logs, tracing

# A feature that keeps its events' details itself gives them a destination such as `bus:canvas`.
BUS = "bus"
ERASE_UNPUBLISHED = "status = 'erased', lease_token = NULL, last_error = NULL"
KEEP_INDEX = """
UPDATE outbox SET former_subjects = ARRAY (
    SELECT unnest(subjects) FROM outbox_payloads WHERE outbox_id = id
    UNION SELECT unnest($2::uuid[])
) WHERE id = ANY ($1)
"""


class OutboxStatus(StrEnum):
    PENDING = "pending"
    UNCONFIRMED = "unconfirmed"
    PUBLISHED = "published"
    PARKED = "parked"
    ERASED = "erased"  # The person's data was erased before it was published.


outbox = Table(
    "outbox",
    metadata,
    Column("id", Uuid, primary_key=True),
    timestamp("created_at"),
    operational("destination", nullable=False, server_default=BUS),
    operational("source", nullable=False),
    operational("detail_type", nullable=False),
    operational("correlation_id"),
    Column("awaits_receipt", Boolean, nullable=False),
    operational("status", nullable=False, server_default=OutboxStatus.PENDING.value),
    counter("attempts"),
    # The attempts that count towards parking: those that met an outage do not.
    counter("strikes"),
    # A claim moves this to the end of its lease, so a dead relay's rows simply fall due again.
    timestamp("next_attempt_at"),
    Column("lease_token", Uuid),
    timestamp("published_at", nullable=True),
    operational("bus_event_id"),
    operational("last_error"),
    # Its payload's index, once the payload is removed: the event may still be on a queue.
    Column("former_subjects", ARRAY(Uuid)),
    one_of("outbox", "status", OutboxStatus),
    Index(
        "outbox_due",
        "destination",
        "next_attempt_at",
        postgresql_where=text("status IN ('pending', 'unconfirmed')"),
    ),
    Index("outbox_newest", "created_at", "id"),
    Index("outbox_correlation_id", "correlation_id"),
    Index("outbox_newest_of_type", "detail_type", "created_at", "id"),
    Index(
        "outbox_newest_of_source",
        "source",
        "created_at",
        "id",
        postgresql_where=text("source <> 'canvas'"),
    ),
    # For the backlog's age. The test of `published_at` keeps the planner from using these indexes
    # for the relay's claim.
    Index(
        "outbox_unsent",
        "created_at",
        postgresql_where=text("status = 'pending' AND published_at IS NULL"),
    ),
    Index(
        "outbox_unreceived",
        "created_at",
        postgresql_where=text("status IN ('pending', 'unconfirmed') AND published_at IS NOT NULL"),
    ),
    Index("outbox_parked", "created_at", "id", postgresql_where=text("status = 'parked'")),
    Index("outbox_published_at", "published_at", postgresql_where=text("published_at IS NOT NULL")),
)

outbox_payloads = Table(
    "outbox_payloads",
    metadata,
    Column("outbox_id", Uuid, primary_key=True),
    Column("payload", LargeBinary, nullable=False),
    subjects(),
    Index("outbox_payloads_subjects", "subjects", postgresql_using="gin"),
)


class SealedEvent(NamedTuple):
    """An event ready to store, field for field as the type `sealed_event`."""

    id: str
    source: str
    detail_type: str
    correlation_id: str | None
    awaits_receipt: bool
    payload: bytes | None  # None if its feature keeps the detail.
    subjects: str  # Joined by commas, which costs the driver far less than an array.


def seal(
    keyring: Keyring,
    source: str,
    detail_type: str,
    detail: str | None,
    subjects: Iterable[str],
    *,
    outbox_id: str | None = None,
    awaits_receipt: bool = False,
) -> SealedEvent:
    """`detail` is an ASCII JSON object, as `jsontext.dumps` writes it.

    With None the feature keeps the detail itself, and a payload is stored only to carry a trace.
    """
    outbox_id, payload = outbox_id or new_id(), None
    if detail is not None or tracing.spans:
        stamped = tracing.stamped("{}" if detail is None else detail)
        payload = keyring.encrypt(stamped.encode("ascii"), payload_context(outbox_id))
    correlation_id = logs.correlation_id.get()
    return SealedEvent(
        outbox_id, source, detail_type, correlation_id, awaits_receipt, payload, ",".join(subjects)
    )


def payload_context(outbox_id: str) -> str:
    return f"outbox_payloads.payload:{outbox_id}"


def subjects_of_event(outbox_id: str) -> str:
    """SQL: an array of the people whom that event concerns, even if it has been erased."""
    return f"""coalesce(
        (SELECT subjects FROM outbox_payloads AS kept WHERE kept.outbox_id = {outbox_id}),
        (SELECT former_subjects FROM outbox WHERE outbox.id = {outbox_id})
    )"""


def is_unpublished(outbox_id: str) -> str:
    """SQL: that event has not been published yet. A job has the id of the event that it ends in."""
    return f"""(
        coalesce((SELECT status NOT IN ('published', 'erased') FROM outbox WHERE id = {outbox_id}),
                 (SELECT status <> 'done' FROM jobs WHERE id = {outbox_id}), false)
    )"""


def insert_events(condition: str = "true", destination: str = BUS) -> str:
    """Common table expressions that store the events in $1 for which `condition` holds.

    A feature puts these in its own statement, so its rows and its events commit together.
    """
    return f"""
sealed_events AS (
    SELECT * FROM unnest($1::sealed_event[]) WHERE {condition}
), stored_events AS (
    INSERT INTO outbox (id, destination, source, detail_type, correlation_id, awaits_receipt)
    SELECT id, '{destination}', source, detail_type, correlation_id, awaits_receipt
    FROM sealed_events
), stored_payloads AS (
    INSERT INTO outbox_payloads (outbox_id, payload, subjects)
    SELECT id, payload, string_to_array(subjects, ',')::uuid[] FROM sealed_events
    WHERE payload IS NOT NULL
)"""


_CONFIRM = """
UPDATE outbox
SET status = 'published', published_at = coalesce(published_at, now()),
    lease_token = NULL, last_error = NULL
WHERE id = $1 AND awaits_receipt AND status <> 'published'
"""

_RETRY = """
UPDATE outbox SET status = 'pending', strikes = 0, next_attempt_at = now(), lease_token = NULL
WHERE id = $1 AND status = 'parked'
RETURNING id
"""


async def add(
    connection: Connection, events: Sequence[SealedEvent], destination: str = BUS
) -> None:
    await connection.execute(f"WITH {insert_events(destination=destination)} SELECT", events)


async def correlation_id_of(database: Database, outbox_id: str) -> str | None:
    row = await database.fetch_one("SELECT correlation_id FROM outbox WHERE id = $1", outbox_id)
    return row["correlation_id"] if row else None


async def confirm_receipt(database: Database, outbox_id: str) -> None:
    """Record that the event came through bus, rule and queue, and is safe with its consumer."""
    await database.fetch(_CONFIRM, outbox_id)


async def retry(connection: Connection, outbox_id: str) -> bool:
    """Give a parked row a fresh set of attempts. False if it is not parked."""
    return await connection.fetchval(_RETRY, outbox_id) is not None

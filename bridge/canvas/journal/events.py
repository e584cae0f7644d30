"""Stores each event once, and puts its `detail` together again for the relay and the feed."""

import json
from collections.abc import Collection
from contextlib import suppress
from typing import Any, NamedTuple

from bridge.canvas.compression import compress, decompress
from bridge.canvas.ingress.tables import capture_context
from bridge.canvas.journal.envelope import BEFORE_RESOURCE, Envelope, Sighting, with_resource
from bridge.canvas.journal.rule import Told
from bridge.core.crypto.encryption import CorruptCiphertextError, Keyring, UnknownKeyError
from bridge.core.db.database import Connection, Row
from bridge.core.errors import BridgeError
from bridge.core.formats import jsontext
from bridge.core.services import Core

FEED = "canvas feed"  # What the journal wakes after each commit.

# The outbox's destinations. A relay of the release before the journal claims neither.
TO_JOURNAL = "bus:journal"  # A full webhook that has not met the rule yet.
TO_BUS = "bus:canvas"

# An event whose capture has been erased is gone too. Only a body that is needed is fetched.
_LOAD = """
SELECT event.id::text, envelope, capture_id::text, resource_start, resource_end, body_size,
       CASE WHEN resource_start IS NOT NULL THEN coalesce(resource, raw_body) END AS content
FROM canvas_events AS event LEFT JOIN LATERAL (
    SELECT raw_body, body_size FROM canvas_webhook_events WHERE id = capture_id LIMIT 1
) AS capture ON true
WHERE event.id = ANY ($1) AND envelope IS NOT NULL AND (capture_id IS NULL OR raw_body IS NOT NULL)
"""

_RESOURCE = """
SELECT 'canvas_events' AS kept_in, resource FROM canvas_events
WHERE id = $1 AND resource IS NOT NULL AND resource_start IS NULL
UNION ALL
SELECT 'canvas_fetched_resources', resource FROM canvas_fetched_resources WHERE outbox_id = $1
"""

# What a webhook and its replays have published. The release before the journal left no event row.
_EARLIER = """
SELECT sent.id::text, state_hash, envelope FROM (
    SELECT dispatched_outbox_id FROM canvas_webhook_events WHERE id = $1
    UNION ALL
    SELECT dispatched_outbox_id FROM canvas_webhook_replays WHERE webhook_event_id = $1
) AS sent (id) LEFT JOIN canvas_events AS event USING (id)
WHERE position IS NOT NULL OR EXISTS (SELECT FROM outbox WHERE id = sent.id AND destination = 'bus')
ORDER BY sent.id LIMIT 1
"""


class EventRow(NamedTuple):
    """Field for field as the type `canvas_event_row`."""

    id: str
    is_in_feed: bool
    state_hash: str
    size: int
    capture_id: str | None
    resource_start: int | None
    resource_end: int | None
    detail_type: str
    patient_id: str | None
    envelope: bytes
    resource: bytes | None
    subjects: str


def seal(
    core: Core, sighting: Sighting, envelope: Envelope, patient_id: str | None, is_in_feed: bool
) -> EventRow:
    def sealed(column: str, text: str) -> bytes:
        return core.keyring.encrypt(compress(text.encode()), _context(column, sighting.outbox_id))

    source = sighting.webhook.resource_source
    resource = sealed("resource", source) if source and not sighting.capture_id else None
    subjects = sighting.subjects | ({core.hasher.patient(patient_id)} if patient_id else set())
    is_spliced = envelope.stored.endswith(BEFORE_RESOURCE)
    start, end = (sighting.span or (0, None)) if is_spliced else (None, None)
    return EventRow(
        id=sighting.outbox_id,
        is_in_feed=is_in_feed,
        state_hash=sighting.seen.state.state_hash,
        size=len(envelope.detail),
        capture_id=sighting.capture_id,
        resource_start=start,
        resource_end=end,
        detail_type=envelope.detail_type,
        patient_id=patient_id,
        envelope=sealed("envelope", envelope.stored),
        resource=resource,
        subjects=",".join(subjects),
    )


def insert(rows: str, now: str) -> str:
    """SQL that stores the events in the parameter `rows`.

    The caller holds the journal's lock, so positions rise in the order of commits and a reader of
    the feed passes over none. They follow the clock, so none is used again after a restore.
    """
    return f"""
INSERT INTO canvas_events (
    id, position, state_hash, size, capture_id, resource_start, resource_end, detail_type,
    patient_id, envelope, resource, subjects
)
SELECT id, CASE WHEN is_in_feed THEN ordinality + (SELECT greatest(
           {now},
           (SELECT max(position) FROM canvas_events), (SELECT expired_through FROM canvas_feed)
       )) END,
       state_hash, size, capture_id, resource_start, resource_end, detail_type, patient_id,
       envelope, resource, string_to_array(nullif(subjects, ''), ',')::uuid[]
FROM unnest({rows}::canvas_event_row[]) WITH ORDINALITY
"""


async def load_details(core: Core, ids: Collection[str]) -> dict[str, str | BridgeError]:
    """Each event's `detail`, or why it does not open. One that has been removed is left out."""
    details: dict[str, str | BridgeError] = {}
    for row in await core.database.fetch(_LOAD, list(ids)):
        try:
            details[row["id"]] = _detail(core.keyring, row)
        except (UnknownKeyError, CorruptCiphertextError) as error:
            details[row["id"]] = error
    return details


async def load_resource(core: Core, outbox_id: str) -> str | None:
    """What an event's `resourceUrl` serves, if we read the resource from Canvas."""
    row = await core.database.fetch_one(_RESOURCE, outbox_id)
    if row is None:
        return None
    return _opened(core.keyring, row["resource"], f"{row['kept_in']}.resource:{outbox_id}")


async def told_under(
    keyring: Keyring, connection: Connection, event_id: str, action: str
) -> Told | None:
    """The first event that went out under a webhook's id."""
    row = await connection.fetchrow(_EARLIER, event_id)
    if row is None:
        return None
    # An error here would fail the whole batch each time, and stop every webhook behind the replay.
    detail = open_envelope(keyring, row["id"], row["envelope"])
    if detail is None:
        return Told(event_id, action, 0, None)
    return Told(event_id, action, detail["version"], row["state_hash"].hex, detail["changedFields"])


def open_envelope(keyring: Keyring, event_id: str, sealed: bytes | None) -> dict[str, Any] | None:
    """An event's detail without its resource. None if it has been removed, or does not open."""
    with suppress(UnknownKeyError, CorruptCiphertextError):
        if sealed:
            text = _opened(keyring, sealed, _context("envelope", event_id))
            whole = with_resource(text, "null") if text.endswith(BEFORE_RESOURCE) else text
            return dict(json.loads(whole))
    return None


def _detail(keyring: Keyring, row: Row) -> str:
    head = _opened(keyring, row["envelope"], _context("envelope", row["id"]))
    if row["content"] is None:
        return head
    if row["capture_id"] is None:
        return with_resource(
            head, _opened(keyring, row["content"], _context("resource", row["id"]))
        )
    stored = keyring.decrypt(row["content"], capture_context("raw_body", row["capture_id"]))
    body = decompress(stored, row["body_size"])
    if row["resource_end"] is None:  # Its text was not in the body letter for letter.
        return with_resource(head, jsontext.parse_object(body).sources["resource"])
    return with_resource(head, body[row["resource_start"] : row["resource_end"]].decode())


def _opened(keyring: Keyring, sealed: bytes, context: str) -> str:
    return decompress(keyring.decrypt(sealed, context)).decode()


def _context(column: str, event_id: str) -> str:
    return f"canvas_events.{column}:{event_id}"

"""Reads and writes what is known of each resource. It decides nothing."""

import json
from collections.abc import Collection, Mapping
from datetime import datetime
from typing import NamedTuple

from bridge.canvas.journal.rule import Known, Told
from bridge.canvas.journal.state import State
from bridge.canvas.resource_types import lifecycle_of
from bridge.core.db.database import Connection, Database, Row
from bridge.core.formats.times import from_microseconds, microseconds

ResourceKey = tuple[str, str]  # Its type and id.


class StateRow(NamedTuple):
    """Field for field as the type `canvas_state_row`."""

    resource_type: str
    resource_id: str
    state_hash: str
    status_action: str | None
    opened: bool
    published: bool
    announced: bool
    reconciled_event_id: str | None
    reconciled_action: str | None
    reconciled_at: datetime | None
    reconciled_opening_id: str | None
    as_of: int
    version: int
    announced_action: str | None
    announced_at: int
    member_hashes: str | None
    patient_id: str | None
    reconciled: str | None


_LOAD = """
SELECT known.* FROM unnest($1::text[], $2::text[]) AS wanted (type, id), LATERAL (
    SELECT * FROM canvas_resource_states WHERE (resource_type, resource_id) = (type, id) LIMIT 1
) AS known
"""

_COLUMNS = [*StateRow._fields, "recorded_at", "journaled_at"]


def upsert(rows: str) -> str:
    """SQL that stores the `rows_of` in that parameter."""
    return f"""
INSERT INTO canvas_resource_states ({", ".join(_COLUMNS)})
SELECT *, statement_timestamp(), statement_timestamp() FROM unnest({rows}::canvas_state_row[])
ORDER BY resource_type, resource_id
ON CONFLICT (resource_type, resource_id) DO UPDATE
SET {", ".join(f"{name} = excluded.{name}" for name in _COLUMNS[2:])}
"""


async def now(database: Database) -> int:
    """The one clock that all reads are dated by. Take it before asking Canvas."""
    (row,) = await database.fetch("SELECT clock_timestamp()")
    return microseconds(row[0])


async def load(
    source: Connection | Database, keys: Collection[ResourceKey]
) -> dict[ResourceKey, Known]:
    rows = await source.fetch(_LOAD, [key[0] for key in keys], [key[1] for key in keys])
    found = {(row["resource_type"], row["resource_id"]): _known(row) for row in rows}
    return {key: found.get(key, Known()) for key in keys}


def rows_of(changed: Mapping[ResourceKey, Known]) -> list[StateRow]:
    return [_row(key, known) for key, known in changed.items()]


def _known(row: Row) -> Known:
    recorded_at = microseconds(row["recorded_at"])
    state = State(row["state_hash"].hex, row["status_action"], None, row["patient_id"])
    reconciled = tuple(Told(*each) for each in json.loads(row["reconciled"] or "[]"))
    shared = Known(state, recorded_at=recorded_at, published=row["published"], opened=row["opened"])
    if row["journaled_at"] != row["recorded_at"]:
        return _from_before_the_journal(row, shared._replace(reconciled=reconciled))
    if row["member_hashes"] is not None:
        state = state._replace(members={m[8:]: m[:8] for m in row["member_hashes"].split()})
    return shared._replace(
        state=state,
        as_of=row["as_of"],
        version=row["version"],
        announced=row["announced_action"],
        announced_at=row["announced_at"],
        reconciled=reconciled,
    )


def _from_before_the_journal(row: Row, known: Known) -> Known:
    """Such a row has one time, and names at most two reconciled events."""
    at, opening = known.recorded_at, lifecycle_of(row["resource_type"]).opening
    version = max(at, row["version"] or 0)
    events = {}
    if row["reconciled_opening_id"] and opening:
        events[row["reconciled_opening_id"]] = (opening, 0, None, None, 0)
    if row["reconciled_event_id"] and row["reconciled_at"]:
        found_at, state_hash = microseconds(row["reconciled_at"]), row["state_hash"].hex
        events[row["reconciled_event_id"]] = (
            *(row["reconciled_action"], version, state_hash, None, found_at),
        )
    told = {str(key): Told(str(key), *rest) for key, rest in events.items()}
    return known._replace(
        as_of=at,
        version=version,
        announced=row["status_action"] if row["announced"] else None,
        announced_at=at,
        reconciled=tuple((told | {each.event_id: each for each in known.reconciled}).values()),
    )


def _row(key: ResourceKey, known: Known) -> StateRow:
    assert known.state is not None, "only what has been seen is stored"
    state_hash, status, members, patient_id, _ = known.state
    lifecycle = lifecycle_of(key[0])
    last = next((each for each in known.reconciled[-1:] if each.state_hash == state_hash), None)
    openings = [each.event_id for each in known.reconciled if each.action == lifecycle.opening]
    return StateRow(
        *(*key, state_hash, status, known.opened, known.published),
        announced=status is not None and status == known.announced,
        reconciled_event_id=last.event_id if last else None,
        reconciled_action=last.action if last else None,
        reconciled_at=from_microseconds(last.found_at or 0) if last else None,
        reconciled_opening_id=openings[-1] if openings and lifecycle.acted_on_once else None,
        as_of=known.as_of,
        version=known.version,
        announced_action=known.announced,
        announced_at=known.announced_at,
        member_hashes=None if members is None else " ".join(h + n for n, h in members.items()),
        patient_id=patient_id,
        reconciled=json.dumps(known.reconciled) if known.reconciled else None,
    )

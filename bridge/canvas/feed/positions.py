"""Finds the events that follow a cursor. No query's cost grows with the number of events.

A cursor is an event's position. Positions rise in the order of commits, so once the head has been
read, no event can still appear at or below it.
"""

from fnmatch import fnmatchcase
from typing import NamedTuple

from bridge.canvas.feed.contracts import FeedGapError
from bridge.canvas.feed.query import FeedQuery
from bridge.core.db.database import Connection, Row

_BOUNDS = """
SELECT expired_through,
    greatest(expired_through, (SELECT max(position) FROM canvas_events)),
    greatest(expired_through, (SELECT max(position) FROM canvas_events WHERE position <= $1))
FROM (SELECT coalesce(max(expired_through), 0) AS expired_through FROM canvas_feed) AS feed
"""

# One probe of the index for each type, where DISTINCT would read all of it.
_TYPES = """
WITH RECURSIVE types (name) AS (
    SELECT min(detail_type) FROM canvas_events WHERE position IS NOT NULL
    UNION ALL
    SELECT (
        SELECT min(detail_type) FROM canvas_events WHERE position IS NOT NULL AND detail_type > name
    )
    FROM types WHERE name IS NOT NULL
)
SELECT name FROM types WHERE name IS NOT NULL
"""

# Nothing is found once retention has passed the cursor, as what is left would have a gap.
_KEPT = """
SELECT id::text, position, detail_type, size FROM canvas_events
WHERE envelope IS NOT NULL AND position <= $2
    AND NOT EXISTS (SELECT FROM canvas_feed WHERE expired_through > $1)
"""


def _following(column: str, value: str) -> str:
    """Given `column = value`, Postgres may walk all positions in the hope of early matches, and
    read the whole table for a rare value. Only the column's own index has the order asked here."""
    return f"""{_KEPT} AND ({column}, position) > ({value}, $1) AND {column} <= {value}"""


_OF_ALL = f"{_KEPT} AND position > $1 ORDER BY position LIMIT $3"
_OF_TYPES = f"""
SELECT event.* FROM unnest($4::text[]) AS wanted, LATERAL (
    {_following("detail_type", "wanted")} ORDER BY detail_type, position LIMIT $3
) AS event
ORDER BY position LIMIT $3
"""
_OF_PATIENT = f"""
{_following("patient_id", "$5")} AND ($4::text[] IS NULL OR detail_type = ANY ($4))
ORDER BY patient_id, position LIMIT $3
"""


class FeedBounds(NamedTuple):
    expired_through: int
    head: int
    # The highest cursor that the feed can honour, up to the one that was asked about.
    nearest: int


async def read_bounds(connection: Connection, after: int | None = None) -> FeedBounds:
    (row,) = await connection.fetch(_BOUNDS, after or 0)
    return FeedBounds(*row)


def check_cursor(after: int, bounds: FeedBounds) -> None:
    if after < bounds.expired_through:
        cause = "retention has removed events that followed this cursor"
        raise FeedGapError(410, "cursor_expired", cause, bounds.expired_through)
    if after != bounds.nearest:
        cause = "this feed has no such cursor: it is another bridge's, or a backup was restored"
        raise FeedGapError(410, "cursor_unknown", cause, bounds.nearest)


async def find_events(connection: Connection, query: FeedQuery, after: int, head: int) -> list[Row]:
    """Up to `query.limit` events that match, oldest first. Erased ones are left out."""
    if after == head:
        return []
    types = await _matching_types(connection, query.types) if query.types else None
    if query.patient:
        return await connection.fetch(_OF_PATIENT, after, head, query.limit, types, query.patient)
    if types is not None:
        return await connection.fetch(_OF_TYPES, after, head, query.limit, types)
    return await connection.fetch(_OF_ALL, after, head, query.limit)


async def _matching_types(connection: Connection, patterns: tuple[str, ...]) -> list[str] | None:
    """None if all match: reading each type apart and merging them would be wasted work."""
    known = [row["name"] for row in await connection.fetch(_TYPES)]
    matching = [name for name in known if any(fnmatchcase(name, each) for each in patterns)]
    return None if matching == known else matching

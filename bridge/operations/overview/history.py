"""The last 24 hours: counted a minute at a time, and shown five at a time."""

from bridge.core.db.database import Database
from bridge.core.declarations.status import TrafficQuery
from bridge.core.services import Core
from bridge.operations.overview import tables  # noqa: F401 (declares them)
from bridge.operations.overview.backlog import backlogs
from bridge.operations.overview.models import Point

MINUTES_PER_RUN = 30

# A minute is counted again until the next has ended, because its rows can commit or fail late.
_UNSETTLED = """
SELECT start FROM generate_series(
    date_trunc('minute', now()), now() - interval '24 hours', interval '-1 minute'
) AS start
EXCEPT SELECT start FROM traffic_minutes WHERE counted_at > start + interval '2 minutes'
ORDER BY start DESC LIMIT $1
"""

_STORE = """
INSERT INTO traffic_minutes AS old (start, received, failed, backlog_age_seconds)
SELECT $1::timestamptz, {received}, {failed}, $2
ON CONFLICT (start) DO UPDATE
SET counted_at = now(), received = excluded.received, failed = excluded.failed,
    backlog_age_seconds = greatest(old.backlog_age_seconds, excluded.backlog_age_seconds)
"""

_PRUNE = "DELETE FROM traffic_minutes WHERE start < now() - interval '25 hours'"

_POINTS = """
SELECT start, coalesce(received, 0) AS received, coalesce(failed, 0) AS failed,
       coalesce(age, 0) AS backlog_age_seconds
FROM date_bin('5 minutes', now(), 'epoch') AS newest,
     generate_series(newest - interval '23 hours 55 minutes', newest, '5 minutes') AS start
LEFT JOIN (
    SELECT date_bin('5 minutes', start, 'epoch') AS start, sum(received) AS received,
           sum(failed) AS failed, max(backlog_age_seconds) AS age
    FROM traffic_minutes GROUP BY 1
) AS counted USING (start)
ORDER BY start
"""


async def keep_history(core: Core) -> None:
    """Count the present minute, and the newest of any that were missed."""
    database, traffic = core.database, core.features.traffic
    count = _STORE.format(
        received=" + ".join(_in_minute(each, each.received) for each in traffic),
        failed=" + ".join(_in_minute(each, each.failed) for each in traffic),
    )
    age = max(backlog.oldest_seconds or 0 for backlog in await backlogs(core))
    present, *earlier = await database.fetch(_UNSETTLED, MINUTES_PER_RUN)
    await database.fetch(count, present["start"], age)
    for minute in earlier:
        await database.fetch(count, minute["start"], 0)
    await database.fetch(_PRUNE)


def _in_minute(traffic: TrafficQuery, condition: str) -> str:
    during = f"{traffic.time} >= $1 AND {traffic.time} < $1 + interval '1 minute'"
    return f"(SELECT count(*) FROM {traffic.table} WHERE {during} AND ({condition}))"


async def history(database: Database) -> list[Point]:
    return [Point(**row) for row in await database.fetch(_POINTS)]

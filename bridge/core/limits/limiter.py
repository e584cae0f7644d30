"""Usage counters that all processes share."""

import time
from datetime import timedelta
from functools import partial
from itertools import accumulate
from typing import NamedTuple

from sqlalchemy import BigInteger, Column, Index, Table

from bridge.core.db.database import Database
from bridge.core.db.group_commit import GroupCommit
from bridge.core.db.schema import metadata, operational, timestamp

usage_windows = Table(
    "usage_windows",
    metadata,
    operational("key", primary_key=True),
    Column("used", BigInteger, nullable=False),
    timestamp("ends_at"),
    Index("usage_windows_ends_at", "ends_at"),
)

# At a rate that puts several turns into this time, a process reserves that much more than it needs,
# and spares the next turns a commit. What it has not used within a second is lost.
_SPARE_SECONDS = 0.01
_SPARE_KEPT_SECONDS = 1.0

# Keys are locked in order, so that two processes' batches cannot deadlock.
_ADD = """
INSERT INTO usage_windows AS current (key, used, ends_at)
SELECT key, sum(amount), now() + make_interval(secs => max(seconds))
FROM unnest($1::text[], $2::bigint[], $3::float8[]) AS charge (key, amount, seconds)
GROUP BY key ORDER BY key
ON CONFLICT (key) DO UPDATE SET
    used = excluded.used + CASE WHEN current.ends_at > now() THEN current.used ELSE 0 END,
    ends_at = CASE WHEN current.ends_at > now() THEN current.ends_at ELSE excluded.ends_at END
RETURNING key, used, extract(epoch FROM ends_at - now())::float8 AS seconds_left
"""

# Here `ends_at` is when the last turn that was handed out ends.
_TAKE_TURN = """
INSERT INTO usage_windows AS current (key, used, ends_at)
VALUES ($1, 0, clock_timestamp() + make_interval(secs => $2))
ON CONFLICT (key) DO UPDATE
SET ends_at = greatest(current.ends_at, clock_timestamp()) + make_interval(secs => $2)
RETURNING extract(epoch FROM ends_at - clock_timestamp())::float8 - $2 AS wait
"""

# A token bucket: `ends_at` is when it will be full again, and `used` whether this call got a token.
_TAKE_TOKEN = """
INSERT INTO usage_windows AS current (key, used, ends_at) VALUES ($1, 1, now() + $2::interval)
ON CONFLICT (key) DO UPDATE SET (used, ends_at) = (
    SELECT granted::int, greatest(current.ends_at, moment) + granted::int * $2
    FROM clock_timestamp() AS moment,
         LATERAL (SELECT current.ends_at <= moment + $3::interval AS granted) AS decision
)
RETURNING used, extract(epoch FROM ends_at - clock_timestamp() - $3)::float8 AS wait
"""

_FORGET_ENDED = """
DELETE FROM usage_windows WHERE key IN (
    SELECT key FROM usage_windows WHERE ends_at < now() LIMIT 1000 FOR UPDATE SKIP LOCKED
) RETURNING key
"""


class Usage(NamedTuple):
    used: int
    seconds_left: float


class _Charge(NamedTuple):
    key: str
    amount: int
    window_seconds: float


class Limiter:
    """Counts within a window that opens at a key's first use, or spaces uses out."""

    def __init__(self, database: Database, max_waiting: int) -> None:
        self._database = database
        self._max_waiting = max_waiting
        self._charges = GroupCommit(self._write, max_waiting)
        self._turns: dict[str, GroupCommit[float, float]] = {}
        self._spare: dict[str, tuple[float, float]] = {}  # From and until, by `time.monotonic`.

    async def add(self, key: str, amount: int, window_seconds: float) -> Usage:
        """Returns the key's usage up to and including this amount."""
        return await self._charges.submit(_Charge(key, amount, window_seconds))

    async def take_turn(self, key: str, per_second: float) -> float:
        """Seconds until the caller's turn. Turns are evenly spaced, first come first served."""
        now, (start, end) = time.monotonic(), self._spare.get(key, (0, 0))
        if start + 1 / per_second <= end and now < end + _SPARE_KEPT_SECONDS:
            self._spare[key] = start + 1 / per_second, end
            return max(start - now, 0.0)
        if key not in self._turns:
            self._turns[key] = GroupCommit(partial(self._reserve, key), self._max_waiting)
        return await self._turns[key].submit(1 / per_second)

    async def take_token(self, key: str, *, per_second: float, burst: int) -> float:
        """Zero if the key's bucket had a token. Otherwise, the seconds until it has one."""
        refill = timedelta(seconds=1 / per_second)
        (row,) = await self._database.fetch(_TAKE_TOKEN, key, refill, (burst - 1) * refill)
        return 0 if row["used"] else max(float(row["wait"]), 0.001)

    async def forget_ended(self) -> int:
        return len(await self._database.fetch(_FORGET_ENDED))

    async def _reserve(self, key: str, lengths: list[float]) -> list[float]:
        """Reserve time for all waiting callers at once: one by one, they would queue on one row."""
        spare = _SPARE_SECONDS if max(lengths) <= _SPARE_SECONDS / 2 else 0
        (row,) = await self._database.fetch(_TAKE_TURN, key, sum(lengths) + spare)
        start = time.monotonic() + row["wait"] + sum(lengths)
        self._spare[key] = start, start + spare
        return [max(wait, 0.0) for wait in accumulate(lengths[:-1], initial=float(row["wait"]))]

    async def _write(self, charges: list[_Charge]) -> list[Usage]:
        rows = await self._database.fetch(_ADD, *zip(*charges, strict=True))
        totals = {row["key"]: Usage(row["used"], row["seconds_left"]) for row in rows}
        usages = []
        for charge in reversed(charges):
            usage = totals[charge.key]
            usages.append(usage)
            totals[charge.key] = Usage(usage.used - charge.amount, usage.seconds_left)
        return usages[::-1]

"""Runs the jobs of one kind. Any number of runners can do so at once."""

import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from typing import Any

from bridge.core.crypto.encryption import CorruptCiphertextError, UnknownKeyError
from bridge.core.db.database import Connection, Database, Row
from bridge.core.db.group_commit import GroupCommit
from bridge.core.errors import BridgeError, UnavailableError, describe
from bridge.core.formats.ids import new_id
from bridge.core.services import Core
from bridge.core.telemetry import logs
from bridge.core.work.jobs import JobStatus, payload_context
from bridge.core.work.loops import Heartbeat, TaskPool
from bridge.core.work.retry import FailureKind, decide_retry
from bridge.core.work.wakeups import SharedLoop

JobRow = dict[str, Any]

_POLL_SECONDS = 0.2
_ALERT_POLL_SECONDS = 0.008  # In a steady stream, a job waits up to this long for its claim.
# For this long after a claim that found a job alone with its target, nobody looks again.
_ALONE_SECONDS = 1.0

_CLAIM = """
UPDATE jobs
SET lease_token = $2, next_attempt_at = now() + make_interval(secs => $3),
    attempts = attempts + 1, strikes = strikes + 1
WHERE id = ANY (ARRAY (
    SELECT id FROM jobs WHERE kind = $1 AND status = 'pending' AND next_attempt_at <= now()
    ORDER BY next_attempt_at LIMIT $4 FOR UPDATE SKIP LOCKED
))
RETURNING id::text, lease_token::text, correlation_id, payload, attempts, strikes, created_at,
    last_error, statement_timestamp() AS now, target_id IS NOT NULL AND NOT EXISTS (
        SELECT FROM jobs AS other
        WHERE target_id = jobs.target_id AND id <> jobs.id AND finished_at IS NULL
    ) AS is_alone
"""

_RENEW = """
UPDATE jobs SET next_attempt_at = now() + make_interval(secs => $3)
WHERE id = $1 AND lease_token = $2
"""

_FINISH = """
UPDATE jobs
SET status = 'done', lease_token = NULL, finished_at = now(), payload = NULL, subjects = NULL
WHERE id = $1 AND lease_token = $2 RETURNING true
"""

_SAME_TARGET = """
SELECT place, other.id::text, other.payload, other.correlation_id, other.created_at,
       other.last_error, statement_timestamp() AS now
FROM unnest($1::uuid[], $2::uuid[]) WITH ORDINALITY AS asked (job_id, token, place), LATERAL (
    SELECT * FROM jobs WHERE id = job_id AND lease_token = token LIMIT 1
) AS own, LATERAL (
    SELECT * FROM jobs WHERE target_id = own.target_id AND finished_at IS NULL
    ORDER BY id <> own.id, id LIMIT 100
) AS other
WHERE other.kind = own.kind ORDER BY other.id
"""

_PUT_BACK = """
UPDATE jobs
SET status = $3, lease_token = NULL, last_error = $4, strikes = strikes - $5::bool::int,
    next_attempt_at = now() + make_interval(secs => $6),
    finished_at = CASE WHEN $3 = 'parked' THEN now() END
WHERE id = $1 AND lease_token = $2
"""


class HoldJobError(BridgeError):
    """Not the job's fault, so it costs no attempt: an outage, or a rate limit."""

    def __init__(self, message: str, seconds: float | None = None) -> None:
        super().__init__(message)
        self.seconds = seconds


class ParkJobError(BridgeError):
    """Trying again would not help until a person has acted."""


class _LeaseLostError(BridgeError):
    pass


@dataclass(frozen=True, slots=True)
class Job:
    id: str
    payload: bytes
    _lease_token: str
    _database: Database
    _find_same_target: Callable[[], Awaitable[list[JobRow]]] | None = None

    async def with_same_target(self) -> list[JobRow]:
        """This job and the oldest unfinished ones of its kind and target, with the time `now`.
        Empty if it is no longer ours."""
        assert self._find_same_target, "only a job that a runner has claimed can tell"
        return await self._find_same_target()

    @asynccontextmanager
    async def finishing(self) -> AsyncIterator[Connection]:
        """The transaction for the job's results. Only one attempt at a job ever commits one."""
        async with self._database.transaction() as connection:
            if not await connection.fetchval(_FINISH, self.id, self._lease_token):
                raise _LeaseLostError("the job has passed to another runner")
            yield connection


class JobRunner:
    def __init__(
        self,
        core: Core,
        kind: str,
        work: Callable[[Job], Awaitable[None]],
        *,
        concurrency: int,
        ready: Callable[[], Awaitable[bool]] | None = None,
    ) -> None:
        """`work` ends in `job.finishing()`, or raises: any error but the two above is retried
        until attempts run out. While `ready` says no, nothing is claimed.

        A new job starts within two seconds, or at once after `core.wakeups.wake(kind)`."""
        self._core = core
        self._kind = kind
        self._work = work
        self._ready = ready
        self._policy = core.settings.retry_policy
        self._tasks = TaskPool(kind, concurrency)
        self._lookups = GroupCommit(self._look_up, concurrency)
        self.loop = SharedLoop(
            core.wakeups,
            kind,
            self._step,
            _POLL_SECONDS,
            tasks=self._tasks,
            alert_interval=_ALERT_POLL_SECONDS,
        )

    async def _step(self) -> bool:
        room = await self._tasks.free_slots()
        if self._ready and not await self._ready():
            return False
        lease_seconds = self._core.settings.lease_seconds
        rows = await self._core.database.fetch(_CLAIM, self._kind, new_id(), lease_seconds, room)
        for row in rows:
            self._tasks.spawn(self._attempt(row))
        return len(rows) == room

    async def _attempt(self, row: Row) -> None:
        database, seconds = self._core.database, self._core.settings.lease_seconds
        lease = (row["id"], row["lease_token"])
        with logs.correlated(row["correlation_id"]):
            try:
                async with Heartbeat(lambda: database.fetch(_RENEW, *lease, seconds), seconds / 3):
                    await self._work(self._open(row))
            except _LeaseLostError:
                logs.warning("job.lease_lost", job_id=row["id"], kind=self._kind)
            except Exception as error:
                await self._put_back(row, error)

    def _open(self, row: Row) -> Job:
        if self._policy.is_exhausted(row["strikes"] - 1):  # The claim has counted this attempt.
            raise ParkJobError("attempts ran out")
        if row["payload"] is None:
            raise ParkJobError("the payload is gone")
        payload = self._core.keyring.decrypt(row["payload"], payload_context(row["id"]))
        find = partial(self._with_same_target, row, time.monotonic())
        return Job(row["id"], payload, row["lease_token"], self._core.database, find)

    async def _with_same_target(self, claim: Row, claimed_at: float) -> list[JobRow]:
        since = time.monotonic() - claimed_at
        if claim["is_alone"] and since < _ALONE_SECONDS:
            return [dict(claim.items(), now=claim["now"] + timedelta(seconds=since))]
        return await self._lookups.submit((claim["id"], claim["lease_token"]))

    async def _look_up(self, leases: list[tuple[str, str]]) -> list[list[JobRow]]:
        found: list[list[JobRow]] = [[] for _ in leases]
        for row in await self._core.database.fetch(_SAME_TARGET, *zip(*leases, strict=True)):
            found[row["place"] - 1].append(dict(row))
        return found

    async def _put_back(self, row: Row, error: Exception) -> None:
        kind, failures = FailureKind.TRANSIENT, row["strikes"]
        if isinstance(error, ParkJobError | CorruptCiphertextError):
            kind = FailureKind.PERMANENT
        elif isinstance(error, HoldJobError | UnavailableError | UnknownKeyError):
            kind, failures = FailureKind.FORGIVEN, row["attempts"]
        asked = error.seconds if isinstance(error, HoldJobError) else None
        parked, delay, forgiven = decide_retry(self._policy, kind, failures, asked)
        status = JobStatus.PARKED if parked else JobStatus.PENDING
        await self._core.database.fetch(
            _PUT_BACK, row["id"], row["lease_token"], status, describe(error), forgiven, delay
        )
        names = {"job_id": row["id"], "kind": self._kind, "attempts": row["attempts"]}
        if parked or not isinstance(error, BridgeError):
            logs.error("job.parked" if parked else "job.crashed", error, **names)
        else:
            logs.warning("job.retrying", reason=describe(error), **names)

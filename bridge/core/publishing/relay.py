"""Ships the outbox rows of one destination. Any number of relays can run at once."""

import asyncio
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from typing import NamedTuple, Protocol

from bridge.core.aws.bus import Bus, Entry, Result, SendOutcome
from bridge.core.config.settings import CoreSettings
from bridge.core.crypto.encryption import CorruptCiphertextError, Keyring, UnknownKeyError
from bridge.core.db.database import Connection, Database, Row
from bridge.core.errors import BridgeError, UnavailableError, describe
from bridge.core.formats.ids import new_id
from bridge.core.formats.times import Clock
from bridge.core.publishing.bus_watch import BusWatch
from bridge.core.publishing.outbox import BUS, OutboxStatus, payload_context
from bridge.core.telemetry import logs, metrics, tracing
from bridge.core.work.breaker import Breaker
from bridge.core.work.loops import TaskPool
from bridge.core.work.retry import FailureKind, RetryDecision, RetryPolicy, decide_retry
from bridge.core.work.wakeups import SharedLoop, Wakeups

_BATCH_ROWS = 200
# A batch ends with the row that takes it past this, so large events cannot fill the memory.
_BATCH_BYTES = 2 * 2**20
_BATCHES_IN_FLIGHT = 3
_ROOM_SECONDS = 0.25
# One relay may die of anything. A row that was in hand at a second death may be the cause.
_SUSPECT_STRIKES = 2
_CLAIMED = "source, detail_type, correlation_id, awaits_receipt, status, attempts, strikes"
_PAYLOAD_SIZE = "(SELECT octet_length(payload) FROM outbox_payloads WHERE outbox_id = outbox.id)"
_WHILE_HELD = RetryPolicy(first_delay=0.2, max_delay=5, max_attempts=0, jitter=0.5)

# Claim by status, never by a cursor: rows commit out of id order, so a cursor would skip some.
# A suspect, whose last relay never settled it, is claimed alone, to cost no other row a strike.
_CLAIM = f"""
WITH due AS MATERIALIZED (
    SELECT id, {{size}} AS size, lease_token IS NOT NULL AND strikes >= $5 AS is_suspect
    FROM outbox
    WHERE destination = $4 AND status IN ('pending', 'unconfirmed') AND next_attempt_at <= now()
    ORDER BY next_attempt_at LIMIT $3 FOR UPDATE SKIP LOCKED
), weighed AS (
    SELECT id, sum(size) OVER so_far - size AS bytes_before,
           row_number() OVER so_far = 1 OR NOT bool_or(is_suspect) OVER so_far AS may_go
    FROM due WINDOW so_far AS (ROWS UNBOUNDED PRECEDING)
), claimed AS (
    UPDATE outbox
    SET lease_token = $1, next_attempt_at = now() + make_interval(secs => $2),
        attempts = attempts + 1, strikes = strikes + 1
    WHERE id = ANY (ARRAY (
        SELECT id FROM weighed WHERE may_go AND coalesce(bytes_before, 0) < {_BATCH_BYTES}
    ))
    RETURNING id, {_CLAIMED}
)
SELECT id::text, {_CLAIMED}, (SELECT sum(size) FROM due) AS bytes_due,
       (SELECT bool_or(is_suspect) FROM due) AS suspects_due,
       (SELECT payload FROM outbox_payloads WHERE outbox_id = claimed.id) AS payload
FROM claimed ORDER BY claimed.id
"""

# No join with the arrays: Postgres expects one row per token, and would pick a quadratic plan.
_SETTLE = """
UPDATE outbox
SET (lease_token, status, next_attempt_at, strikes, bus_event_id, published_at, last_error) = (
    SELECT NULL::uuid, ($3::text[])[n], now() + make_interval(secs => ($4::float8[])[n]),
           strikes - ($5::bool[])[n]::int, coalesce(($6::text[])[n], bus_event_id),
           CASE WHEN $6[n] IS NULL THEN published_at ELSE now() END, ($7::text[])[n]
    FROM array_position($2::uuid[], id) AS n
)
WHERE id = ANY ($2::uuid[]) AND lease_token = $1
RETURNING id::text
"""


# With a token in $6, the rows are claimed as they are added.
_ADD = f"""
INSERT INTO outbox AS old (
    id, source, detail_type, correlation_id, destination, awaits_receipt, lease_token, attempts,
    strikes, next_attempt_at
)
SELECT given.*, $5, false, $6, claims, claims, now() + make_interval(secs => claims * $7::float8)
FROM unnest($1::uuid[], $2::text[], $3::text[], $4::text[]) AS given,
     num_nonnulls($6::uuid) AS claims
ON CONFLICT (id) DO UPDATE
SET destination = $5, lease_token = $6, attempts = old.attempts + excluded.attempts,
    strikes = excluded.strikes, next_attempt_at = excluded.next_attempt_at
WHERE old.status = 'pending'
RETURNING id::text, {_CLAIMED}
"""

# Each detail, or why it does not open. One that is gone is left out.
Details = Mapping[str, str | BridgeError]


class PayloadStore(NamedTuple):
    """For a feature that keeps its events' details itself, and not in `outbox_payloads`."""

    size: str  # SQL for the bytes in the detail of the row `outbox`; NULL if it is gone.
    load: Callable[[list[str]], Awaitable[Details]]


class Publisher(Protocol):
    async def put(self, entries: list[Entry], seconds: float) -> list[Result]:
        """Send within `seconds`, and give every entry a result."""


class _Settlement(NamedTuple):
    id: str
    status: str
    delay: float
    forgiven: bool
    bus_event_id: str | None
    error: str | None


class Relay:
    def __init__(
        self,
        database: Database,
        wakeups: Wakeups,
        keyring: Keyring,
        publisher: Publisher,
        settings: CoreSettings,
        clock: Clock = time.monotonic,
        destination: str = BUS,
        payloads: PayloadStore | None = None,
    ) -> None:
        self._database = database
        self._keyring = keyring
        self._publisher = publisher
        self._destination = destination
        self._shown_as = shown_as = destination.partition(":")[0]
        self._payloads = payloads
        size = payloads.size if payloads else _PAYLOAD_SIZE
        self._claim_sql = _CLAIM.format(size=size)
        self._results = {
            outcome: metrics.outbox_results.labels(shown_as, outcome.name.lower())
            for outcome in SendOutcome
        }
        self._lease_seconds = settings.lease_seconds
        # Half a lease, so that a call is over before its rows can go to another relay.
        self._call_seconds = min(settings.lease_seconds / 2, 10)
        self._retry = settings.retry_policy
        self._republish = RetryPolicy(
            settings.receipt_timeout_seconds, 6 * 3600, settings.max_attempts
        )
        self._breaker = Breaker(_WHILE_HELD, clock)
        self._batches = TaskPool("relay", _BATCHES_IN_FLIGHT)
        self._watch = None
        if isinstance(publisher, Bus):  # Unlike a queue, a missing bus reports success.
            drain = self._batches.drain
            self._watch = BusWatch(
                database,
                publisher,
                self._call_seconds,
                drain,
                clock,
                f"destination = '{destination}' AND {size} IS NOT NULL",
            )
        name, interval = f"relay to {destination}", settings.relay_poll_seconds
        self.loop = SharedLoop(wakeups, name, self._step, interval, tasks=self._batches)

    async def tick(self) -> Counter[str]:
        """Ship one batch now, and count its rows by the status that they are left in."""
        await self._check_bus()
        token = new_id()
        return await self._ship(token, await self._claim(token))

    async def wait_for_room(self) -> None:
        """Wait briefly for a batch in flight to end, so that `add` can ship the next at once."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_ROOM_SECONDS):
                await self._batches.free_slots()

    async def add(
        self,
        connection: Connection,
        entries: list[Entry],
        correlation_ids: list[str | None],
        with_clause: str = "",
        *arguments: object,
    ) -> Callable[[], None]:
        """Make these rows this relay's, creating any that is new. Call the result after the commit.

        If the relay is free, it claims them now. That saves a commit, and loading their details.
        `with_clause` stores the caller's rows in the same statement. Its `arguments` start at $8.
        """
        is_held = self._breaker.is_open or (self._watch is not None and self._watch.is_due)
        token = (
            new_id() if self.loop.is_running and self._batches.has_room and not is_held else None
        )
        ids, sources, types, details = zip(*entries, strict=True)
        rows = await connection.fetch(
            with_clause + _ADD,
            ids,
            sources,
            types,
            correlation_ids,
            self._destination,
            token,
            self._lease_seconds,
            *arguments,
        )
        if token is None:
            return self.loop.wake
        return lambda: self._batches.spawn(
            self._ship(token, rows, dict(zip(ids, details, strict=True)))
        )

    async def _step(self) -> bool:
        if self._breaker.seconds_until_trial > 0:
            return False
        await self._batches.free_slots()
        if self._watch and self._watch.is_due:
            await self._check_bus()
        token = new_id()
        rows = await self._claim(token)
        if rows:
            self._batches.spawn(self._ship(token, rows))
            if rows[0]["suspects_due"]:
                await self._batches.drain()  # Two in flight at once would die together again.
                return True
        return len(rows) == _BATCH_ROWS or any(
            (r["bytes_due"] or 0) >= _BATCH_BYTES for r in rows[:1]
        )

    async def _check_bus(self) -> None:
        try:
            if self._watch:
                await self._watch.check()
        except UnavailableError:
            self._breaker.record_failure()
            raise

    async def _claim(self, token: str) -> list[Row]:
        strikes = min(_SUSPECT_STRIKES, self._retry.max_attempts - 1)
        return await self._database.fetch(
            self._claim_sql, token, self._lease_seconds, _BATCH_ROWS, self._destination, strikes
        )

    async def _ship(
        self, token: str, rows: list[Row], details: Details | None = None
    ) -> Counter[str]:
        if not rows:
            return Counter()
        details = details or await self._load(rows)
        opened = [self._open(row, details.get(row["id"])) for row in rows]
        entries = [item for item in opened if isinstance(item, Entry)]
        started_ns = time.time_ns()
        sent = await self._publisher.put(entries, self._call_seconds)
        if any(result.fate is not SendOutcome.HELD for result in sent):
            self._breaker.record_success()
        elif sent:
            self._breaker.record_failure()
        results = {item.id: item for item in (*opened, *sent) if isinstance(item, Result)}
        self._observe(entries, results, started_ns)
        decided = [self._decide(row, results[row["id"]]) for row in rows]
        settled = await self._database.fetch(_SETTLE, token, *zip(*decided, strict=True))
        # The others have passed to another relay, or were confirmed while the call was in flight.
        still_ours = {row["id"] for row in settled}
        outcomes = [(row, s) for row, s in zip(rows, decided, strict=True) if s.id in still_ours]
        _log(outcomes)
        return Counter(settlement.status for _, settlement in outcomes)

    def _observe(self, entries: list[Entry], results: dict[str, Result], started_ns: int) -> None:
        for outcome, count in Counter(result.fate for result in results.values()).items():
            self._results[outcome].inc(count)
        if spans := tracing.spans:
            for entry in entries:
                if parent := tracing.traceparent_in(entry.detail):
                    name, ids = f"publish {self._shown_as}", {"outbox_id": entry.id}
                    span = spans.start(name, "PRODUCER", parent, ids, started_ns)
                    if (outcome := results[entry.id].fate) is not SendOutcome.ACCEPTED:
                        spans.fail(span, outcome.name.lower())
                    span.end()

    async def _load(self, rows: list[Row]) -> Details:
        if self._payloads:
            return await self._payloads.load([row["id"] for row in rows])
        details: dict[str, str | BridgeError] = {}
        for row in rows:
            try:
                if (sealed := row["payload"]) is not None:
                    opened = self._keyring.decrypt(sealed, payload_context(row["id"]))
                    details[row["id"]] = opened.decode()
            except (UnknownKeyError, CorruptCiphertextError) as error:
                details[row["id"]] = error
        return details

    def _open(self, row: Row, detail: str | BridgeError | None) -> Entry | Result:
        """The row as an entry, or the reason why it cannot be sent."""
        if self._retry.is_exhausted(row["strikes"] - 1):  # The claim has counted this attempt.
            unconfirmed = row["status"] == OutboxStatus.UNCONFIRMED
            reason = "no worker confirmed receipt" if unconfirmed else "attempts ran out"
            return Result(row["id"], SendOutcome.REFUSED, error=reason)
        if detail is None:
            return Result(row["id"], SendOutcome.REFUSED, error="the payload is gone")
        if isinstance(detail, BridgeError):
            lacks_key = isinstance(detail, UnknownKeyError)
            outcome = SendOutcome.HELD if lacks_key else SendOutcome.REFUSED
            return Result(row["id"], outcome, error=describe(detail))
        return Entry(row["id"], row["source"], row["detail_type"], detail)

    def _decide(self, row: Row, result: Result) -> _Settlement:
        status, delay, forgiven = OutboxStatus.PUBLISHED, 0.0, False
        if result.fate is not SendOutcome.ACCEPTED:
            parked, delay, forgiven = self._after_failure(row, result.fate)
            status, delay = (OutboxStatus.PARKED, 0.0) if parked else (row["status"], delay)
        elif row["awaits_receipt"]:
            status, delay = OutboxStatus.UNCONFIRMED, self._republish.delay(row["strikes"])
        return _Settlement(row["id"], status, delay, forgiven, result.bus_event_id, result.error)

    def _after_failure(self, row: Row, outcome: SendOutcome) -> RetryDecision:
        if outcome is SendOutcome.HELD:
            return decide_retry(_WHILE_HELD, FailureKind.FORGIVEN, row["attempts"])
        kind = FailureKind.TRANSIENT if outcome is SendOutcome.FAILED else FailureKind.PERMANENT
        return decide_retry(self._retry, kind, row["strikes"])


def _log(outcomes: list[tuple[Row, _Settlement]]) -> None:
    for row, settlement in outcomes:
        names = {"outbox_id": row["id"], "correlation_id": row["correlation_id"]}
        if settlement.status == OutboxStatus.PARKED:
            logs.error("outbox.parked", reason=settlement.error, **names)
        elif settlement.bus_event_id and row["status"] == OutboxStatus.UNCONFIRMED:
            logs.warning("outbox.republished_unconfirmed", **names)
    for error, count in Counter(s.error for _, s in outcomes if s.forgiven).items():
        logs.error("outbox.held", reason=error, rows=count)

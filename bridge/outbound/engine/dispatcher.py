"""Sends the deliveries that are due, so that no endpoint waits for another."""

import time
from collections.abc import Mapping
from dataclasses import dataclass

from bridge.core import logs
from bridge.core.breaker import Breaker
from bridge.core.database import Row
from bridge.core.encryption import CorruptCiphertextError
from bridge.core.errors import describe
from bridge.core.ids import new_id
from bridge.core.loops import Loop, TaskPool
from bridge.core.retry import RetryPolicy
from bridge.core.services import Core
from bridge.core.times import Clock, utc_now
from bridge.outbound.engine.deliveries import body_context
from bridge.outbound.engine.endpoints import open_target
from bridge.outbound.engine.kind import Kind
from bridge.outbound.engine.outcomes import Outcome, Recorder, judge
from bridge.outbound.engine.sender import Sender
from bridge.outbound.engine.tables import DeliveryStatus
from bridge.outbound.settings import OutboundSettings

_POLL_SECONDS = 0.2
_MAX_IN_FLIGHT = 512
_FAILURES_TO_OPEN = 5
# Always shorter than a report's first retry, so that the breaker never moves that schedule.
_WHILE_OPEN = RetryPolicy(first_delay=1, max_delay=30, max_attempts=0)

# Each endpoint is asked for only as many rows as it has room for, so a dead one's backlog is
# never read, and never stands in front of anyone.
_CLAIM = """
WITH claimed AS (
    UPDATE webhook_deliveries
    SET lease_token = $1, next_attempt_at = now() + make_interval(secs => $2),
        attempts = attempts + 1, strikes = strikes + 1
    WHERE id = ANY (ARRAY (
        SELECT due.id FROM webhook_endpoints AS endpoint
        LEFT JOIN unnest($3::uuid[], $4::int[]) AS lane (id, room) USING (id)
        CROSS JOIN LATERAL (
            SELECT id FROM webhook_deliveries
            WHERE endpoint_id = endpoint.id AND status = 'pending' AND next_attempt_at <= now()
            ORDER BY next_attempt_at LIMIT coalesce(lane.room, $5) FOR UPDATE SKIP LOCKED
        ) AS due
        WHERE endpoint.enabled ORDER BY random() LIMIT $6
    ))
    RETURNING id, lease_token, endpoint_id, event_id, correlation_id, payload_id, strikes
)
SELECT claimed.id::text, lease_token::text, endpoint_id::text, event_id, correlation_id,
       payload_id::text, strikes, kind, target,
       (SELECT body FROM webhook_payloads WHERE id = payload_id) AS body
FROM claimed JOIN webhook_endpoints AS endpoint ON endpoint.id = endpoint_id ORDER BY claimed.id
"""


@dataclass(slots=True)
class _Lane:
    """What this process has in flight to one endpoint, and how that endpoint has been doing."""

    breaker: Breaker
    in_flight: int = 0
    failures_in_a_row: int = 0

    def room(self, cap: int) -> int:
        if self.breaker.is_open:
            cap = 0 if self.breaker.seconds_until_trial else 1
        return max(cap - self.in_flight, 0)

    def record(self, outcome: Outcome, kind: Kind) -> None:
        exchange = outcome.exchange
        if exchange is None:
            return
        # A refusal of one message says nothing against the endpoint.
        if exchange.status and exchange.status < 500 and exchange.status != 429:
            self.failures_in_a_row = 0
            self.breaker.record_success()
            return
        self.failures_in_a_row += 1
        if self.failures_in_a_row >= _FAILURES_TO_OPEN or (
            kind.obeys_receiver and exchange.retry_after
        ):
            self.breaker.record_failure()


class Dispatcher:
    def __init__(
        self,
        core: Core,
        settings: OutboundSettings,
        sender: Sender,
        kinds: Mapping[str, Kind],
        clock: Clock = time.monotonic,
    ) -> None:
        self._core = core
        self._sender = sender
        self._kinds = kinds
        self._clock = clock
        self._cap = settings.outbound_endpoint_concurrency
        self._lease_seconds = settings.outbound_timeout_seconds + core.settings.lease_seconds
        self._recorder = Recorder(core)
        self._lanes: dict[str, _Lane] = {}
        self._tasks = TaskPool("webhooks", _MAX_IN_FLIGHT)
        self.loop = Loop("webhooks", self._step, _POLL_SECONDS, tasks=self._tasks)

    async def tick(self) -> None:
        """Attempt one round of what is due, and wait for it."""
        await self._step()
        await self._tasks.drain()

    async def _step(self) -> None:
        room = await self._tasks.free_slots()
        lanes = list(self._lanes), [lane.room(self._cap) for lane in self._lanes.values()]
        for row in await self._core.database.fetch(
            _CLAIM, new_id(), self._lease_seconds, *lanes, self._cap, room
        ):
            if row["endpoint_id"] not in self._lanes:
                self._lanes[row["endpoint_id"]] = _Lane(Breaker(_WHILE_OPEN, self._clock))
            self._lanes[row["endpoint_id"]].in_flight += 1
            self._tasks.spawn(self._deliver(row))

    async def _deliver(self, row: Row) -> None:
        lane, kind = self._lanes[row["endpoint_id"]], self._kinds[row["kind"]]
        try:
            with logs.correlated(row["correlation_id"]):
                outcome = await self._attempt(row, kind)
                lane.record(outcome, kind)
                await self._recorder.record(kind, row, outcome)
        finally:
            lane.in_flight -= 1
            if not lane.in_flight and not lane.failures_in_a_row:
                del self._lanes[row["endpoint_id"]]
            self.loop.wake()

    async def _attempt(self, row: Row, kind: Kind) -> Outcome:
        keyring = self._core.keyring
        if row["body"] is None:
            return Outcome(DeliveryStatus.CANCELLED, "the payload has been erased")
        try:
            target, now = open_target(keyring, row["endpoint_id"], row["target"]), utc_now()
            body = keyring.decrypt(row["body"], body_context(row["payload_id"]))
            headers = kind.headers(row["event_id"], body, target.secrets_at(now), now)
            return judge(kind, row["strikes"], await self._sender.send(target.url, headers, body))
        except CorruptCiphertextError as error:
            return Outcome(DeliveryStatus.FAILED, describe(error))
        except Exception as error:
            logs.error("webhook.held", error, delivery_id=row["id"])
            return Outcome(DeliveryStatus.PENDING, describe(error), self._lease_seconds, True)

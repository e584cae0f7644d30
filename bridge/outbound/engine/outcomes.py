"""What an attempt means for its delivery, and the recording of that."""

from collections.abc import Sequence
from typing import NamedTuple

from bridge.core import logs
from bridge.core.database import Connection, Row
from bridge.core.group_commit import GroupCommit
from bridge.core.ids import new_id
from bridge.core.services import Core
from bridge.outbound.engine import endpoints
from bridge.outbound.engine.kind import Kind
from bridge.outbound.engine.sender import Exchange
from bridge.outbound.engine.tables import DeliveryStatus

_GONE = 410

# The attempt is logged even if its lease was lost: the receiver did see it.
_SETTLE = """
WITH outcomes AS (
    SELECT * FROM unnest(
        $1::uuid[], $2::uuid[], $3::text[], $4::float8[], $5::bool[], $6::text[],
        $7::uuid[], $8::int[], $9::int[], $10::text[]
    ) AS outcome (
        id, lease_token, status, delay, forgiven, error,
        attempt_id, duration_ms, response_status, error_class
    )
), logged AS (
    INSERT INTO webhook_attempts (id, delivery_id, duration_ms, response_status, error_class)
    SELECT attempt_id, id, duration_ms, response_status, error_class
    FROM outcomes WHERE attempt_id IS NOT NULL
)
UPDATE webhook_deliveries AS delivery
SET status = outcome.status, lease_token = NULL, last_error = outcome.error,
    strikes = strikes - outcome.forgiven::int, attempts = attempts - (attempt_id IS NULL)::int,
    next_attempt_at = now() + make_interval(secs => outcome.delay),
    delivered_at = coalesce(delivered_at, CASE WHEN outcome.status = 'delivered' THEN now() END)
FROM outcomes AS outcome
WHERE delivery.id = outcome.id AND delivery.id = ANY ($1)
  AND delivery.lease_token = outcome.lease_token
RETURNING true
"""


class Outcome(NamedTuple):
    status: DeliveryStatus
    error: str | None = None
    delay: float = 0
    forgiven: bool = False
    exchange: Exchange | None = None  # None if nothing was sent.
    is_gone: bool = False


def judge(kind: Kind, strikes: int, exchange: Exchange) -> Outcome:
    if exchange.status and kind.succeeds(exchange.status):
        return Outcome(DeliveryStatus.DELIVERED, exchange=exchange)
    exchange = exchange._replace(error_class=exchange.error_class or "http_status")
    again = Outcome(DeliveryStatus.PENDING, str(exchange), exchange=exchange)
    if kind.obeys_receiver and exchange.status == _GONE:
        return again._replace(forgiven=True, is_gone=True)
    if strikes >= kind.retry.max_attempts:
        return again._replace(status=DeliveryStatus.FAILED)
    asked = exchange.retry_after if kind.obeys_receiver else None
    return again._replace(delay=max(kind.retry.delay(strikes), asked or 0))


class Recorder:
    def __init__(self, core: Core) -> None:
        self._database = core.database
        self._commits = GroupCommit(self._write, core.settings.max_waiting_requests)

    async def record(self, kind: Kind, claimed: Row, outcome: Outcome) -> None:
        exchange, endpoint_id = outcome.exchange, claimed["endpoint_id"]
        attempt = (new_id(), *exchange[:3]) if exchange else (None,) * 4
        columns = (
            *(claimed["id"], claimed["lease_token"]),
            *(outcome.status, outcome.delay, outcome.forgiven, outcome.error, *attempt),
        )
        if outcome.status is not DeliveryStatus.FAILED and not outcome.is_gone:
            await self._commits.submit(columns)
            return
        names = {"delivery_id": claimed["id"], "endpoint_id": endpoint_id}
        async with self._database.transaction() as connection:
            # The endpoint is locked before the delivery, as in deleting it.
            await connection.execute(
                "SELECT FROM webhook_endpoints WHERE id = $1 FOR UPDATE", endpoint_id
            )
            if not await _settle(connection, [columns]):
                return
            if not outcome.is_gone:
                logs.error("webhook.failed", reason=outcome.error, **names)
                if kind.on_failed:
                    await kind.on_failed(connection, endpoint_id)
            elif await endpoints.disable(connection, endpoint_id, "the receiver answered 410"):
                logs.error("webhook.disabled", reason=outcome.error, **names)

    async def _write(self, batch: list[tuple[object, ...]]) -> Sequence[None]:
        async with self._database.connection() as connection:
            await _settle(connection, batch)
        return [None] * len(batch)


async def _settle(connection: Connection, batch: list[tuple[object, ...]]) -> list[Row]:
    return await connection.fetch(_SETTLE, *zip(*batch, strict=True))

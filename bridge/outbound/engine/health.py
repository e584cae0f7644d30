"""How an endpoint has been answering. Nothing here holds a URL or a receiver's words."""

from datetime import datetime
from uuid import UUID

from pydantic import BaseModel, Field

from bridge.core.db.database import Database
from bridge.core.declarations.status import MOST_WAITING
from bridge.outbound.engine.sender import Exchange

FAILURES_IN_A_ROW = 3
_ATTEMPTS_COUNTED = 1000

# SQL about a row of `webhook_endpoints`. Deliveries take two days to run out of attempts, which is
# too long to wait before telling anyone. With none pending, `deliveries_failed` reports it.
IS_FAILING = f"""(
    webhook_endpoints.enabled AND (
        SELECT count(error_class) = {FAILURES_IN_A_ROW} FROM (
            SELECT error_class FROM webhook_attempts WHERE endpoint_id = webhook_endpoints.id
            ORDER BY finished_at DESC LIMIT {FAILURES_IN_A_ROW}
        ) AS latest
    ) AND (
        SELECT min(next_attempt_at) IS NOT NULL FROM webhook_deliveries
        WHERE endpoint_id = webhook_endpoints.id AND status = 'pending'
    )
)"""


def _count(status: str) -> str:
    rows = f"webhook_deliveries WHERE endpoint_id = $1 AND status = '{status}'"
    return f"(SELECT count(*) FROM (SELECT FROM {rows} LIMIT {MOST_WAITING}) AS found)"


_HEALTH = f"""
WITH recent AS (
    SELECT * FROM webhook_attempts WHERE endpoint_id = $1
    ORDER BY finished_at DESC LIMIT {_ATTEMPTS_COUNTED}
), totals AS (
    SELECT count(*) AS attempts, min(finished_at) AS first_attempt_at,
           trunc(100 * avg((error_class IS NULL)::int), 1)::float8 AS success_percent,
           percentile_disc(0.5) WITHIN GROUP (ORDER BY duration_ms) AS median_latency_ms,
           percentile_disc(0.95) WITHIN GROUP (ORDER BY duration_ms) AS p95_latency_ms,
           max(finished_at) FILTER (WHERE error_class IS NULL) AS last_success_at
    FROM recent
)
SELECT *, {_count("pending")} AS pending_deliveries, {_count("failed")} AS failed_deliveries
FROM totals LEFT JOIN (
    SELECT finished_at AS last_failure_at, delivery_id AS last_failed_delivery_id,
           response_status, error_class
    FROM recent WHERE error_class IS NOT NULL ORDER BY finished_at DESC LIMIT 1
) AS failure ON true
"""


class WebhookHealth(BaseModel):
    """Of the webhook's last 1,000 attempts. Tests and pings are not among them."""

    success_percent: float | None
    median_latency_ms: int | None
    p95_latency_ms: int | None
    last_error: str | None = Field(examples=["answered 503", "no answer (timeout)"])
    last_failure_at: datetime | None
    last_failed_delivery_id: UUID | None
    last_success_at: datetime | None
    attempts: int
    first_attempt_at: datetime | None
    pending_deliveries: int = Field(description="Counted up to 10,000, as the failed ones are.")
    failed_deliveries: int


async def health_of(database: Database, endpoint_id: UUID) -> WebhookHealth:
    (row,) = await database.fetch(_HEALTH, endpoint_id)
    failure = row["error_class"] and str(Exchange(0, row["response_status"], row["error_class"]))
    return WebhookHealth(**row, last_error=failure)

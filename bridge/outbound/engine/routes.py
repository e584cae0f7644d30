"""The admin API over deliveries. Only `/exchange` holds a payload or a receiver's words."""

from datetime import datetime
from uuid import UUID

from pydantic import BaseModel, Field
from sqlalchemy import Boolean, Text, literal_column, select
from starlette.requests import Request

from bridge.core.db.database import Database
from bridge.core.web.api import STAFF, SUPERADMIN, Api, actor
from bridge.core.web.item_routes import ItemRoutes
from bridge.core.web.paging import Listing
from bridge.core.web.replies import HttpError, not_found
from bridge.outbound.context import Outbound
from bridge.outbound.engine import exchanges, resending
from bridge.outbound.engine.resending import Replayed
from bridge.outbound.engine.tables import DeliveryStatus, webhook_deliveries
from bridge.outbound.fields import read_fields

api = Api[Outbound]("Webhook deliveries")

_ATTEMPTS = "SELECT * FROM webhook_attempts WHERE delivery_id = $1 ORDER BY id DESC LIMIT 100"

_ENDPOINT = """
SELECT kind, enabled, disabled_reason, deleted_at,
       CASE WHEN paused_until > now() THEN paused_until END AS paused_until
FROM webhook_endpoints WHERE id = $1
"""

_HAS_PAYLOAD = """
SELECT count(*) > 0 FROM webhook_payloads
WHERE id = (SELECT payload_id FROM webhook_deliveries WHERE id = $1)
"""


class WebhookDelivery(BaseModel):
    """One event on its way to one endpoint."""

    id: UUID
    endpoint_name: str
    endpoint_id: UUID = Field(description="The id of the report webhook or event webhook.")
    event_id: str = Field(description="What the receiver is told, on every attempt and resend.")
    event_type: str
    resource_id: str | None
    status: DeliveryStatus
    can_resend: bool = Field(description="False once its payload or its webhook is gone.")
    attempts: int
    last_error: str | None
    next_attempt_at: datetime = Field(description="It means something only while `pending`.")
    delivered_at: datetime | None = Field(description="When it first arrived.")
    correlation_id: str | None
    created_at: datetime


class DeliveryAttempt(BaseModel):
    finished_at: datetime
    duration_ms: int
    response_status: int | None
    error_class: str | None = Field(
        description="http_status, timeout, dns, connection, tls, protocol or address_refused."
    )


class EndpointState(BaseModel):
    """Why a pending delivery may be waiting."""

    kind: str
    enabled: bool
    disabled_reason: str | None
    paused_until: datetime | None = Field(description="As the receiver's `Retry-After` asked.")
    deleted_at: datetime | None


class DeliveryDetail(WebhookDelivery):
    has_payload: bool = Field(description="False once it has been erased.")
    endpoint: EndpointState
    attempt_log: list[DeliveryAttempt] = Field(description="The last 100, newest first.")


_CAN_RESEND = literal_column(resending.CAN_RESEND, Boolean).label("can_resend")
_ENDPOINT_NAME = literal_column(
    "coalesce((SELECT name FROM webhook_endpoints WHERE id = endpoint_id), '')", Text
).label("endpoint_name")

DELIVERIES = Listing(
    select(webhook_deliveries, _CAN_RESEND, _ENDPOINT_NAME).subquery(),
    WebhookDelivery,
    name="webhook delivery",
    newest_by="created_at",
    filters=(
        *("status", "can_resend", "endpoint_id"),
        *("event_id", "event_type", "resource_id", "correlation_id"),
    ),
)


async def detail(database: Database, delivery_id: str) -> DeliveryDetail:
    """The delivery, or a 404."""
    delivery = await DELIVERIES.get(database, delivery_id)
    (endpoint,) = await database.fetch(_ENDPOINT, delivery.endpoint_id)
    log = [DeliveryAttempt(**row) for row in await database.fetch(_ATTEMPTS, delivery.id)]
    ((has_payload,),) = await database.fetch(_HAS_PAYLOAD, delivery.id)
    return DeliveryDetail(
        **dict(delivery),
        has_payload=has_payload,
        endpoint=EndpointState(**endpoint),
        attempt_log=log,
    )


routes = ItemRoutes(
    api, "/webhook-deliveries", DELIVERIES, STAFF, lambda outbound: outbound.core.database
)
list_webhook_deliveries = routes.add_list("list_webhook_deliveries", "List deliveries.")


@api.json(
    "POST",
    "/webhook-deliveries/replay",
    SUPERADMIN,
    body=resending.ReplayRange,
    errors={404: "There is no such endpoint.", 422: "A field is missing or wrong."},
)
async def replay_webhook_deliveries(request: Request, outbound: Outbound) -> Replayed:
    """Send again what one endpoint was sent, or should have been, in a range of time."""
    database, wanted = outbound.core.database, await read_fields(request, resending.ReplayRange)
    endpoint = await database.fetch_one(_ENDPOINT, wanted.endpoint_id)
    if endpoint is None or endpoint["deleted_at"]:
        raise not_found("webhook")
    replayed = await resending.replay(database, wanted, actor(request))
    outbound.dispatcher.loop.wake()
    return Replayed(replayed=replayed)


@api.json("GET", "/webhook-deliveries/{id}", STAFF)
async def get_webhook_delivery(request: Request, outbound: Outbound) -> DeliveryDetail:
    """Show one delivery, with its attempts."""
    return await detail(outbound.core.database, request.path_params["id"])


@routes.shows("/exchange", SUPERADMIN, {410: "Its payload has been erased."})
async def get_webhook_delivery_exchange(
    request: Request, outbound: Outbound, delivery: WebhookDelivery
) -> exchanges.RevealedDelivery:
    """Show a delivery's request, and the start of each response. The read is audited."""
    return await exchanges.reveal(outbound.core, delivery.id, actor(request))


@routes.action("/resend", {409: "It is being sent, or its endpoint or payload is gone."})
async def resend_webhook_delivery(
    request: Request, outbound: Outbound, delivery: WebhookDelivery
) -> DeliveryDetail:
    """Make a delivery due now, with a fresh set of attempts.

    While `endpoint` says that its webhook is disabled or paused, it is held.
    """
    database = outbound.core.database
    was_reopened = await resending.resend(database, delivery.id, actor(request))
    shown = await detail(database, str(delivery.id))
    if not was_reopened:
        raise HttpError(409, "not_resendable", _why_not_resendable(shown))
    outbound.dispatcher.loop.wake()
    return shown


def _why_not_resendable(delivery: DeliveryDetail) -> str:
    if delivery.endpoint.deleted_at:
        return "its webhook has been deleted"
    if delivery.status is DeliveryStatus.PENDING:
        return "it is being sent now"
    return "its payload has been erased"

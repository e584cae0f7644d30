"""The webhook endpoint, and the admin API over what it captured."""

import asyncio
import base64
from datetime import datetime
from typing import Literal
from uuid import UUID

from pydantic import BaseModel, Field
from sqlalchemy import Boolean, Text, literal_column, select
from starlette.requests import Request
from starlette.responses import Response

from bridge.canvas.ingress.contracts import CanvasWebhook, WebhookReceipt
from bridge.canvas.ingress.judge import Capture
from bridge.canvas.ingress.replays import Replay
from bridge.canvas.ingress.service import Ingress
from bridge.canvas.ingress.tables import Outcome, canvas_webhook_events
from bridge.canvas.journal.events import load_resource
from bridge.core.formats import ids, jsontext
from bridge.core.web.api import (
    CONSUMERS,
    OPEN,
    SERVICES,
    STAFF,
    SUPERADMIN,
    Api,
    actor,
    audit_request,
)
from bridge.core.web.item_routes import ItemRoutes
from bridge.core.web.paging import Listing
from bridge.core.web.replies import HttpError, json_response, not_found
from bridge.core.web.requests import COPIES_OF_A_BODY, make_room

api = Api[Ingress]("Canvas ingress")

_NO_BODY = {410: "The body was never kept, or has been erased."}


class CaptureSummary(BaseModel):
    """A captured request, without anything that its sender wrote freely."""

    id: UUID
    received_at: datetime
    outcome: Outcome | None = Field(description="Null until the capture has been judged.")
    publication: Literal["published", "waiting", "failed", "no_event"] | None = Field(
        description="Whether a dispatched event has reached the bus. `no_event`: it was a repeat or"
        " a draft, or its record has been removed."
    )
    signature_valid: bool | None
    error: str | None
    resource_type: str | None
    resource_id: str | None
    canvas_event_name: str | None
    canvas_event_timestamp: datetime | None
    dispatched_outbox_id: UUID | None = Field(description="For a thin event, its job's id too.")
    duplicate_of: UUID | None = Field(description="An earlier capture, or a reconciled event.")
    remote_address: str | None
    correlation_id: str | None
    body_size: int
    body_hash: str | None = Field(description="Keyed, so it shows only whether bodies are equal.")
    erased_at: datetime | None
    has_body: bool = Field(description="False if it was never kept, or has been removed.")
    was_replayed: bool = Field(description="A replay has accepted it.")


class WebhookEvent(CaptureSummary):
    """A captured request, without its body."""

    signature_header: str | None


class WebhookEventInFull(WebhookEvent):
    raw_body_base64: str | None
    headers: list[str] | None = Field(description="As sent, less credentials, up to 8 KiB.")
    replays: list[Replay]


_HAS_BODY = canvas_webhook_events.c.erased_at.is_(None) & canvas_webhook_events.c.raw_body.is_not(
    None
)

# A thin event is a job until its resource has been read, and only then an outbox row.
_PUBLICATION = """CASE WHEN dispatched_outbox_id IS NOT NULL THEN coalesce((
    SELECT CASE status WHEN 'pending' THEN 'waiting' WHEN 'parked' THEN 'failed'
                       WHEN 'erased' THEN 'no_event' ELSE 'published' END
    FROM outbox WHERE id = dispatched_outbox_id
), (
    SELECT CASE status WHEN 'pending' THEN 'waiting' WHEN 'parked' THEN 'failed' END
    FROM jobs WHERE id = dispatched_outbox_id
), 'no_event') END"""

_WAS_REPLAYED = """(
    SELECT count(*) > 0 FROM canvas_webhook_replays AS replay
    WHERE capture_id = canvas_webhook_events.id AND replay.outcome = 'dispatched'
)"""

_CAPTURES = select(
    canvas_webhook_events,
    _HAS_BODY.label("has_body"),
    literal_column(_PUBLICATION, Text).label("publication"),
    literal_column(_WAS_REPLAYED, Boolean).label("was_replayed"),
).subquery()
_FILTERS = (
    *("outcome", "signature_valid", "resource_type", "resource_id", "canvas_event_name"),
    *("dispatched_outbox_id", "duplicate_of", "remote_address", "correlation_id", "has_body"),
    "was_replayed",
)
WEBHOOK_EVENTS = Listing(
    _CAPTURES, WebhookEvent, name="webhook event", newest_by="received_at", filters=_FILTERS
)
SUMMARIES = Listing(
    _CAPTURES, CaptureSummary, name="capture", newest_by="received_at", filters=_FILTERS
)


@api.endpoint(
    "POST",
    "/webhooks/canvas",
    roles=OPEN,
    body=CanvasWebhook,
    returns=WebhookReceipt,
    errors={400: "Signed, but not a usable event.", 401: "The signature is missing or wrong."},
    parameters=[
        {
            "name": "X-Canvas-Signature",
            "in": "header",
            "required": True,
            "description": "Hex HMAC-SHA256 of the raw body, with or without `sha256=`.",
            "schema": {"type": "string"},
        }
    ],
)
async def receive_canvas_webhook(request: Request, ingress: Ingress) -> Response:
    """Take in one Canvas event.

    The request is stored before its signature is judged, and a 200 means that it will be published.
    """
    return await ingress.receiver.receive(request)


routes = ItemRoutes(
    api, "/canvas-webhook-events", WEBHOOK_EVENTS, SUPERADMIN, lambda ingress: ingress.database
)
list_webhook_events = routes.add_list("list_webhook_events", "List captured requests.")

summaries = ItemRoutes(api, "/canvas-captures", SUMMARIES, STAFF, lambda ingress: ingress.database)
summaries.add_list("list_captures", "List captured requests, as support may see them.")
summaries.add_get("get_capture", "Show one captured request, as support may see it.")


@routes.shows()
async def get_webhook_event(
    request: Request, ingress: Ingress, event: WebhookEvent
) -> WebhookEventInFull:
    """Show a captured request with its body. The read is audited."""
    await _make_room_for(request, event)
    stored = await ingress.captures.load(str(event.id))
    assert stored is not None, "captures are never deleted"
    in_full = WebhookEventInFull(
        **dict(event),
        raw_body_base64=stored.capture and base64.b64encode(stored.capture.body).decode(),
        headers=None if stored.headers is None else stored.headers.decode("latin-1").split("\n"),
        replays=await ingress.replays.of(str(event.id)),
    )
    await audit_request(request, ingress.database, "canvas_webhook_event.read", str(event.id))
    return in_full


@routes.shows("/resource", SERVICES | CONSUMERS, _NO_BODY)
async def get_webhook_resource(request: Request, ingress: Ingress, event: WebhookEvent) -> Response:
    """Read the resource of a published event: this is where `resourceUrl` points. It is audited."""
    accepted = event.outcome in (Outcome.DISPATCHED, Outcome.DUPLICATE)
    if not accepted and not await ingress.replays.have_published(str(event.id)):
        raise not_found("published event")
    capture = await _capture_of(request, event, ingress)
    document = await asyncio.to_thread(jsontext.parse_object, capture.body)
    if document.members.get("resource") is None:
        raise HttpError(404, "not_found", "this event is thin: its capture holds no resource")
    await audit_request(
        request, ingress.database, "canvas_webhook_event.read_resource", str(event.id)
    )
    return json_response(document.sources["resource"])


@api.json("GET", "/canvas-resources/{id}", SERVICES | CONSUMERS)
async def get_fetched_resource(request: Request, ingress: Ingress) -> Response:
    """Read the resource of a hydrated or reconciled event, by its `resourceUrl`. It is audited."""
    outbox_id = request.path_params["id"].lower()
    resource = (
        await load_resource(ingress.core, outbox_id) if ids.UUID.fullmatch(outbox_id) else None
    )
    if resource is None:
        raise not_found("resource")
    await audit_request(request, ingress.database, "canvas_resource.read", outbox_id)
    return json_response(resource)


@routes.action("/replay", {409: "It failed again; that verdict is recorded too.", **_NO_BODY})
async def replay_webhook_event(request: Request, ingress: Ingress, event: WebhookEvent) -> Replay:
    """Verify a capture again and publish it, under the same `webhookEventId` as ever."""
    replay = await ingress.replays.replay(
        await _capture_of(request, event, ingress), actor(request)
    )
    if replay.outcome is not Outcome.DISPATCHED:
        raise HttpError(409, replay.outcome, f"not published: {replay.error or 'it is no event'}")
    return replay


async def _make_room_for(request: Request, event: WebhookEvent) -> None:
    if event.outcome is not Outcome.OVERSIZE:
        # Until it is loaded, we cannot tell how many values it has: allow as much again for them.
        await make_room(request, 2 * COPIES_OF_A_BODY * event.body_size)


async def _capture_of(request: Request, event: WebhookEvent, ingress: Ingress) -> Capture:
    await _make_room_for(request, event)
    stored = await ingress.captures.load(str(event.id))
    if stored is None or stored.capture is None:
        raise HttpError(410, "no_body", "the body was never kept, or has been erased")
    return stored.capture

"""The admin API over writes to Canvas. Only a refusal and the candidates hold patient data."""

from datetime import datetime
from typing import NamedTuple
from uuid import UUID

from pydantic import BaseModel, Field
from sqlalchemy import Boolean, literal_column, select
from starlette.requests import Request

from bridge.canvas.settings import CanvasSettings
from bridge.canvas.writes import decisions, rules
from bridge.canvas.writes.decisions import WriteVerdict
from bridge.canvas.writes.tables import Status, canvas_sync_attempts, context_of
from bridge.canvas.writes.worker import CanvasSyncWorker
from bridge.core.config.roles import ProcessRole
from bridge.core.db.database import Database
from bridge.core.declarations.lists import Compared
from bridge.core.errors import UnavailableError
from bridge.core.services import Core
from bridge.core.web.api import STAFF, SUPERADMIN, Api, actor, audit_request
from bridge.core.web.item_routes import ItemRoutes
from bridge.core.web.paging import Listing
from bridge.core.web.replies import HttpError, not_found
from bridge.core.web.requests import read_model


class Egress(NamedTuple):
    database: Database
    settings: CanvasSettings
    worker: CanvasSyncWorker
    core: Core


api = Api[Egress]("Canvas egress")


class SyncAttempt(BaseModel):
    """One intent, and how writing it to Canvas has gone."""

    id: UUID
    idempotency_key: str
    internal_event_name: str
    target_resource_type: str | None
    target_resource_id: str | None
    status: Status
    resolution: str | None = Field(description="What was done, or why the row was abandoned.")
    created_resource_type: str | None
    created_resource_id: str | None
    may_have_created: bool = Field(
        description="A create may have reached Canvas, so any further attempt searches first."
    )
    candidates: list[str] | None = Field(description="The records that a person may pick.")
    waits_for_a_person: bool
    repeats: int = Field(description="Events that came while it waited for a person.")
    has_refusal: bool = Field(description="Canvas's own words are kept, for a superadmin to read.")
    attempts: int
    canvas_response_status: int | None
    last_error: str | None
    occurred_at: datetime
    next_attempt_at: datetime
    correlation_id: str | None
    created_at: datetime
    updated_at: datetime
    finished_at: datetime | None


class EgressTick(BaseModel):
    rows: int = Field(description="Ledger rows that were due and have been attempted.")
    messages: int = Field(description="Queue messages that have been handled.")


class CanvasRefusal(BaseModel):
    """What Canvas answered to the last attempt."""

    correlation_id: str = Field(description="Canvas's support asks for this.")
    issues: list[str] = Field(description="Its own words, which can quote patient data.")


_REFUSAL = "SELECT refusal FROM canvas_sync_attempts WHERE id = $1"
_HAS_REFUSAL = canvas_sync_attempts.c.refusal.is_not(None).label("has_refusal")
# Spelled so that Postgres uses the index of the rows that have not succeeded.
_WAITS = literal_column(
    "(status <> 'succeeded' AND"
    f" (status = 'failed' OR resolution IS NOT DISTINCT FROM '{rules.EXHAUSTED}'))",
    Boolean,
).label("waits_for_a_person")

SYNC_ATTEMPTS = Listing(
    select(canvas_sync_attempts, _HAS_REFUSAL, _WAITS).subquery(),
    SyncAttempt,
    name="sync attempt",
    newest_by="created_at",
    filters=(
        *("status", "resolution", "idempotency_key", "internal_event_name", "correlation_id"),
        *("target_resource_type", "target_resource_id", "canvas_response_status"),
        *("created_resource_type", "created_resource_id", "waits_for_a_person"),
    ),
)
routes = ItemRoutes(
    api, "/canvas-sync-attempts", SYNC_ATTEMPTS, STAFF, lambda writes: writes.database
)
list_sync_attempts = routes.add_list("list_sync_attempts", "List the ledger.")
get_sync_attempt = routes.add_get("get_sync_attempt", "Show one ledger row.")


@routes.action(
    "/retry",
    {409: "The row is pending or has succeeded."},
    lambda writes: writes.worker.loop.wake(),
)
async def retry_sync_attempt(request: Request, writes: Egress, row: SyncAttempt) -> None:
    """Make a failed or abandoned row pending again."""
    if not await writes.worker.ledger.retry(str(row.id), actor(request)):
        raise HttpError(409, "not_retryable", "only a failed or abandoned row can be retried")


@routes.action("/cancel", {409: "The write has already ended."})
async def cancel_sync_attempt(request: Request, writes: Egress, row: SyncAttempt) -> None:
    """End a write that is pending or waits for a person, without making it."""
    await decisions.cancel(writes.worker.ledger, str(row.id), actor(request))


@routes.action(
    "/settle",
    {409: "The write waits for no such decision.", 422: "A field is missing or wrong."},
    lambda writes: writes.worker.loop.wake(),
    body=WriteVerdict,
)
async def settle_sync_attempt(request: Request, writes: Egress, row: SyncAttempt) -> None:
    """Say whether the record of an `outcome_unknown` or `needs_review` write exists in Canvas."""
    finding = await read_model(request, WriteVerdict, 4096)
    await decisions.settle(writes.worker.ledger, str(row.id), finding, actor(request))


@routes.shows("/refusal", SUPERADMIN)
async def get_refusal(request: Request, writes: Egress, row: SyncAttempt) -> CanvasRefusal:
    """Show Canvas's own words for why it refused. The read is audited."""
    ((sealed,),) = await writes.database.fetch(_REFUSAL, row.id)
    if sealed is None:
        raise not_found("refusal")
    words = writes.core.keyring.decrypt(sealed, context_of("refusal", str(row.id)))
    await audit_request(request, writes.database, "canvas_sync_attempt.read_refusal", str(row.id))
    return CanvasRefusal.model_validate_json(words)


@routes.shows("/candidates", SUPERADMIN, {409: "The write waits for no such decision."})
async def get_candidates(request: Request, writes: Egress, row: SyncAttempt) -> Compared:
    """Show what was asked beside the records that it may mean. The read is audited."""
    return await decisions.compare(writes.core, str(row.id), actor(request))


@api.json("POST", "/egress/tick", SUPERADMIN)
async def tick_egress(request: Request, writes: Egress) -> EgressTick:
    """Work once through the ledger and the queue now, whether or not a worker is running."""
    if missing := writes.settings.missing_for([ProcessRole.SYNC]):
        raise UnavailableError(f"this process lacks {', '.join(missing)}")
    await audit_request(request, writes.database, "egress.tick")
    rows, messages = await writes.worker.tick()
    return EgressTick(rows=rows, messages=messages)

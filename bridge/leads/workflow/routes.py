"""The admin API over leads."""

from datetime import datetime
from typing import Literal
from uuid import UUID

from pydantic import BaseModel, Field
from starlette.requests import Request

from bridge.core import audit
from bridge.core.errors import BridgeError
from bridge.core.formats import ids
from bridge.core.publishing import outbox
from bridge.core.services import Core
from bridge.core.telemetry import logs
from bridge.core.web.api import SUPERADMIN, Api, actor, audit_request
from bridge.core.web.item_routes import ItemRoutes
from bridge.core.web.paging import Listing
from bridge.core.web.replies import HttpError, not_found
from bridge.leads import tables
from bridge.leads.model import EVENT_TYPE
from bridge.leads.sealing import DESTINATION, SOURCE, open_envelope
from bridge.leads.workflow.versions import LeadContent

api = Api[Core]("Leads")

# A submission that has been queued for long may have lost its message, or its workflow.
_LOCK_SUBMISSION = """
SELECT content, subjects::text[], correlation_id, status = 'failed'
       OR (status = 'queued' AND received_at < now() - interval '1 hour') AS is_stuck
FROM lead_submissions WHERE id = $1 FOR UPDATE
"""
_REQUEUE = """
UPDATE lead_submissions SET status = 'queued', attempts = 0, reason = NULL, outbox_id = $2
WHERE id = $1
"""


class _LeadRow(BaseModel):
    id: int
    tenant: str
    provider: str
    event_id: str | None
    content: bytes | None
    created_at: datetime
    updated_at: datetime


class LeadItem(LeadContent):
    """A lead, as its newest version has it."""

    id: int
    lead_id: int = Field(description="The same as `id`.")
    tenant: str
    provider: str
    created_at: datetime
    updated_at: datetime
    unreadable: str | None = Field(None, description="Why the content is missing, if it is.")


class Requeued(BaseModel):
    id: UUID
    status: Literal["queued"] = "queued"


LEADS = Listing(
    tables.leads,
    _LeadRow,
    name="lead",
    newest_by="created_at",
    filters=("tenant", "provider", "event_id"),
)
routes = ItemRoutes(api, "/leads", LEADS, SUPERADMIN, lambda core: core.database)


@routes.lists
async def list_leads(request: Request, core: Core, rows: list[_LeadRow]) -> list[LeadItem]:
    """List leads. The read is audited."""
    shown = ",".join(str(row.id) for row in rows)
    await audit_request(request, core.database, "lead.list", lead_ids=shown)
    return [_open(core, row) for row in rows]


@routes.shows()
async def get_lead(request: Request, core: Core, row: _LeadRow) -> LeadItem:
    """Show one lead. The read is audited."""
    await audit_request(request, core.database, "lead.read", str(row.id))
    return _open(core, row)


@api.json(
    "POST",
    "/lead-submissions/{id}/retry",
    SUPERADMIN,
    errors={409: "The submission has not failed, or its content cannot be opened."},
)
async def retry_submission(request: Request, core: Core) -> Requeued:
    """Give a submission that failed, or has been queued for over an hour, fresh attempts."""
    submission_id = request.path_params["id"].lower()
    if not ids.UUID.fullmatch(submission_id):
        raise not_found("submission")
    async with core.database.transaction() as connection:
        row = await connection.fetchrow(_LOCK_SUBMISSION, submission_id)
        if row is None:
            raise not_found("submission")
        if not row["is_stuck"]:
            message = "a submission can be retried once it has failed, or been queued for an hour"
            raise HttpError(409, "not_failed", message)
        try:
            envelope = open_envelope(core, submission_id, row["content"] or b"")
        except BridgeError as error:
            raise HttpError(409, "unreadable", str(error)) from None
        body = envelope.model_dump_json(ensure_ascii=True)
        with logs.correlated(row["correlation_id"]):
            event = outbox.seal(core.keyring, SOURCE, EVENT_TYPE, body, row["subjects"] or ())
        await outbox.add(connection, [event], DESTINATION)
        await connection.execute(_REQUEUE, submission_id, event.id)
        await audit.record(connection, actor(request), "lead_submission.retry", submission_id)
    return Requeued(id=submission_id)


def _open(core: Core, row: _LeadRow) -> LeadItem:
    """One lead that cannot be opened must not hide the others on its page."""
    item = {"lead_id": row.id, **row.model_dump(exclude={"content"})}
    if row.content is None:
        return LeadItem(**item, unreadable="the content has been removed")
    try:
        return LeadItem(**item | dict(LeadContent.open(core.keyring, row.id, row.content)))
    except BridgeError as error:
        logs.error("lead.unreadable", error, lead_id=row.id)
        return LeadItem(**item, unreadable=str(error))

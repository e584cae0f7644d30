"""The admin API over submissions, and the way out of quarantine."""

from datetime import datetime
from uuid import UUID

from pydantic import BaseModel, Field
from starlette.requests import Request

from bridge.core import audit
from bridge.core.services import Core
from bridge.core.web.api import STAFF, SUPERADMIN, Api, actor
from bridge.core.web.item_routes import ItemRoutes
from bridge.core.web.paging import Listing
from bridge.core.web.replies import HttpError
from bridge.leads.context import Leads
from bridge.leads.model import Submission
from bridge.leads.sealing import open_submission
from bridge.leads.tables import SubmissionStatus, lead_submissions
from bridge.leads.tenants.quarantine import Quarantine, RerunOutcome

api = Api[Leads]("Lead submissions")

NOT_QUARANTINED = {409: "The submission is not quarantined."}
_CONTENT = "SELECT content FROM lead_submissions WHERE id = $1 AND status = 'quarantined'"


class SubmissionRow(BaseModel):
    """How far a submission has come, without anything that was submitted."""

    id: UUID
    received_at: datetime
    tenant: str
    provider: str
    event_id: str | None
    correlation_id: str | None
    status: SubmissionStatus
    reason: str | None
    attempts: int
    lead_id: int | None
    outbox_id: UUID | None


class SubmittedAnswer(BaseModel):
    key: str
    label: str
    value: str


class SubmissionAnswers(BaseModel):
    id: UUID
    reason: str | None
    form_id: str | None
    account_id: str | None = Field(description="The page or portal that it says it is from.")
    answers: list[SubmittedAnswer] = Field(description="A field map names one by key or by label.")


SUBMISSIONS = Listing(
    lead_submissions,
    SubmissionRow,
    name="submission",
    newest_by="received_at",
    filters=("tenant", "provider", "status", "correlation_id"),
)
routes = ItemRoutes(api, "/lead-submissions", SUBMISSIONS, STAFF, lambda leads: leads.core.database)
list_lead_submissions = routes.add_list(
    "list_lead_submissions",
    "List submissions. `status=quarantined` shows those that gave no lead, and why.",
)
get_lead_submission = routes.add_get("get_lead_submission", "Show one submission.")


async def read_quarantined(core: Core, row: SubmissionRow, reader: str) -> Submission:
    """The read is audited."""
    async with core.database.transaction() as connection:
        if (content := await connection.fetchval(_CONTENT, row.id)) is None:
            cause = "only a quarantined submission keeps its answers"
            raise HttpError(409, "not_quarantined", cause)
        submission = open_submission(core, str(row.id), content)
        await audit.record(connection, reader, "lead.read_answers", str(row.id))
    return submission


@routes.shows("/answers", SUPERADMIN, NOT_QUARANTINED)
async def get_lead_submission_answers(
    request: Request, leads: Leads, row: SubmissionRow
) -> SubmissionAnswers:
    """Show a quarantined submission's answers, to write a field map by. The read is audited."""
    submission = await read_quarantined(leads.core, row, actor(request))
    return SubmissionAnswers(
        id=row.id,
        reason=row.reason,
        form_id=submission.form_id,
        account_id=submission.account_id,
        answers=[SubmittedAnswer(**answer._asdict()) for answer in submission.answers],
    )


@routes.action("/rerun", NOT_QUARANTINED)
async def rerun_lead_submission(request: Request, leads: Leads, row: SubmissionRow) -> None:
    """Read a quarantined submission again, under its tenant's present field map."""
    await Quarantine(leads).rerun(str(row.id), row.tenant, actor(request))


@api.json("POST", "/tenants/{slug}/rerun", SUPERADMIN)
async def rerun_tenant(request: Request, leads: Leads) -> RerunOutcome:
    """Re-run all of a tenant's quarantined submissions, and retry its parked fetches."""
    return await Quarantine(leads).rerun_all(request.path_params["slug"], actor(request))

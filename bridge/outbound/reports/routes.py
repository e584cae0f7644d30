"""Where a producer posts reports, and where staff see what became of each day."""

from datetime import date, datetime
from uuid import UUID

from pydantic import BaseModel, Field
from starlette.requests import Request

from bridge.core.services import Core
from bridge.core.web.api import SERVICES, STAFF, Api
from bridge.core.web.item_routes import ItemRoutes
from bridge.core.web.paging import Listing
from bridge.core.web.requests import read_model
from bridge.outbound.reports import store
from bridge.outbound.reports.contracts import FacilityRiskReport
from bridge.outbound.reports.tables import Deadline, report_days

MAX_REPORT_BYTES = 2 * 2**20

api = Api[Core]("Reports")


class StoredReport(BaseModel):
    replaced: bool = Field(description="Whether this corrected an earlier report.")


class ReportDay(BaseModel):
    """One webhook's day. Nothing here is patient data."""

    id: UUID = Field(description="The delivery's `Saiva-Event-ID`.")
    hook_id: UUID
    report_date: date
    deadline_at: datetime
    deadline: Deadline
    fired_at: datetime | None
    delivery_id: UUID | None
    missing_facility_ids: list[int] | None = Field(
        description="When it fired, else at the deadline; null before either."
    )


DAYS = Listing(
    report_days,
    ReportDay,
    name="day",
    newest_by="deadline_at",
    filters=("hook_id", "report_date", "deadline"),
)


@api.json(
    "POST",
    "/reports",
    SERVICES,
    body=FacilityRiskReport,
    status=202,
    errors={422: "A field is missing, unknown or wrong."},
)
async def post_report(request: Request, core: Core) -> StoredReport:
    """Store one facility's report, in place of any for the same client, QM type and date."""
    report = await read_model(request, FacilityRiskReport, MAX_REPORT_BYTES)
    replaced = await store.save(core, report)
    return StoredReport(replaced=replaced)


routes = ItemRoutes(api, "/report-days", DAYS, STAFF, lambda core: core.database)
list_report_days = routes.add_list(
    "list_report_days",
    "List, for each webhook and day, whether the deadline was met and who had not reported.",
)

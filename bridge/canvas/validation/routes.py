"""The admin API over validation. Nothing here holds patient data."""

from datetime import datetime
from uuid import UUID

from pydantic import BaseModel, Field

from bridge.canvas.validation.tables import Validity, canvas_validation_findings, canvas_validations
from bridge.core.db.database import Database
from bridge.core.web.api import STAFF, Api
from bridge.core.web.item_routes import ItemRoutes
from bridge.core.web.paging import Listing

api = Api[Database]("Canvas validation")


class Validation(BaseModel):
    """How one event's resource compares with FHIR R4B."""

    id: UUID = Field(description="The event's outbox row.")
    created_at: datetime = Field(description="When the event was stored.")
    resource_type: str | None
    result: Validity
    reason: str | None = Field(description="Why it is unchecked.")
    findings: list[str] = Field(description="Each is `path: kind`.")


class ValidationFinding(BaseModel):
    """One way in which resources depart from FHIR R4B, and how often."""

    id: UUID
    resource_type: str
    path: str = Field(description="`*` is a member that FHIR lacks; empty, the whole resource.")
    kind: str
    events: int
    first_seen_at: datetime
    last_seen_at: datetime
    last_outbox_id: UUID


VALIDATIONS = Listing(
    canvas_validations,
    Validation,
    name="validation",
    newest_by="created_at",
    filters=("id", "resource_type", "result", "reason"),
)
FINDINGS = Listing(
    canvas_validation_findings,
    ValidationFinding,
    name="finding",
    newest_by="first_seen_at",
    filters=("resource_type", "path", "kind"),
)
results = ItemRoutes(api, "/canvas-validations", VALIDATIONS, STAFF, lambda database: database)
list_validations = results.add_list(
    "list_validations", "List the result for each event from Canvas."
)


findings = ItemRoutes(
    api, "/canvas-validation-findings", FINDINGS, STAFF, lambda database: database
)
list_validation_findings = findings.add_list(
    "list_validation_findings",
    "List each kind of finding with its count, the most recently discovered first.",
)

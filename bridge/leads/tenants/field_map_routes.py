"""Correcting a tenant's field map against one of its quarantined submissions."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field, create_model
from starlette.requests import Request

from bridge.core.formats.validation import validate
from bridge.core.web.api import SUPERADMIN, Api, actor
from bridge.core.web.item_routes import ItemRoutes
from bridge.core.web.requests import read_model
from bridge.leads.context import Leads
from bridge.leads.extraction import FIELDS, extract
from bridge.leads.extraction.field_map import mapped_answers
from bridge.leads.model import Lead, Rules, Submission, UnusableLeadError
from bridge.leads.tables import SubmissionStatus
from bridge.leads.tenants.management import Tenants
from bridge.leads.tenants.models import TenantChanges
from bridge.leads.tenants.quarantine import Quarantine, not_quarantined
from bridge.leads.tenants.rules import require_rules
from bridge.leads.tenants.submission_routes import (
    NOT_QUARANTINED,
    SUBMISSIONS,
    SubmissionRow,
    SubmittedAnswer,
    read_quarantined,
)

api = Api[Leads]("Field maps")
routes = ItemRoutes(
    api, "/lead-submissions", SUBMISSIONS, SUPERADMIN, lambda leads: leads.core.database
)

_MAX_BODY_BYTES = 64 * 2**10
_ERRORS = NOT_QUARANTINED | {422: "A field is unknown or has an unusable value."}
_ENTRIES: dict[str, Any] = dict.fromkeys(FIELDS, (str | None, None))

FieldMapChanges = create_model(
    "FieldMapChanges",
    __doc__="Each field's answer, by key or label. Null takes it out; what is left out stays.",
    __config__=ConfigDict(extra="forbid"),
    **_ENTRIES,
)
FieldMapAndAnswers = create_model(
    "FieldMapAndAnswers", answers=(list[SubmittedAnswer], ...), **_ENTRIES
)


class LeadPreview(Lead):
    """The lead that a re-run would give."""

    problem: str | None = Field(None, description="Why there would be none.")
    unmatched: list[str] = Field(description="Mapped fields that name no answer of this form.")


def preview(submission: Submission, rules: Rules) -> LeadPreview:
    unmatched = sorted(rules.field_map.keys() - mapped_answers(submission.answers, rules.field_map))
    if submission.fault:
        return LeadPreview(problem=submission.fault, unmatched=unmatched)
    try:
        return LeadPreview(**dict(extract(submission, rules)), unmatched=unmatched)
    except UnusableLeadError as error:
        return LeadPreview(problem=str(error), unmatched=unmatched)


@api.json(
    "GET",
    "/lead-submissions/{id}/field-map",
    SUPERADMIN,
    returns=FieldMapAndAnswers,
    errors=NOT_QUARANTINED,
)
async def get_field_map(request: Request, leads: Leads) -> BaseModel:
    """Show a quarantined submission's answers with its tenant's field map. The read is audited."""
    row = await SUBMISSIONS.get(leads.core.database, request.path_params["id"])
    submission = await read_quarantined(leads.core, row, actor(request))
    answers = [answer._asdict() for answer in submission.answers]
    rules = await require_rules(leads.core.database, row.tenant)
    return FieldMapAndAnswers(answers=answers, **rules.field_map)


@routes.action("/field-map/preview", _ERRORS, body=FieldMapChanges)
async def preview_field_map(request: Request, leads: Leads, row: SubmissionRow) -> LeadPreview:
    """Show the lead that these changes would give, and save nothing. The read is audited."""
    changes = await _read_changes(request)
    rules = await require_rules(leads.core.database, row.tenant)
    merged = rules.field_map | (changes.field_map or {})
    rules = rules._replace(field_map={field: name for field, name in merged.items() if name})
    return preview(await read_quarantined(leads.core, row, actor(request)), rules)


@routes.action("/field-map", _ERRORS, body=FieldMapChanges)
async def correct_field_map(request: Request, leads: Leads, row: SubmissionRow) -> None:
    """Change the tenant's field map, and re-run this submission under it."""
    changes = await _read_changes(request)
    if row.status is not SubmissionStatus.QUARANTINED:
        raise not_quarantined()
    await Tenants(leads.core).change(row.tenant, changes, actor(request))
    await Quarantine(leads).rerun(str(row.id), row.tenant, actor(request))


async def _read_changes(request: Request) -> TenantChanges:
    entries = await read_model(request, FieldMapChanges, _MAX_BODY_BYTES, may_be_empty=True)
    return validate(TenantChanges, {"field_map": entries.model_dump(exclude_unset=True)})

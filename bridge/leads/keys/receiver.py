"""Takes in a lead that comes with an API key."""

import json
from dataclasses import replace
from datetime import timedelta
from typing import Any, NamedTuple

from starlette.requests import Request
from starlette.responses import Response

from bridge.core.formats import jsontext
from bridge.core.telemetry import metrics
from bridge.core.web.replies import HttpError
from bridge.core.web.requests import client_address, header, read_body
from bridge.leads.context import Leads
from bridge.leads.extraction import extract, flatten
from bridge.leads.extraction.flattening import text_of
from bridge.leads.intake import IntakeOptions
from bridge.leads.keys import contract
from bridge.leads.keys.limits import KeyLimits
from bridge.leads.keys.model import ApiKey
from bridge.leads.keys.store import KeyFinder
from bridge.leads.model import Lead, Rules, Submission, UnusableLeadError
from bridge.leads.tenants.rules import find_rules

PROVIDER = "api-key"
MAX_BODY_BYTES = 64 * 1024

_REPEAT_WINDOW = timedelta(hours=24)
_MAX_FORM_ID_LENGTH = 300
_MAX_PAGE_URL_LENGTH = 4096


class KeyOperation(NamedTuple):
    name: str
    scopes: tuple[str, ...]  # Any one of them opens it.


SUBMIT_FORM = KeyOperation("forms/submit", ("webhooks:forms", "leads:create"))
CAPTURE_LEAD = KeyOperation("leads/capture", ("webhooks:leads", "leads:create"))


class ForbiddenOriginError(HttpError):
    def __init__(self) -> None:
        super().__init__(403, "origin_not_allowed", "Origin not allowed")


class KeyReceiver:
    def __init__(self, leads: Leads) -> None:
        self._core = core = leads.core
        self._intake = leads.intake
        self._keys = KeyFinder(core.database, core.settings.max_waiting_requests)

    async def receive(self, request: Request, operation: KeyOperation) -> Response:
        key = await self._authorize(request, operation)
        limits = KeyLimits(self._core.limiter, key)
        await limits.count_attempt()
        body = await read_body(request, MAX_BODY_BYTES)
        submission = _read(jsontext.parse_object(body).members, self._visitor_address(request))
        rules = await find_rules(self._core.database, key.tenant)
        assert rules is not None, "a key's tenant is made with it, and is never deleted"
        try:
            lead = extract(submission, rules)
        except UnusableLeadError as error:
            # Unlike a provider, this caller can ask the person again: so no quarantine.
            raise HttpError(422, "no_usable_lead", str(error)) from None
        await limits.count_submission()
        submission.repeat_key = _repeat_key(operation, lead, submission.form_id)
        details: dict[str, str | int] = {"operation": operation.name, "size": len(body)}
        actor = f"api-key:{key.id}"
        options = IntakeOptions(
            _REPEAT_WINDOW, actor, details, allots_lead_id=True, message=lead.message
        )
        return await self._accept(rules, submission, options)

    async def _authorize(self, request: Request, operation: KeyOperation) -> ApiKey:
        secret = (header(request, b"x-api-key") or "").strip()
        if not secret:
            raise HttpError(401, "missing_api_key", "API key required (X-API-Key header)")
        found = await self._keys.find(secret)
        if found is None:
            raise HttpError(401, "invalid_api_key", "Invalid API key")
        request.scope[metrics.TENANT] = found.key.tenant
        if found.key.revoked_at or found.has_expired:
            fate = "been revoked" if found.key.revoked_at else "expired"
            raise HttpError(401, "invalid_api_key", f"The API key has {fate}")
        if not found.tenant_enabled:
            raise HttpError(403, "tenant_disabled", "The API key's tenant is disabled")
        if not found.key.grants_any(operation.scopes):
            cause = f"Insufficient permissions. Required scope: {' or '.join(operation.scopes)}"
            raise HttpError(403, "insufficient_scope", cause)
        if not found.key.admits(header(request, b"origin")):
            raise ForbiddenOriginError
        return found.key

    def _visitor_address(self, request: Request) -> str | None:
        """Only a browser's. A server's address would put all of its leads in one place."""
        address = client_address(request, self._core.settings.trusted_proxies)
        return str(address) if address and header(request, b"origin") else None

    async def _accept(
        self, rules: Rules, submission: Submission, options: IntakeOptions
    ) -> Response:
        receipt = await self._intake.accept(rules, PROVIDER, submission, options)
        assert receipt.lead_id is not None, "every claim of this provider allots one"
        if receipt.other_message and (message := options.message):
            follow_up = replace(submission, repeat_key=json.dumps([receipt.lead_id, message]))
            following = IntakeOptions(_REPEAT_WINDOW, follows_lead_id=receipt.lead_id)
            await self._intake.accept(rules, PROVIDER, follow_up, following)
        idempotency_key = self._intake.dedupe_key(rules.tenant, PROVIDER, submission)
        return contract.accepted(receipt.lead_id, receipt.duplicate, idempotency_key)


def _read(members: dict[str, Any], ip: str | None) -> Submission:
    form_id = text_of(members.get("form_id")) or text_of(members.get("source"))
    if len(form_id) > _MAX_FORM_ID_LENGTH:
        # Refused, not truncated: two forms could then get the same id, and count as duplicates.
        cause = f"form_id or source is longer than {_MAX_FORM_ID_LENGTH} characters"
        raise HttpError(422, "invalid_fields", cause)
    page_url = text_of(members.get("page_url"))[:_MAX_PAGE_URL_LENGTH]
    return Submission(flatten(members), form_id=form_id or None, page_url=page_url or None, ip=ip)


def _repeat_key(operation: KeyOperation, lead: Lead, form_id: str | None) -> str:
    """The intake adds the tenant and hashes it under a key, which gives the idempotency key."""
    person = lead.email.lower() if lead.email else lead.phone
    return json.dumps([operation.name, person, form_id])

"""Prepares a submission for storage: reads its lead, and encrypts whatever it turns out to be."""

import json
import re
from dataclasses import asdict
from itertools import islice
from typing import NamedTuple

from pydantic import TypeAdapter

from bridge.core.formats.times import format_time, utc_now
from bridge.core.publishing import outbox
from bridge.core.services import Core
from bridge.core.telemetry import logs
from bridge.core.work import jobs
from bridge.leads.extraction import read_submission
from bridge.leads.extraction.contacts import read_phone
from bridge.leads.model import (
    EVENT_TYPE,
    Lead,
    LeadEnvelope,
    LeadPayload,
    LeadReading,
    Rules,
    SourceIds,
    Submission,
    UnusableLeadError,
)
from bridge.leads.tables import SubmissionStatus

SOURCE = "leads"
DESTINATION = "leads-queue"
FETCH_JOB = "leads.fetch"

_SUBMISSION = TypeAdapter(Submission)
_EMAIL = re.compile(r"[\w.+'-]{1,64}@[\w.-]{1,255}\w")
_PHONE = re.compile(r"\+?\(?[0-9][0-9 ()./-]{5,20}[0-9]")
_MAX_QUARANTINED_SUBJECTS = 100


class Sealed(NamedTuple):
    status: SubmissionStatus
    content: bytes
    subjects: list[str]
    reason: str | None = None
    event: outbox.SealedEvent | None = None
    job: jobs.SealedJob | None = None


def content_context(submission_id: str) -> str:
    return f"lead_submissions.content:{submission_id}"


def seal(
    core: Core,
    rules: Rules,
    provider: str,
    submission: Submission,
    submission_id: str,
    key: str,
    lead: Lead | None = None,
    reading: LeadReading | None = None,
) -> Sealed:
    """`key` is the dedupe key, which stands in for an event id that the provider did not give."""
    if submission.fetch_id:
        job = jobs.seal(core.keyring, FETCH_JOB, submission_id, submission_id.encode())
        content = _encrypt(core, submission, submission_id)
        return Sealed(SubmissionStatus.FETCHING, content, [], job=job)
    try:
        if submission.fault:
            raise UnusableLeadError(submission.fault)
        if lead is None:
            lead, reading = read_submission(submission, rules)
    except UnusableLeadError as error:
        content = _encrypt(core, submission, submission_id)
        people = anyone_in(core, submission, rules.region)
        return Sealed(SubmissionStatus.QUARANTINED, content, people, str(error))
    envelope = LeadEnvelope(
        event_id=submission.event_id or key,
        tenant_id=rules.tenant,
        provider=provider,
        occurred_at=lead.submitted_at or utc_now(),
        source_ids=SourceIds(form_id=submission.form_id, page_url=submission.page_url),
        payload=LeadPayload(lead=lead),
        submission_id=submission_id,
        correlation_id=logs.correlation_id.get(),
        reading=reading or LeadReading(),
    )
    body = envelope.model_dump_json(ensure_ascii=True)
    # Not the contacts among its unused answers: erasing an emergency contact or a doctor would
    # then remove every lead that names them.
    people = [core.hasher.email(lead.email)] if lead.email else []
    people += [core.hasher.phone(lead.phone)] if lead.phone else []
    content = core.keyring.encrypt(envelope.for_storage(), content_context(submission_id))
    event = outbox.seal(core.keyring, SOURCE, EVENT_TYPE, body, people)
    return Sealed(SubmissionStatus.QUEUED, content, people, event=event)


def open_submission(core: Core, submission_id: str, content: bytes) -> Submission:
    """The content of a row that is fetching or quarantined."""
    return _SUBMISSION.validate_python(
        json.loads(core.keyring.decrypt(content, content_context(submission_id)))
    )


def open_envelope(core: Core, submission_id: str, content: bytes) -> LeadEnvelope:
    """The content of a row that is queued or failed."""
    body = core.keyring.decrypt(content, content_context(submission_id))
    return LeadEnvelope.model_validate_json(body)


def _encrypt(core: Core, submission: Submission, submission_id: str) -> bytes:
    text = json.dumps(asdict(submission), default=format_time)
    return core.keyring.encrypt(text.encode(), content_context(submission_id))


def anyone_in(core: Core, submission: Submission, region: str) -> list[str]:
    """Hashes anything that looks like an email address or phone number, for erasure to find."""
    text = "\n".join(answer.value for answer in submission.answers)
    emails, phones = (
        islice(dict.fromkeys(pattern.findall(text)), _MAX_QUARANTINED_SUBJECTS)
        for pattern in (_EMAIL, _PHONE)
    )
    found = set(map(core.hasher.email, emails))
    for phone in phones:
        # As written too, since it may be a foreign number without its plus.
        found.update(map(core.hasher.phone, (phone, read_phone(phone, region) or phone)))
    return sorted(found)

"""What a lead holds, and how each submission changes it, in whatever order they arrive."""

from datetime import datetime
from typing import NamedTuple, Self

from pydantic import Field

from bridge.core.crypto.encryption import Keyring
from bridge.core.db.database import Row
from bridge.leads.model import Lead, LeadReading
from bridge.leads.workflow.contracts import EnrichedEnvelope, Place, SubmissionKind


class LeadContent(LeadReading, Lead):
    """The encrypted part of a lead."""

    further_messages: list[str] = Field([], description="From repeats of the submission.")
    place: Place = Place()
    event_id: str | None = None
    form_id: str | None = None
    page_url: str | None = None
    is_edit: bool = Field(False, description="Its sender marked this version as an edit.")
    # When this version reached us. None while only follow-ups have been stored.
    received_at: datetime | None = None

    @classmethod
    def of(cls, envelope: EnrichedEnvelope, submission: Row) -> Self:
        has_provider_id = envelope.event_id != submission["dedupe_key"].hex
        return cls(
            **dict(envelope.payload.lead) | dict(envelope.enrichment) | dict(envelope.source_ids),
            **dict(envelope.reading),
            event_id=envelope.event_id if has_provider_id else None,
            is_edit=submission["is_edit"],
            received_at=submission["received_at"],
        )

    @classmethod
    def open(cls, keyring: Keyring, lead_id: int, content: bytes) -> Self:
        return cls.model_validate_json(keyring.decrypt(content, content_context(lead_id)))

    def seal(self, keyring: Keyring, lead_id: int) -> bytes:
        return keyring.encrypt(self.model_dump_json().encode(), content_context(lead_id))


class Change(NamedTuple):
    kind: SubmissionKind
    content: LeadContent | None  # None leaves the lead as it is.


def content_context(lead_id: int) -> str:
    return f"leads.content:{lead_id}"


def revise(stored: LeadContent | None, version: LeadContent) -> Change:
    """The newest version replaces all that an older one said, so withdrawn consent is gone."""
    if stored is None:
        return Change(SubmissionKind.NEW, version)
    if _is_older(version, stored):
        return Change(SubmissionKind.EDIT, None)
    further = [message for message in stored.further_messages if message != version.message]
    kind = SubmissionKind.EDIT if stored.received_at else SubmissionKind.NEW
    return Change(kind, version.model_copy(update={"further_messages": further}))


def follow_up(stored: LeadContent | None, repeat: LeadContent) -> Change:
    """Adds a repeat's message to the lead.

    If the repeat is stored before the first submission, it creates the lead, but with no consent.
    """
    lead = stored or repeat.model_copy(update={"message": None, "consent": {}, "received_at": None})
    if not repeat.message or repeat.message in (lead.message, *lead.further_messages):
        return Change(SubmissionKind.FOLLOW_UP, None if stored else lead)
    further = [*lead.further_messages, repeat.message]
    return Change(SubmissionKind.FOLLOW_UP, lead.model_copy(update={"further_messages": further}))


def _is_older(version: LeadContent, stored: LeadContent) -> bool:
    """By the provider's time; by arrival where an edit keeps that time, or there is none."""
    if not (version.received_at and stored.received_at):
        return False
    if version.is_edit != stored.is_edit:  # An original may be delivered after its edit.
        return stored.is_edit
    ours = (version.submitted_at or version.received_at, version.received_at)
    return ours < (stored.submitted_at or stored.received_at, stored.received_at)

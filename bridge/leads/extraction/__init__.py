"""Reads a lead out of a submission's answers, by what they mean."""

import re

from bridge.leads.extraction.flattening import flatten
from bridge.leads.model import Lead, Rules, Submission, UnusableLeadError

__all__ = ["FIELDS", "extract", "flatten", "meaning_of"]

FIELDS = (
    *("first_name", "last_name", "full_name", "email", "phone", "message"),
    *(f"consent.{kind}" for kind in ("marketing", "terms", "sms", "contact")),
    *(f"utm.{part}" for part in ("source", "medium", "campaign", "term", "content")),
    *("submitted_at", "ip"),
)
_BY_LETTERS = {re.sub("[^a-z]", "", name): name for name in FIELDS} | {"name": "full_name"}


def meaning_of(name: str) -> str | None:
    """The one of FIELDS that a key, label or column heading stands for."""
    return _BY_LETTERS.get(
        re.sub("[^a-z]", "", name.lower().removeprefix("lead.").removeprefix("fields."))
    )


def extract(submission: Submission, rules: Rules) -> Lead:
    """Raises UnusableLeadError if there is neither an email address nor a phone number."""
    mapped = {name: field for field, name in rules.field_map.items()}
    found = {
        mapped.get(a.key)
        or mapped.get(a.label)
        or meaning_of(a.label)
        or meaning_of(a.key): a.value
        for a in submission.answers
        if a.value
    }
    if not (found.get("email") or found.get("phone")):
        raise UnusableLeadError("no email address or phone number was found")
    first, _, last = found.get("full_name", "").partition(" ")
    return Lead(
        first_name=found.get("first_name") or first or None,
        last_name=found.get("last_name") or last or None,
        email=found.get("email"),
        phone=found.get("phone"),
        message=found.get("message"),
        submitted_at=submission.submitted_at,
        ip=submission.ip,
    )

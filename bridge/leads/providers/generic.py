"""Any JSON, from any sender, which may sign it as Standard Webhooks describes."""

from typing import Any

from bridge.core.crypto import standard_webhooks
from bridge.core.formats.jsontext import object_at
from bridge.leads.extraction import flatten
from bridge.leads.model import Submission
from bridge.leads.providers.bodies import (
    Json,
    check_batch_size,
    fingerprint,
    id_at,
    is_marked_as_edit,
    parse_json,
    reader,
    time_at,
    url_at,
)
from bridge.leads.providers.provider import Inbound, Provider, Signature
from bridge.leads.providers.signatures import is_fresh, judge


def read_plain(body: Json | list[Any]) -> list[Submission]:
    """Every provider falls back on this for a body that is not in its own shape."""
    items = body if isinstance(body, list) else [body]
    check_batch_size(len(items))
    return [_submission(item if isinstance(item, dict) else {"value": item}) for item in items]


def _submission(body: Json) -> Submission:
    about = body | object_at(body, "data")
    lead = object_at(about, "lead")
    answers = flatten(body)
    event_id = id_at(about, "event_id", "eventId")
    identity = id_at(about, "submission_id", "submissionId")
    is_edit = is_marked_as_edit(about)
    submission = Submission(
        answers,
        event_id=event_id or identity,
        repeat_key=identity and f"latest:{identity}",
        version=fingerprint(answers) if is_edit or (identity and not event_id) else None,
        is_edit=is_edit,
        identity=identity,
        form_id=id_at(about, "form_id", "formId"),
        page_url=url_at(about, "page_url", "pageUrl"),
        submitted_at=time_at(lead | about, "submitted_at", "created_at", "timestamp"),
    )
    if event_id:
        submission.name_delivery(event_id)
    return submission


@reader
def _read(inbound: Inbound) -> list[Submission]:
    submissions = read_plain(parse_json(inbound.body))
    if message_id := id_at(dict(inbound.headers), "webhook-id"):
        for index, submission in enumerate(submissions):
            submission.event_id = message_id
            submission.name_delivery(f"{message_id}:{index}" if index else message_id)
    return submissions


def _verify(inbound: Inbound, secret: str) -> Signature:
    header = inbound.headers.get("webhook-signature")
    if not header:
        return Signature.ABSENT
    timestamp = inbound.headers.get("webhook-timestamp", "")
    if not is_fresh(inbound, timestamp, ticks_per_second=1):
        return Signature.STALE
    message_id = inbound.headers.get("webhook-id", "")
    expected = standard_webhooks.signature(secret, message_id, timestamp, inbound.body)
    return judge(expected, *header.split())


GENERIC = Provider("generic", _read, _verify)

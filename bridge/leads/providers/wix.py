"""Wix Automations: three generations of forms, none of them signed."""

from collections import defaultdict

from bridge.core.formats.jsontext import InvalidJsonError, object_at, objects
from bridge.leads.extraction.flattening import flatten, is_credential, text_of
from bridge.leads.extraction.wording import words_of
from bridge.leads.model import Answer, Hint, Submission
from bridge.leads.providers.bodies import Json, id_at, parse_json, reader, time_at, url_at
from bridge.leads.providers.generic import read_plain
from bridge.leads.providers.provider import Inbound, Provider
from bridge.leads.providers.urlencoded import as_json

_FORM_IDS = ("formId", "form-id")
_MARKS = (*_FORM_IDS, "submissionId", "submissions", "contact")
_BOOKKEEPING = frozenset(
    (
        *(*_FORM_IDS, "formName", "form-name", "formFieldMask", "context", "_context"),
        *("submissions", "submissionId", "submissionTime", "submissionsLink", "contactId"),
    )
)
_MOST_LABELS_COMPARED = 20


def body_token(inbound: Inbound) -> str | None:
    """The `token` field of a body, for an automation that cannot set a header."""
    if b'"token"' not in inbound.body and b"token=" not in inbound.body:
        return None
    try:
        body = parse_json(as_json(inbound).body)
    except InvalidJsonError:
        return None
    token = (object_at(body, "data") | body).get("token") if isinstance(body, dict) else None
    return token if isinstance(token, str) and token.isascii() and token else None


@reader
def _read(inbound: Inbound) -> list[Submission]:
    body = parse_json(inbound.body)
    data = (object_at(body, "data") or body) if isinstance(body, dict) else {}
    if not any(name in _MARKS or name.startswith("field:") for name in data):
        return read_plain(body)
    submission_id = id_at(data, "submissionId")
    submission = Submission(
        _answers(data),
        event_id=submission_id,
        repeat_key=submission_id,
        identity=submission_id,
        form_id=id_at(data, *_FORM_IDS, "form_id"),
        page_url=url_at(data, "pageUrl", "page_url"),
        submitted_at=time_at(data, "submissionTime", "submitted_at"),
    )
    return [submission]


def _answers(data: Json) -> list[Answer]:
    # Keys and labels come in two lists, with only their values in common.
    labels = defaultdict(list)
    places: dict[tuple[str, str], int] = {}
    for item in objects(data, "submissions"):
        label, text = text_of(item.get("label")), text_of(item.get("value"))
        labels[text].append(label)
        places.setdefault((label, text), len(places))
    submitted, on_file = [], []
    for key, value in data.items():
        if key in _BOOKKEEPING:
            continue
        label = _take_label(labels[text_of(value)], key) if key.startswith("field:") else ""
        if is_credential(key) or _names_credential(label):
            continue
        if key == "contact" or key.startswith("contact."):
            on_file += flatten(value, key, hint=Hint.ON_FILE)
        else:
            submitted += flatten(value, key, label)
    for value, unclaimed in labels.items():
        for label in unclaimed:
            if not _names_credential(label):
                submitted += flatten(value, "", label)
    # Only the list of labels is in the form's order, which shows whose a bare "Phone" is.
    submitted.sort(key=lambda answer: places.get((answer.label, answer.value), len(places)))
    return _confirmed(submitted, on_file) + on_file


def _names_credential(label: str) -> bool:
    """A sentence that only mentions a password or a secret is a question like any other."""
    return label.count(" ") < 3 and is_credential(label)


def _take_label(labels: list[str], key: str) -> str:
    """Of the labels that share a value, the one most like the key."""
    if len(labels) < 2:
        return labels.pop() if labels else ""
    words = set(words_of(key))
    label = max(labels[:_MOST_LABELS_COMPARED], key=lambda one: _overlap(words, one))
    labels.remove(label)
    return label


def _overlap(words: set[str], label: str) -> float:
    others = set(words_of(label))
    return len(words & others) / (len(words | others) or 1)


def _confirmed(submitted: list[Answer], on_file: list[Answer]) -> list[Answer]:
    """Old forms have no labels, but the contact record shows which answers are the lead's own."""
    known = {answer.value for answer in on_file if answer.value}
    return sorted(submitted, key=lambda answer: bool(answer.label) or answer.value not in known)


WIX = Provider("wix", _read)

"""Typeform: typed answers, whose wording is in a separate definition."""

from collections.abc import Iterator
from typing import Any

from bridge.core.formats.jsontext import object_at, objects
from bridge.leads.extraction.flattening import MAX_LABEL_LENGTH, flatten, is_credential, text_of
from bridge.leads.extraction.meaning import is_about_someone_else
from bridge.leads.model import Answer, Hint, Submission
from bridge.leads.providers.bodies import Json, id_at, parse_json, reader, time_at
from bridge.leads.providers.generic import read_plain
from bridge.leads.providers.provider import Inbound, Provider, Signature
from bridge.leads.providers.signatures import base64_hmac, encode, judge

# By the type of the question, or else of the answer.
_HINTS = {
    "email": Hint.EMAIL,
    "phone_number": Hint.PHONE,
    "long_text": Hint.LONG_TEXT,
    "legal": Hint.CONSENT,
    "choice": Hint.CHOICE,
    "choices": Hint.CHOICE,
    "boolean": Hint.CHOICE,
}
_PARTIAL = "form_response_partial"
_NEVER_NEEDED = ("payment", "file_url", "signature", "multi_format")


@reader
def _read(inbound: Inbound) -> list[Submission]:
    body = parse_json(inbound.body)
    if not isinstance(body, dict) or not (response := object_at(body, "form_response")):
        return read_plain(body)
    questions = dict(_questions(objects(object_at(response, "definition"), "fields")))
    answers = [a for given in objects(response, "answers") for a in _answers(given, questions)]
    answers += flatten(object_at(response, "hidden"), hint=Hint.ON_FILE)
    event_id = id_at(body, "event_id")
    # A partial response is dated by its start. If it arrives late, it then cannot overwrite the
    # finished one.
    started = time_at(response, "landed_at") if body.get("event_type") == _PARTIAL else None
    submission = Submission(
        answers,
        event_id=event_id,
        repeat_key=event_id,
        identity=id_at(response, "token"),  # Names the response, partial or finished.
        form_id=id_at(response, "form_id"),
        submitted_at=started or time_at(response, "submitted_at"),
    )
    return [submission]


def _questions(fields: list[Json], hint: str = "") -> Iterator[tuple[str, tuple[str, str]]]:
    """Each question's id, with its title and what the group around it implies."""
    for field in fields:
        title = text_of(field.get("title"))[:MAX_LABEL_LENGTH]
        yield text_of(field.get("id")), (title, hint)
        if members := objects(object_at(field, "properties"), "fields") or objects(field, "fields"):
            implied = Hint.SOMEONE_ELSE if is_about_someone_else(title) else hint
            yield from _questions(members, implied)


def _answers(given: Json, questions: dict[str, tuple[str, str]]) -> list[Answer]:
    field, kind = object_at(given, "field"), text_of(given.get("type"))
    key = id_at(field, "ref", "id") or ""
    if kind in _NEVER_NEEDED or is_credential(key):
        return []
    title, hint = questions.get(text_of(field.get("id")), ("", ""))
    hint = hint or _HINTS.get(text_of(field.get("type"))) or _HINTS.get(kind, "")
    return flatten(_chosen(given.get(kind)), key, title, hint)


def _chosen(value: Any) -> Any:
    if isinstance(value, list):
        return [_chosen(item) for item in value]
    if isinstance(value, dict):
        return [value.get("label"), value.get("labels"), value.get("other")]
    return value


def _verify(inbound: Inbound, secret: str) -> Signature:
    given = inbound.headers.get("typeform-signature")
    if not given:
        return Signature.ABSENT
    return judge(f"sha256={base64_hmac(encode(secret), inbound.body)}", given)


TYPEFORM = Provider("typeform", _read, _verify)

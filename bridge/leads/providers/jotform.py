"""Jotform: unsigned multipart, with the answers as JSON in one part and the labels in another."""

import re

from bridge.core.formats.jsontext import object_at, parse_members
from bridge.leads.extraction.flattening import flatten, is_credential, text_of
from bridge.leads.model import Answer, Hint, Submission
from bridge.leads.providers.bodies import (
    MAX_VALUES,
    Json,
    UnreadableBodyError,
    fingerprint,
    id_at,
    is_marked_as_edit,
    parse_json,
    reader,
)
from bridge.leads.providers.generic import read_plain
from bridge.leads.providers.multipart import text_parts
from bridge.leads.providers.provider import Inbound, Provider
from bridge.leads.providers.signatures import encode

_QUESTION = re.compile(r"q[0-9]+_")
# No space follows the colon that ends a label. One inside a label has one, or is a time's.
_END_OF_LABEL = re.compile(r"(?<![0-9]):(?! )|:(?![ 0-9])")
_LONGEST_SUMMARY = 50_000


@reader
def _read(inbound: Inbound) -> list[Submission]:
    content_type = inbound.headers.get("content-type", "")
    if content_type.lower().startswith("multipart/"):
        parts = text_parts(content_type, inbound.body)
        return [_submission({name: part.decode(errors="replace") for name, part in parts.items()})]
    body = parse_json(inbound.body)
    if isinstance(body, dict) and "rawRequest" in body:  # Passed on by a relay.
        return [_submission(body)]
    return read_plain(body)


def _submission(parts: Json) -> Submission:
    """Takes only the parts that it names, since `webhookURL` repeats the tenant's token."""
    raw = parts.get("rawRequest")
    if not raw:
        raise UnreadableBodyError("there is no rawRequest part")
    if isinstance(raw, str):
        request = parse_members(encode(raw), MAX_VALUES)
    else:
        request = object_at(parts, "rawRequest")
    summary = _Summary(text_of(parts.get("pretty")))
    answers = []
    for key, value in request.items():
        if _QUESTION.match(key) and not is_credential(key):
            answers += summary.label(_answers(key, value))
    submission_id = id_at(parts, "submissionID")
    is_edit, version = is_marked_as_edit(request | parts), fingerprint(answers)
    return Submission(
        answers,
        event_id=submission_id,
        # Originals and edits have separate keys, so a late repeat of the original cannot undo an
        # edit.
        repeat_key=submission_id and f"{submission_id}:{'edit' if is_edit else version}",
        version=version if is_edit else None,
        is_edit=is_edit,
        identity=submission_id,
        form_id=id_at(parts, "formID"),
        ip=id_at(parts, "ip"),
    )


def _answers(key: str, value: object) -> list[Answer]:
    if isinstance(value, dict) and value.keys() == {"full"}:
        return flatten(value["full"], key, hint=Hint.PHONE)
    return flatten(value, key, hint=Hint.CHOICE if isinstance(value, list) else "")


class _Summary:
    """`Label:value, Label:value` with nothing escaped, so a label is found by its value."""

    def __init__(self, text: str) -> None:
        self._text = " ".join(text[:_LONGEST_SUMMARY].split())
        self._position = 0

    def label(self, answers: list[Answer]) -> list[Answer]:
        """Gives one question's answers their label. Questions usually come in the same order."""
        words = " ".join(answer.value for answer in answers)[:_LONGEST_SUMMARY].split()
        colon = self._find(words) if words else -1
        if colon < 0:
            return answers
        start = self._position if colon >= self._position else 0
        label = self._text[start:colon]
        if start:
            label = label.partition(", ")[2]
        # What is left may begin with questions that were not found.
        while (end := _END_OF_LABEL.search(label)) and ", " in label[end.end() :]:
            label = label[end.end() :].partition(", ")[2]
        self._position = colon + 1
        if self._text.startswith(whole := " ".join(words), self._position):
            self._position += len(whole)
        return [answer._replace(label=label) for answer in answers]

    def _find(self, words: list[str]) -> int:
        for start in (self._position, 0):
            for opening in (" ".join(words), words[0].rstrip(","), f"({words[0]}"):
                if (colon := self._text.find(f":{opening}", start)) >= 0:
                    return colon
        return -1


JOTFORM = Provider("jotform", _read, takes_multipart=True)

"""What reading any provider's body involves: JSON, ids, times, and bodies that cannot be read."""

import json
import re
from collections.abc import Callable
from datetime import datetime
from hashlib import sha256
from typing import Any
from urllib.parse import parse_qsl

from bridge.core.errors import BridgeError
from bridge.core.formats.jsontext import InvalidJsonError, clean, parse_members
from bridge.leads.dates import read_time
from bridge.leads.extraction.flattening import is_credential, text_of
from bridge.leads.model import Answer, Submission
from bridge.leads.providers.provider import Inbound
from bridge.leads.providers.signatures import encode
from bridge.leads.providers.urlencoded import as_json

MAX_BATCH = 1000
# Limits memory: each JSON value becomes an answer that holds its whole path.
MAX_VALUES = 100_000
MAX_ID_LENGTH = 200
MAX_URL_LENGTH = 2000

Json = dict[str, Any]
Reader = Callable[[Inbound], list[Submission]]

_REMOVED = "REMOVED"
_SHORTEST_TOKEN = 12
_OPENS_ARRAY = re.compile(rb"(?:\xef\xbb\xbf)?\s*(?=\[)")
# A name and what follows it, in broken JSON, a query string or a multipart body.
_NAME = re.compile(r"""(?<![\w-])([\w-]{3,60})(?:\\?["']?\s{0,9}[:=]\s{0,9}\\?["']?|"\r?\n\r?\n)""")
_VALUE = re.compile(r"""(?:Bearer )?[^\s"'&,}]*""")


class UnreadableBodyError(BridgeError):
    """Names the cause, never the content."""


def reader(read: Reader) -> Reader:
    """Hides the request's own token from `read`, and keeps a body that it cannot read."""

    def read_or_keep(inbound: Inbound) -> list[Submission]:
        inbound = _without_own_token(inbound)
        try:
            submissions = read(as_json(inbound))
            check_batch_size(len(submissions))
        except (InvalidJsonError, UnreadableBodyError) as error:
            text = _without_credentials(clean(inbound.body.decode(errors="replace")))
            return [Submission([Answer("body", "", text)], fault=f"unreadable body: {error}")]
        return submissions

    return read_or_keep


def check_batch_size(leads: int) -> None:
    if leads > MAX_BATCH:
        raise UnreadableBodyError(f"a request may hold at most {MAX_BATCH} leads")


def parse_json(body: bytes) -> Json | list[Any]:
    opening = _OPENS_ARRAY.match(body)
    if opening is None:
        return parse_members(body, MAX_VALUES)
    members = parse_members(b'{"":' + body[opening.end() :] + b"}", MAX_VALUES)
    if len(members) > 1 or not isinstance(items := members[""], list):
        raise InvalidJsonError("not valid JSON: extra data after the array")
    return items


def id_at(parent: Json, *names: str) -> str | None:
    return _text_at(parent, names)[:MAX_ID_LENGTH] or None


def url_at(parent: Json, *names: str) -> str | None:
    return _text_at(parent, names)[:MAX_URL_LENGTH] or None


def time_at(parent: Json, *names: str) -> datetime | None:
    return read_time(_text_at(parent, names))


def is_marked_as_edit(parent: Json) -> bool:
    return _text_at(parent, ("submissionEdited", "submission_edited", "edited")) in ("1", "true")


def fingerprint(answers: list[Answer]) -> str:
    """Tells an edit from a repeat. It is only ever stored under a keyed hash or encrypted."""
    pairs = sorted((answer.key, answer.value) for answer in answers)
    return sha256(json.dumps(pairs).encode()).hexdigest()


def _text_at(parent: Json, names: tuple[str, ...]) -> str:
    for name in names:
        if name in parent and (text := text_of(parent[name])):
            return text
    return ""


def _without_own_token(inbound: Inbound) -> Inbound:
    """Removes the request's token from its body, where a sender may repeat it under any name."""
    tokens = [inbound.headers.get("authorization", "").rpartition(" ")[2]]
    if query := inbound.url.partition("?")[2]:
        tokens += [value for name, value in parse_qsl(query) if name == "token"]
    body = inbound.body
    for token in tokens:
        if len(token) >= _SHORTEST_TOKEN:
            body = body.replace(encode(token), _REMOVED.encode())
    return inbound if body is inbound.body else inbound._replace(body=body)


def _without_credentials(text: str) -> str:
    pieces, kept_from = [], 0
    for name in _NAME.finditer(text):
        is_secret = name.start() >= kept_from and is_credential(name[1])
        if is_secret and (value := _VALUE.match(text, name.end())):
            pieces += [text[kept_from : name.end()], _REMOVED]
            kept_from = value.end()
    return "".join(pieces) + text[kept_from:]

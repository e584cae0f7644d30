"""Strict JSON that keeps what it was given: a FHIR decimal's trailing zeros are data."""

import codecs
import io
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, NoReturn

import msgspec

from bridge.core.errors import BridgeError

MAX_DEPTH = 100
# Names count too. Each takes about 100 bytes once parsed, however short its text.
MAX_VALUES = 500_000

_PIECE_BYTES = 64 * 2**10
_LARGE_BYTES = 2**20
_ASCII = bytes(range(128))
_ESCAPED_NON_ASCII = re.compile(rb"\\[\x80-\xff]")
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{},:'))
_DEPTH_STEP = {ord("["): 1, ord("{"): 1, ord("]"): -1, ord("}"): -1}
_SPACE = r"[ \t\n\r]*"
_OPENING = re.compile(rf"{_SPACE}\{{{_SPACE}")
_COLON = re.compile(rf"{_SPACE}:{_SPACE}")
_SEPARATOR = re.compile(rf"{_SPACE}([,}}]){_SPACE}")
_SURROGATE = re.compile("[\ud800-\udfff]")
_NON_ASCII = re.compile(r"[^\x00-\x7f]+")
# msgspec would lose the sign of `-0`, and not report an integer past 64 bits. To find either
# quickly, every digit is turned into 0, and whatever can follow a number into a comma.
_NUMBER_SHAPES = bytes.maketrans(b"123456789]} \t\r\n", b"000000000,,,,,,")
_HUGE_INTEGER_SHAPE, _MINUS_ZERO_SHAPE = b"0" * 19, b"-0,"
_NO_OBJECT = "not valid JSON at line 1, column 1: Expecting an object"


class InvalidJsonError(BridgeError):
    """Names the cause and the place, never the content."""


class NotAnObjectError(InvalidJsonError):
    """It is JSON, but of another kind."""


class _HugeIntegerError(Exception):
    pass


@dataclass(frozen=True, slots=True)
class Verbatim:
    """JSON text that `dumps` writes as it is. Decimals and huge integers are parsed to this."""

    text: str


@dataclass(slots=True)
class Document:
    """A JSON object, with the source text of each of its members."""

    members: dict[str, Any]
    sources: dict[str, str]
    has_huge_integer: bool = False


def parse_object(data: bytes, max_depth: int = MAX_DEPTH) -> Document:
    """Parse UTF-8 JSON, with or without a byte-order mark, whose top level is an object."""
    data = checked(data, max_depth)
    if (members := _compiled_members(data)) is None:
        return _document(text_of(data))
    return Document(members, {name: str(raw, "utf-8") for name, raw in _SOURCES(data).items()})


def parse_members(data: bytes, max_values: int = MAX_VALUES) -> dict[str, Any]:
    """The members of `parse_object`, in less time and memory.

    A caller that takes the three steps itself can let go of a large body after the first.
    """
    return members_of(text_of(checked(data, max_values=max_values)))


def checked(data: bytes, max_depth: int = MAX_DEPTH, max_values: int = MAX_VALUES) -> bytes:
    """The same JSON, if it is within the limits, in the form that is cheapest to decode."""
    if len(data) > max_values or data.count(b"{") + data.count(b"[") > max_depth:
        _check_structure(data, max_depth, max_values)
    if len(data) > _LARGE_BYTES and _is_mostly_but_not_all_ascii(data):
        return _in_ascii(data)
    return data


def text_of(data: bytes) -> str:
    try:
        return data.decode().removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        raise _not_utf_8(error.start) from None


def members_of(text: str) -> dict[str, Any]:
    """Only for text that has been `checked`."""
    is_small = len(text) <= _LARGE_BYTES
    if is_small and (members := _compiled_members(text.encode(errors="surrogatepass"))):
        return members
    try:
        value = _WITH_HUGE_INTEGERS.decode(text)
    except (json.JSONDecodeError, InvalidJsonError):
        return _document(text).members  # The slow parser gives a better error.
    if not isinstance(value, dict):
        raise NotAnObjectError(_NO_OBJECT)
    return value


def has_huge_integer(source: str | None) -> bool:
    """Whether that object holds an integer past 64 bits. It is parsed only if it may."""
    data = (source or "").encode()
    may_have = _HUGE_INTEGER_SHAPE in data.translate(_NUMBER_SHAPES)
    return may_have and parse_object(data).has_huge_integer


def dumps(value: Any) -> str:
    """Compact JSON in ASCII, the only form that EventBridge and SQS always carry."""
    if isinstance(value, str):
        return json.encoder.encode_basestring_ascii(value)
    if isinstance(value, dict):
        return "{" + ",".join([f"{dumps(key)}:{dumps(item)}" for key, item in value.items()]) + "}"
    if isinstance(value, list):
        return "[" + ",".join([dumps(item) for item in value]) + "]"
    if isinstance(value, Verbatim):
        if value.text.isascii():
            return value.text
        return _escaped(value.text)
    if value is None:
        return "null"
    if isinstance(value, int):
        return str(value).lower()
    return json.dumps(value, allow_nan=False)


def clean(text: str) -> str:
    """Text that Postgres and UTF-8 can hold, as a JSON string need not be."""
    text = text.replace("\0", "")
    return text if text.isascii() else _SURROGATE.sub("\ufffd", text)


def object_at(parent: dict[str, Any], name: str) -> dict[str, Any]:
    """A member that should be an object, whatever it really holds."""
    value = parent.get(name)
    return value if isinstance(value, dict) else {}


def objects(parent: dict[str, Any], name: str) -> list[dict[str, Any]]:
    """The objects in a member that should be a list of them, whatever it really holds."""
    value = parent.get(name)
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []


def _escaped(text: str) -> str:
    return _NON_ASCII.sub(lambda run: dumps(run[0])[1:-1], text)


def _compiled_members(data: bytes) -> dict[str, Any] | None:
    """None for what only Python's parser reads exactly, in little memory, or with a safe error."""
    if len(data) > _LARGE_BYTES:
        return None
    shapes = data.translate(_NUMBER_SHAPES)
    if _HUGE_INTEGER_SHAPE in shapes or _MINUS_ZERO_SHAPE in shapes:
        return None
    try:
        return _MEMBERS(data)
    except (msgspec.MsgspecError, UnicodeDecodeError):
        return None


def _document(text: str) -> Document:
    try:
        try:
            return _scan_members(text, _USUAL, Document({}, {}))
        except _HugeIntegerError:
            return _scan_members(text, _WITH_HUGE_INTEGERS, Document({}, {}, True))
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InvalidJsonError(f"not valid JSON at {place}: {error.msg}") from None


def _not_utf_8(position: int) -> InvalidJsonError:
    return InvalidJsonError(f"not valid UTF-8 at byte {position}")


def _is_mostly_but_not_all_ascii(data: bytes) -> bool:
    return not data.isascii() and len(data.translate(None, _ASCII)) < len(data) / 2


def _in_ascii(data: bytes) -> bytes:
    """As text, a single emoji would make Python keep four bytes for every letter."""
    if _ESCAPED_NON_ASCII.search(data.replace(b"\\\\", b"")):
        raise InvalidJsonError("not valid JSON: Invalid \\escape")
    # Made whole at once: joined pieces, or a buffer that grew, would leave a copy behind.
    escaped = io.BytesIO(bytes(len(data)))
    start = len(codecs.BOM_UTF8) if data.startswith(codecs.BOM_UTF8) else 0
    while piece := data[start : start + _PIECE_BYTES]:
        try:
            decoded, used = codecs.utf_8_decode(piece, None, len(piece) < _PIECE_BYTES)
        except UnicodeDecodeError as error:
            raise _not_utf_8(start + error.start) from None
        escaped.write(_escaped(decoded).encode())
        start += used
    escaped.truncate()
    return escaped.getvalue()


def _check_structure(data: bytes, max_depth: int, max_values: int) -> None:
    depth = values = 0
    for marks in _marks_outside_strings(data):
        depths = list(accumulate(map(_DEPTH_STEP.__getitem__, marks.translate(None, b",:"))))
        if depth + max(depths, default=0) > max_depth:
            raise InvalidJsonError(f"JSON nesting is deeper than {max_depth} levels")
        depth += depths[-1] if depths else 0
        values += len(marks.translate(None, b"]}"))  # A name or value follows each of the others.
        if values > max_values:
            raise InvalidJsonError(f"JSON may hold at most {max_values} names and values")


def _marks_outside_strings(data: bytes) -> Iterator[bytes]:
    """A piece at a time, as splitting it all at once can take fifty times its size."""
    marks = data.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_STRUCTURE)
    in_string = 0
    for start in range(0, len(marks), _PIECE_BYTES):
        # With escapes gone, every second part between quotes lies outside the strings.
        parts = marks[start : start + _PIECE_BYTES].replace(b'""', b"").split(b'"')
        yield b"".join(parts[in_string::2])
        in_string = (in_string + len(parts) - 1) % 2


def _refuse_constant(name: str) -> NoReturn:
    raise InvalidJsonError(f"{name} is not a JSON number")


def _usual_integer(text: str) -> int | Verbatim:
    if len(text) <= 20 and -(2**63) <= (number := int(text)) < 2**63:
        return Verbatim(text) if text == "-0" else number
    raise _HugeIntegerError


def _any_integer(text: str) -> int | Verbatim:
    try:
        return _usual_integer(text)
    except _HugeIntegerError:
        return Verbatim(text)


_MEMBERS = msgspec.json.Decoder(dict[str, Any], float_hook=Verbatim).decode
_SOURCES = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode
_USUAL, _WITH_HUGE_INTEGERS = (
    json.JSONDecoder(parse_float=Verbatim, parse_int=parse_int, parse_constant=_refuse_constant)
    for parse_int in (_usual_integer, _any_integer)
)


def _scan_members(text: str, decoder: json.JSONDecoder, document: Document) -> Document:
    decode = decoder.raw_decode
    opening = _OPENING.match(text)
    if opening is None:
        raise InvalidJsonError(_NO_OBJECT)
    position = opening.end()
    closed = _SEPARATOR.match(text, position) if text.startswith("}", position) else None
    while closed is None:
        if not text.startswith('"', position):
            raise json.JSONDecodeError("Expecting a name in double quotes", text, position)
        name, position = decode(text, position)
        if (colon := _COLON.match(text, position)) is None:
            raise json.JSONDecodeError("Expecting ':'", text, position)
        document.members[name], position = decode(text, colon.end())
        document.sources[name] = text[colon.end() : position]
        if (separator := _SEPARATOR.match(text, position)) is None:
            raise json.JSONDecodeError("Expecting ',' or '}'", text, position)
        position = separator.end()
        closed = separator if separator[1] == "}" else None
    if closed.end() != len(text):
        raise json.JSONDecodeError("Extra data", text, closed.end())
    return document

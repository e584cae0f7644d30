"""Reads the text parts of a `multipart/form-data` body."""

from python_multipart import MultipartParser
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import parse_options_header

from bridge.leads.providers.bodies import UnreadableBodyError
from bridge.leads.providers.signatures import encode

MAX_PARTS = 500


def text_parts(content_type: str, body: bytes) -> dict[str, bytes]:
    """By name. Files are left out."""
    parts: dict[str, bytes] = {}
    headers: list[bytearray] = []
    content = bytearray()
    count = 0

    def end_part() -> None:
        nonlocal count
        if (count := count + 1) > MAX_PARTS:
            raise UnreadableBodyError(f"a multipart body may have at most {MAX_PARTS} parts")
        for header in headers if content else ():
            _, options = parse_options_header(bytes(header))
            if b"name" in options and b"filename" not in options:
                parts[options[b"name"].decode(errors="replace")] = bytes(content)
        headers.clear()
        content.clear()

    try:
        boundary = parse_options_header(encode(content_type))[1].get(b"boundary")
        if not boundary:
            raise UnreadableBodyError("the Content-Type names no multipart boundary")
        parser = MultipartParser(
            boundary,
            {
                "on_header_begin": lambda: headers.append(bytearray()),
                "on_header_value": lambda data, start, end: headers[-1].extend(data[start:end]),
                "on_part_data": lambda data, start, end: content.extend(data[start:end]),
                "on_part_end": end_part,
            },
        )
        parser.write(body)
    except (FormParserError, ValueError):
        raise UnreadableBodyError("not valid multipart/form-data") from None
    if headers:
        raise UnreadableBodyError("the multipart body ends in the middle of a part")
    return parts

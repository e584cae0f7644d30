"""Reads untrusted requests, within limits of size, time and memory."""

import asyncio
import io
from collections.abc import MutableMapping, Sequence
from functools import lru_cache
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import Any

from starlette.requests import ClientDisconnect, Request

from bridge.core.config.settings import Network
from bridge.core.formats import jsontext
from bridge.core.formats.validation import Model, validate
from bridge.core.web import heap
from bridge.core.web.admission import AdmissionQueue
from bridge.core.web.budget import (
    MAX_BYTES,
    RESERVED_BYTES,
    SMALL_BYTES,
    UNCOUNTED_BYTES,
    NoRoomError,
    budget,
)
from bridge.core.web.replies import HttpError

Address = IPv4Address | IPv6Address

BODY_DEADLINE_SECONDS = 30
# Keys of the ASGI scope. Our server sets the first once it has the whole request, and the second
# if it had no room for the body. The others hold the request's share of the budget, and the part
# of the body that has been read, where the server can free it at once.
HAS_ARRIVED = "bridge.has_arrived"
BODY_DROPPED = "bridge.body_dropped"
SHARE = "bridge.share"
GATHERED = "bridge.gathered"
_CLOSING = "bridge.closing"
# For a small request that came in one piece: its body, and a function that writes a whole reply.
# They spare the usual request the cost of ASGI's messages.
SMALL_BODY = "bridge.small_body"
WRITE_REPLY = "bridge.write_reply"

# A body is copied as it is decoded, parsed, encrypted and sent to Postgres, and each of its JSON
# values becomes an object.
COPIES_OF_A_BODY = 6
_BYTES_FOR_A_VALUE = 200
_ALL_BUT_SEPARATORS = bytes(set(range(256)) - set(b",:[{"))
# The largest bodies are worked on alone, but need not wait for the last small request to end.
_MOST_FOR_ONE_REQUEST = MAX_BYTES - RESERVED_BYTES - 4 * 2**20
_PATIENCE_SECONDS = 5

_uploads = AdmissionQueue(_MOST_FOR_ONE_REQUEST // (COPIES_OF_A_BODY + 1), _PATIENCE_SECONDS)
_work = AdmissionQueue(
    _MOST_FOR_ONE_REQUEST // 2, _PATIENCE_SECONDS
)  # The rest is for bodies that wait.


class BodyTooLargeError(HttpError):
    def __init__(self, limit: int, size: int) -> None:
        super().__init__(413, "body_too_large", f"the body is larger than {limit} bytes")
        self.size = size  # As declared, or as counted when we stopped reading.


def header(request: Request, name: bytes) -> str | None:
    """The first header of that lower-case name, without building Starlette's mapping."""
    for key, value in request.scope["headers"]:
        if key == name:
            return str(value, "latin-1")
    return None


def closing(scope: MutableMapping[str, Any]) -> asyncio.Future[None]:
    """Done once the caller has left or the server is stopping: a view that waits must stop."""
    future: asyncio.Future[None] = scope.setdefault(_CLOSING, asyncio.Future())
    return future


async def read_body(request: Request, limit: int) -> bytes:
    """The whole body, unless it is too large or too slow: then no more of it is read."""
    small: bytes | None = request.scope.get(SMALL_BODY)
    if small is not None and len(small) <= limit:
        return small
    declared = header(request, b"content-length")
    size = int(declared[:18]) if declared and declared.isascii() and declared.isdigit() else 0
    if size > limit:
        raise BodyTooLargeError(limit, size)
    if HAS_ARRIVED in request.scope:  # Skip the costly timer.
        return await _receive_body(request, limit)
    if size > SMALL_BYTES // 2:  # While we wait, TCP holds the rest back at the sender.
        await _uploads.wait(request.scope.setdefault(SHARE, object()), size)
    try:
        async with asyncio.timeout(BODY_DEADLINE_SECONDS):
            return await _receive_body(request, limit)
    except TimeoutError:
        cause = f"the body did not arrive within {BODY_DEADLINE_SECONDS} seconds"
        raise HttpError(408, "body_too_slow", cause, {"Connection": "close"}) from None


async def read_model(
    request: Request, model: type[Model], limit: int, *, may_be_empty: bool = False
) -> Model:
    """The body's JSON object, validated. With `may_be_empty`, no body is an empty object."""
    body = await read_body(request, limit)
    if may_be_empty and not body:
        body = b"{}"
    return validate(model, jsontext.parse_object(body).members)


async def make_room(request: Request, size: int, held_already: int = 0) -> None:
    """Set memory aside until the request has been answered, or refuse it."""
    holder = request.scope.setdefault(SHARE, object())
    if size > SMALL_BYTES:
        await _work.wait(holder, size)
    if not budget.take(holder, min(size, _MOST_FOR_ONE_REQUEST - held_already)):
        raise NoRoomError
    if size > RESERVED_BYTES:
        heap.trim()
        # Trim again shortly: cancelled uploads are freed only once their views have run.
        asyncio.get_running_loop().call_later(0.001, heap.trim)


def free_room(holder: object) -> None:
    budget.release(holder)
    _uploads.end(holder)
    _work.end(holder)


async def _receive_body(request: Request, limit: int) -> bytes:
    gathered = None
    while True:
        message = await request.receive()
        if message["type"] == "http.disconnect":
            raise ClientDisconnect
        if BODY_DROPPED in request.scope:
            raise NoRoomError
        body: bytes = message.get("body", b"")
        if (size := len(body) + (gathered.tell() if gathered else 0)) > limit:
            raise BodyTooLargeError(limit, size)
        if not message.get("more_body"):
            break
        # Unlike a list of pieces, this costs nothing for each piece and is not copied at the end.
        request.scope[GATHERED] = gathered = gathered or io.BytesIO()
        gathered.write(body)
        del message, body  # The wait may be long.
    if gathered:
        gathered.write(body)
        body = request.scope.pop(GATHERED).getvalue()
    if size > UNCOUNTED_BYTES:
        values = len(body.translate(None, _ALL_BUT_SEPARATORS))
        await make_room(request, COPIES_OF_A_BODY * size + _BYTES_FOR_A_VALUE * values, size)
    return body


def client_address(request: Request, trusted_proxies: Sequence[Network]) -> Address | None:
    """The nearest hop that is not a proxy of ours. Earlier hops could be forged."""
    peer = request.scope.get("client")
    address = _parse_address(peer[0]) if peer else None
    if not is_within(address, trusted_proxies):
        return address
    for hop in reversed(",".join(request.headers.getlist("x-forwarded-for")).split(",")):
        forwarded = _parse_address(hop.strip()[:64])
        if forwarded is None:
            break
        address = forwarded
        if not is_within(address, trusted_proxies):
            break
    return address


def is_within(address: Address | None, networks: Sequence[Network]) -> bool:
    return bool(networks) and address is not None and any(address in net for net in networks)


@lru_cache(maxsize=4096)
def _parse_address(text: str) -> Address | None:
    # Load balancers can append the client's port: `1.2.3.4:56` or `[::1]:56`.
    if text.startswith("["):
        text = text[1:].partition("]")[0]
    elif text.count(":") == 1:
        text = text.partition(":")[0]
    try:
        address = ip_address(text.partition("%")[0])
    except ValueError:
        return None
    return (address.ipv4_mapped or address) if isinstance(address, IPv6Address) else address

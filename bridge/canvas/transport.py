"""Authenticated HTTP to Canvas: one pool, one token, typed errors and a deadline on each call."""

import asyncio
import time
import uuid
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import asynccontextmanager, nullcontext
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial
from typing import Any, TypeVar

import aiohttp
from aiohttp.abc import AbstractStreamWriter

from bridge.canvas.errors import (
    CanvasAuthError,
    CanvasConflictError,
    CanvasError,
    CanvasNotFoundError,
    CanvasRateLimitError,
    CanvasTransientError,
    CanvasUnreachableError,
    CanvasValidationError,
    Refusal,
)
from bridge.canvas.settings import CanvasSettings
from bridge.core.errors import UnavailableError
from bridge.core.formats import jsontext
from bridge.core.formats.ids import opaque_id
from bridge.core.formats.times import Clock, utc_now
from bridge.core.limits.limiter import Limiter
from bridge.core.work.retry import parse_http_date, parse_retry_after

T = TypeVar("T")

_MAX_REPLY_BYTES = 32 * 2**20
_TURNS_AHEAD = 4
_FHIR_JSON = "application/json"
_CORRELATION_ID = "fumage-correlation-id"
_MOST_ISSUES, _LONGEST_ISSUE = 20, 2000
_ERRORS: dict[int, type[CanvasError]] = {
    401: CanvasAuthError,
    403: CanvasAuthError,
    404: CanvasNotFoundError,
    408: CanvasTransientError,
    409: CanvasConflictError,
    410: CanvasNotFoundError,
    412: CanvasConflictError,
    429: CanvasRateLimitError,
}


@dataclass(frozen=True, slots=True)
class Reply:
    status: int
    headers: Mapping[str, str]
    body: bytes
    # By Canvas's clock and in whole seconds, a moment before it began to answer.
    not_before: datetime

    def document(self) -> jsontext.Document:
        return self._parsed(jsontext.parse_object)

    def members(self) -> dict[str, Any]:
        """Those of `document`, at less cost."""
        return self._parsed(jsontext.parse_members)

    def _parsed(self, parse: Callable[[bytes], T]) -> T:
        try:
            return parse(self.body)
        except jsontext.InvalidJsonError:
            raise CanvasTransientError("the reply is not a JSON object", self.status) from None


# Takes the function that sends a write. It calls that function, or raises to prevent the write.
WriteGuard = Callable[[Callable[[], Awaitable[Reply]]], Awaitable[Reply]]


class Slots:
    """Bounds the calls in flight. A few more calls may wait at the rate limiter, so that a free
    slot is used at once. Only a few: after a stall they would all be sent in one burst."""

    def __init__(self, calls: int) -> None:
        self.in_flight = asyncio.Semaphore(calls)
        self.in_flight_or_next = asyncio.Semaphore(calls + _TURNS_AHEAD)


class _PerishableBody(aiohttp.BytesPayload):
    """A request body that checks its deadline just as it is written to the socket.

    A time-out would not do: when a frozen process wakes, a pending write runs before any timer.
    """

    def __init__(self, body: bytes, clock: Clock, send_by: float) -> None:
        super().__init__(b"")  # It would warn of a PDF's size, and have it sent in pieces.
        self._body = body
        self._clock = clock
        self._send_by = send_by

    @property
    def size(self) -> int:
        return len(self._body)

    async def write_with_length(
        self, writer: AbstractStreamWriter, content_length: int | None
    ) -> None:
        if self._clock() >= self._send_by:
            raise TimeoutError
        await writer.write(self._body)


class Transport:
    def __init__(
        self,
        settings: CanvasSettings,
        call_seconds: float,
        clock: Clock = time.monotonic,
        limiter: Limiter | None = None,
    ) -> None:
        """With a `limiter`, all processes' calls together keep to the configured rate."""
        self._limiter = limiter
        self._settings = settings
        self._call_seconds = call_seconds
        self._clock = clock
        self._session: aiohttp.ClientSession | None = None
        self._token: str | None = None
        self._token_renews_at = 0.0
        self._token_request: asyncio.Task[str] | None = None

    async def close(self) -> None:
        if self._token_request:
            self._token_request.cancel()
        if self._session:
            await self._session.close()

    async def request(
        self,
        method: str,
        path: str,
        *,
        resource: dict[str, Any] | None = None,
        headers: Mapping[str, str] | None = None,
        guard: WriteGuard | None = None,
        slots: Slots | None = None,
    ) -> Reply:
        """Call the FHIR API. Anything but a 2xx is raised, an auth error after one new token."""
        url = f"{str(self._settings.fhir_url).rstrip('/')}/{path}"
        body = None if resource is None else jsontext.dumps(resource).encode()
        fixed = {"Accept": _FHIR_JSON, **({"Content-Type": _FHIR_JSON} if body else {})}
        fixed[_CORRELATION_ID] = str(uuid.uuid4())

        async def call(refused: str | None = None) -> tuple[Reply, str]:
            # These waits have no limit. After the write's guard, they could outlast its lease.
            async with self._turn(slots):
                token = await self._get_token(refused)
                sent = {**fixed, **(headers or {}), "Authorization": f"Bearer {token}"}
                # Started before the guard renews the lease, so that the lease outlasts it.
                send_by = self._clock() + self._call_seconds
                payload = _PerishableBody(body, self._clock, send_by) if body else None
                send = partial(self._exchange, method, url, sent, payload)
                return await (guard(send) if guard else send()), token

        reply, token = await call()
        if _ERRORS.get(reply.status) is CanvasAuthError:
            reply, _ = await call(refused=token)
        # A search's query can hold patient data, so errors name only the resource type.
        _raise_for_status(
            reply, f"{method} {path.partition('?')[0].partition('/')[0]}", fixed[_CORRELATION_ID]
        )
        if body and reply.body.strip() not in (b"", b"null"):
            reply.document()  # A firewall's page can come with a 200, and nothing was written.
        return reply

    @asynccontextmanager
    async def _turn(self, slots: Slots | None) -> AsyncIterator[None]:
        async with slots.in_flight_or_next if slots else nullcontext():
            if self._limiter:
                rate = self._settings.requests_per_second
                if wait := await self._limiter.take_turn("canvas-requests", rate):
                    await asyncio.sleep(wait)
            async with slots.in_flight if slots else nullcontext():
                yield

    async def _get_token(self, refused: str | None) -> str:
        if self._token and self._token != refused and self._clock() < self._token_renews_at:
            return self._token
        # Everyone who needs a token now shares one request for it, and that request's failure.
        if self._token_request is None or self._token_request.done():
            self._token_request = asyncio.create_task(self._request_token())
        return await asyncio.shield(self._token_request)

    async def _request_token(self) -> str:
        settings = self._settings
        if settings.token_url is None or settings.client_secret is None:
            raise UnavailableError("this process has no credentials for Canvas")
        form = {
            "grant_type": "client_credentials",
            "client_id": settings.client_id,
            "client_secret": settings.client_secret.get_secret_value(),
        }
        reply = await self._exchange("POST", settings.token_url, {}, form)
        # OAuth refuses in JSON. Anything else is the firewall, whose blocks pass.
        if 400 <= reply.status < 500 and reply.status not in (408, 429) and _members(reply):
            raise CanvasAuthError(f"the token request was answered {reply.status}", reply.status)
        _raise_for_status(reply, "the token request")
        granted = reply.document().members
        token, lifetime = granted.get("access_token"), granted.get("expires_in")
        if not (isinstance(token, str) and token and token.isascii() and token.isprintable()):
            raise CanvasTransientError("the token reply holds no token", reply.status)
        seconds = lifetime if isinstance(lifetime, int) else 3600
        self._token, self._token_renews_at = token, self._clock() + 0.9 * seconds
        return token

    async def _exchange(
        self, method: str, url: str, headers: Mapping[str, str], body: object
    ) -> Reply:
        if self._session is None:
            # No time-out of aiohttp's, which would be a second timer for each call.
            self._session = aiohttp.ClientSession(
                cookie_jar=aiohttp.DummyCookieJar(), timeout=aiohttp.ClientTimeout()
            )
        middlewares = () if method == "GET" else (_never_resend_writes,)
        started = time.monotonic()
        try:
            async with (
                asyncio.timeout(self._call_seconds),
                self._session.request(
                    method,
                    url,
                    headers=headers,
                    data=body,
                    allow_redirects=False,
                    middlewares=middlewares,
                ) as response,
            ):
                waited = int(time.monotonic() - started)
                content = bytearray()
                async for chunk in response.content.iter_any():
                    content += chunk
                    if len(content) > _MAX_REPLY_BYTES:
                        raise CanvasTransientError("the reply is too large", response.status)
        except (aiohttp.ClientError, OSError) as error:
            raise _no_answer(error) from None
        answered_at = parse_http_date(response.headers.get("Date")) or utc_now()
        not_before = answered_at.replace(microsecond=0) - timedelta(seconds=1 + waited)
        return Reply(response.status, response.headers, bytes(content), not_before)


async def _never_resend_writes(
    request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
) -> aiohttp.ClientResponse:
    """On seeing a connection error aiohttp repeats a `PUT` by itself, past the write's guard."""
    try:
        return await send(request)
    except aiohttp.ClientConnectionError as error:
        raise _no_answer(error) from None


def _no_answer(cause: Exception) -> CanvasTransientError:
    is_unsent = isinstance(cause, aiohttp.ClientConnectorError)
    kind = CanvasUnreachableError if is_unsent else CanvasTransientError
    return kind(f"no answer from Canvas ({type(cause).__name__})")


def _raise_for_status(reply: Reply, what: str, correlation_id: str = "") -> None:
    if 200 <= reply.status < 300:
        return
    otherwise = CanvasValidationError if 400 <= reply.status < 500 else CanvasTransientError
    # A date in Retry-After is on Canvas's clock, so measure it against Canvas's clock.
    now = parse_http_date(reply.headers.get("Date")) or utc_now()
    retry_after = parse_retry_after(reply.headers.get("Retry-After"), now)
    kind, outcome = _ERRORS.get(reply.status, otherwise), _members(reply)
    is_outcome = outcome.get("resourceType") == "OperationOutcome"
    # Only an OperationOutcome is a refusal. A bare page is a firewall's or a proxy's, and passes.
    if not is_outcome and reply.status not in (412, 429):
        kind = CanvasTransientError
    error = kind(f"{what} was answered {reply.status}", reply.status, retry_after)
    issues = jsontext.objects(outcome, "issue")[:_MOST_ISSUES] if is_outcome else []
    given = opaque_id(reply.headers.get(_CORRELATION_ID))
    error.refusal = Refusal(given or correlation_id, list(map(_words_of, issues)))
    raise error


def _members(reply: Reply) -> dict[str, Any]:
    try:
        return jsontext.parse_members(reply.body)
    except jsontext.InvalidJsonError:
        return {}


def _words_of(issue: dict[str, Any]) -> str:
    details = issue.get("details")
    text = details.get("text") if isinstance(details, dict) else None
    parts = (issue.get("code"), text, issue.get("diagnostics"))
    return jsontext.clean(": ".join(part for part in parts if isinstance(part, str)))[
        :_LONGEST_ISSUE
    ]

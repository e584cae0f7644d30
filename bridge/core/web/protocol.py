"""Uvicorn's HTTP, with the limits that it lacks and one write for each reply."""

import asyncio
from typing import Any, cast

from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from bridge.core.web.replies import HttpError
from bridge.core.web.requests import BODY_DEADLINE_SECONDS, HAS_ARRIVED

MAX_HEAD_BYTES = 64 * 2**10
# Longer than a body's deadline, so that a view that is reading one can give its own answer.
REQUEST_DEADLINE_SECONDS = 2 * BODY_DEADLINE_SECONDS


class BoundedHttp(HttpToolsProtocol):
    """Left alone, uvicorn collects headers of any size and waits for them for ever."""

    _bytes_since_progress = 0
    _is_within_request = False
    _deadline: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.transport = cast(asyncio.Transport, _Gathering(transport, self.loop))
        self._close_if_idle()

    def connection_lost(self, exc: Exception | None) -> None:
        self._clear_deadline()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        self._is_within_request = True
        self._bytes_since_progress += len(data)
        super().data_received(data)
        if self._bytes_since_progress > MAX_HEAD_BYTES:
            self._refuse_large_head()
        elif self._is_within_request and self._deadline is None:
            self._deadline = self.loop.call_later(REQUEST_DEADLINE_SECONDS, self._refuse_slow)

    def on_headers_complete(self) -> None:
        if self._bytes_since_progress > MAX_HEAD_BYTES and self._head_size() > MAX_HEAD_BYTES:
            self._refuse_large_head()
            raise ValueError("the headers are too large")  # This is how the parser is stopped.
        self._bytes_since_progress = 0
        self._is_within_request = True
        super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._bytes_since_progress = 0
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._is_within_request = False
        self.scope[HAS_ARRIVED] = True  # type: ignore[literal-required]
        if self._deadline:
            self._clear_deadline()
        super().on_message_complete()
        if self.cycle.response_complete:  # It was refused early, and the rest has now drained.
            self._close_if_idle()

    def _close_if_idle(self) -> None:
        self._unset_keepalive_if_required()
        self.timeout_keep_alive_task = self.loop.call_later(
            self.timeout_keep_alive, self.timeout_keep_alive_handler
        )

    def _head_size(self) -> int:
        return len(self.url) + sum(len(name) + len(value) + 4 for name, value in self.headers)

    def _clear_deadline(self) -> None:
        if self._deadline:
            self._deadline.cancel()
            self._deadline = None

    def _refuse_large_head(self) -> None:
        cause = f"the URL and headers are larger than {MAX_HEAD_BYTES} bytes"
        self._refuse(HttpError(431, "headers_too_large", cause))

    def _refuse_slow(self) -> None:
        cause = f"the request did not arrive within {REQUEST_DEADLINE_SECONDS} seconds"
        self._refuse(HttpError(408, "request_too_slow", cause))

    def _refuse(self, error: HttpError) -> None:
        """Once a view has the request, the reply is the view's: then we only hang up."""
        cycle = self.cycle
        if cycle is None or (cycle.response_complete and cycle.scope is not self.scope):
            response = error.response()
            headers = [*response.raw_headers, (b"connection", b"close")]
            lines = b"".join(b"%s: %s\r\n" % header for header in headers)
            self.transport.write(STATUS_LINE[error.status] + lines + b"\r\n" + response.body)
        self.transport.close()


class _Gathering:
    """Sends what one turn of the loop wrote together: a reply's head and body make one packet."""

    def __init__(self, transport: asyncio.Transport, loop: asyncio.AbstractEventLoop) -> None:
        self._transport = transport
        self._loop = loop
        self._pieces: list[bytes] = []
        self.is_closing = transport.is_closing

    def write(self, data: bytes) -> None:
        if not self._pieces:
            self._loop.call_soon(self._flush)
        self._pieces.append(data)

    def close(self) -> None:
        self._flush()
        self._transport.close()

    def _flush(self) -> None:
        pieces, self._pieces = self._pieces, []
        if pieces and not self.is_closing():
            self._transport.write(b"".join(pieces))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

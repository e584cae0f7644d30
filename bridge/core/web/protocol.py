"""Uvicorn's HTTP, with the limits that it lacks and one write for each reply."""

import asyncio
import math
from collections.abc import MutableMapping
from typing import Any, cast

from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from bridge.core.errors import UnavailableError
from bridge.core.web.budget import UNCOUNTED_BYTES, NoRoomError, budget
from bridge.core.web.gathering import GatheringTransport
from bridge.core.web.middleware import as_http_error
from bridge.core.web.replies import Headers, HttpError
from bridge.core.web.requests import (
    BODY_DEADLINE_SECONDS,
    BODY_DROPPED,
    GATHERED,
    HAS_ARRIVED,
    SHARE,
    SMALL_BODY,
    WRITE_REPLY,
    closing,
)

MAX_CONNECTIONS = 2048
MAX_HEAD_BYTES = 64 * 2**10
MAX_HEADERS = 100
# Longer than a body's deadline, so that a view that is reading one can give its own answer.
REQUEST_DEADLINE_SECONDS = 2 * BODY_DEADLINE_SECONDS
REPLY_DEADLINE_SECONDS = 60


class _StopParsingError(Exception):
    """Raising from a callback is the only way to stop the parser."""


class BoundedHttp(HttpToolsProtocol):
    """Left alone, uvicorn holds whatever any number of peers send or leave unread, for ever.

    A small request that comes in one piece starts no timer and never touches the budget.
    """

    scope: MutableMapping[str, Any]  # type: ignore[assignment]
    _bytes_since_progress = 0
    _is_within_request = False
    _is_in_one_piece = False
    _has_share = False
    _is_deaf = False
    _deadline: asyncio.TimerHandle | None = None
    _idle_until = math.inf
    _idle_timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.transport = cast(asyncio.Transport, GatheringTransport(transport, self.loop))
        self.headers = []
        self._close_if_idle()
        if len(self.connections) > MAX_CONNECTIONS:
            # This picks the new connection only if all the others are being answered.
            longest_waiting = min(cast(set[BoundedHttp], self.connections), key=_times_out_at)
            self.connections.discard(longest_waiting)
            longest_waiting._make_way()

    def connection_lost(self, exc: Exception | None) -> None:
        self._end_waiting()
        self._clear_deadline()
        if self._idle_timer:
            self._idle_timer.cancel()
        self._release()
        budget.release(self.flow)
        super().connection_lost(exc)

    def shutdown(self) -> None:
        self._end_waiting()
        super().shutdown()

    def data_received(self, data: bytes) -> None:
        if self._is_deaf:
            return
        self._is_in_one_piece = not self._is_within_request and len(data) <= UNCOUNTED_BYTES
        self._is_within_request = True
        self._bytes_since_progress += len(data)
        super().data_received(data)
        if self._is_within_request or len(data) > UNCOUNTED_BYTES:
            self._hold(len(data))

    def on_headers_complete(self) -> None:
        if self.cycle and (not self.cycle.response_complete or self.flow.write_paused):
            self._take_no_more()  # Pipelined: HTTP requires its sender to retry it.
            raise _StopParsingError
        if len(self.headers) > MAX_HEADERS or (
            self._bytes_since_progress > MAX_HEAD_BYTES and self._head_size() > MAX_HEAD_BYTES
        ):
            self._refuse_large_head()
            raise _StopParsingError
        if self.parser.should_upgrade() and self._declares_a_body():  # The parser would skip it.
            self._refuse(HttpError(400, "invalid_http", "send a body without `Upgrade`"))
            raise _StopParsingError
        self._bytes_since_progress = 0
        self._is_within_request = True
        super().on_headers_complete()
        self.headers = []  # Or trailers, which no proxy has checked, would pass for headers.

    def on_body(self, body: bytes) -> None:
        self._bytes_since_progress = 0
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._is_within_request = False
        self.scope[HAS_ARRIVED] = True
        if self._is_in_one_piece and self.scope["method"] == "POST":
            self.scope[SMALL_BODY] = bytes(self.cycle.body)
            self.scope[WRITE_REPLY] = self._write_reply
        if self._deadline:
            self._clear_deadline()
            budget.peer_is_done(self)
        super().on_message_complete()
        if self.cycle.response_complete:  # It was refused early, and the rest has now drained.
            self._close_if_idle()

    def on_response_complete(self) -> None:
        if self._has_share and self.cycle.scope is self.scope:
            self._release()
        if not self.transport.is_closing():
            self.flow.resume_reading()
            self._close_if_idle()

    def pause_writing(self) -> None:
        super().pause_writing()
        self._clear_deadline()
        self._deadline = self.loop.call_later(REPLY_DEADLINE_SECONDS, self.transport.abort)
        # An unsent reply holds memory after its request ends, so `flow` takes a share for it.
        budget.release(self.cycle.scope.get(SHARE))
        if budget.take(self.flow, self.transport.get_write_buffer_size()):
            budget.waits_for_peer(self.flow, self.transport.abort)
        else:
            self.loop.call_soon(self.transport.abort)

    def resume_writing(self) -> None:
        super().resume_writing()
        self._clear_deadline()
        budget.release(self.flow)
        if cast(GatheringTransport, self.transport).wants_to_close:
            self.loop.call_soon(self.transport.close)
        elif self.cycle.response_complete:
            self._close_if_idle()

    def send_400_response(self, msg: str) -> None:
        if not self._is_deaf:
            self._refuse(HttpError(400, "invalid_http", "the request is not valid HTTP/1.1"))

    def _unsupported_upgrade_warning(self) -> None:
        self._take_no_more()  # The parser takes all that follows for another protocol.

    def _write_reply(self, status: int, headers: Headers, body: bytes) -> bool:
        """False if the connection needs more than that, which is left to uvicorn."""
        cycle = self.cycle
        if cycle.disconnected or not cycle.keep_alive or self.flow.write_paused:
            return False
        self.transport.write(_message(status, cycle.default_headers + headers, body))
        cycle.response_started = cycle.response_complete = True
        cycle.message_event.set()
        self.on_response_complete()
        return True

    def _hold(self, size: int) -> None:
        """Account for a request that is large or unfinished."""
        if self._is_deaf:
            self.headers.clear()
        elif self._bytes_since_progress > MAX_HEAD_BYTES or len(self.headers) > MAX_HEADERS:
            self._refuse_large_head()
            return
        elif self._is_within_request and self._deadline is None:
            self._deadline = self.loop.call_later(REQUEST_DEADLINE_SECONDS, self._refuse_slow)
        if self.cycle and self.cycle.scope is self.scope and self.cycle.response_complete:
            return  # The rest of a refused body is thrown away as it comes.
        self._has_share = True
        if (self.scope and BODY_DROPPED in self.scope) or not budget.take(self, size):
            self._give_up()
        elif self._is_within_request:
            budget.waits_for_peer(self, self._give_up)

    def _give_up(self) -> None:
        """A view that has the request answers in its own way, while the body drains."""
        budget.release(self)
        if self.cycle and self.cycle.scope is cast(object, self.scope):
            self.scope[BODY_DROPPED] = True
            if gathered := self.scope.pop(GATHERED, None):
                gathered.close()
            self.cycle.body = bytearray()
            self.cycle.message_event.set()
        else:
            self._refuse(as_http_error(NoRoomError()))

    def _release(self) -> None:
        """Uvicorn would keep a request's head and unread body until the next one came."""
        self._has_share = False
        budget.release(self)
        self.url = b""
        if self.cycle and self.cycle.response_complete:
            self.scope = self.cycle.scope = cast(Any, {})
            self.cycle.body = bytearray()

    def _make_way(self) -> None:
        if self.cycle and not self._is_within_request:
            self.transport.abort()  # No request is waiting, so send no reply.
        else:
            self._refuse(as_http_error(UnavailableError("this process has too many connections")))

    def _take_no_more(self) -> None:
        """Close once the request in hand is answered."""
        self._is_deaf, self._is_within_request = True, False
        self.scope = cast(MutableMapping[str, Any], self.cycle.scope)
        self.url, self.headers = b"", []
        super().shutdown()

    def _end_waiting(self) -> None:
        if self.cycle and not self.cycle.response_complete:
            future = closing(cast(MutableMapping[str, Any], self.cycle.scope))
            if not future.done():
                future.set_result(None)

    def _close_if_idle(self) -> None:
        """Only a time is moved. Uvicorn would start and cancel a timer for every request."""
        self._idle_until = self.loop.time() + self.timeout_keep_alive
        if self._idle_timer is None:
            self._idle_timer = self.loop.call_at(self._idle_until, self._check_idle)

    def _unset_keepalive_if_required(self) -> None:
        self._idle_until = math.inf

    def _check_idle(self) -> None:
        self._idle_timer = None
        if self.loop.time() >= self._idle_until:
            self.timeout_keep_alive_handler()
        elif self._idle_until < math.inf:
            self._idle_timer = self.loop.call_at(self._idle_until, self._check_idle)

    def _declares_a_body(self) -> bool:
        headers = dict(self.headers)
        return b"transfer-encoding" in headers or headers.get(b"content-length", b"0") != b"0"

    def _head_size(self) -> int:
        return len(self.url) + sum(len(name) + len(value) + 4 for name, value in self.headers)

    def _clear_deadline(self) -> None:
        if self._deadline:
            self._deadline.cancel()
            self._deadline = None

    def _refuse_large_head(self) -> None:
        cause = f"send at most {MAX_HEADERS} headers, and {MAX_HEAD_BYTES} bytes with the URL"
        self._refuse(HttpError(431, "headers_too_large", cause))

    def _refuse_slow(self) -> None:
        cause = f"the request did not arrive within {REQUEST_DEADLINE_SECONDS} seconds"
        self._refuse(HttpError(408, "request_too_slow", cause))

    def _refuse(self, error: HttpError) -> None:
        """Send an error and close. If a view already has the request, only close."""
        cycle = self.cycle
        if cycle is None or (cycle.response_complete and cycle.scope is not self.scope):
            response = error.response()
            headers = [*response.raw_headers, (b"connection", b"close")]
            self.transport.write(_message(error.status, headers, response.body))
        elif not cycle.response_complete and HAS_ARRIVED in cycle.scope:
            self._take_no_more()  # The fault is in what follows a whole request.
            return
        self._is_deaf = True
        # Many connections can be read before this one is reported lost, so free its head now.
        self.headers.clear()
        self.url, self.parser = b"", cast(Any, None)
        self.transport.close()
        if self.transport.get_write_buffer_size():
            self.transport.abort()  # Closing waits for a peer that may never read.


def _message(status: int, headers: Headers, body: bytes | memoryview) -> bytes:
    lines = b"\r\n".join(map(b": ".join, headers))
    return b"".join((STATUS_LINE[status], lines, b"\r\n\r\n", body))


def _times_out_at(connection: BoundedHttp) -> float:
    return connection._deadline.when() if connection._deadline else connection._idle_until

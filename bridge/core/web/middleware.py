"""The one layer around every request. Plain ASGI, so a cancelled request cleans up once."""

from collections.abc import Awaitable

from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from bridge.core.errors import UnavailableError
from bridge.core.formats.ids import new_id, opaque_id
from bridge.core.formats.jsontext import InvalidJsonError
from bridge.core.formats.validation import InvalidFieldsError
from bridge.core.telemetry import logs
from bridge.core.web.replies import Headers, HttpError, is_plain_json
from bridge.core.web.requests import SHARE, WRITE_REPLY, free_room

# Keys of the ASGI scope, for whatever observes a request once it is over.
CORRELATION_ID = "bridge.correlation_id"
STATUS = "bridge.status"

_CORRELATION_HEADER = b"x-correlation-id"
_ALWAYS = [(b"cache-control", b"no-store"), (b"x-content-type-options", b"nosniff")]


class RequestContext:
    """Gives each request a correlation id, and turns every error into a JSON reply."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        scope["app"] = self  # With this set, Starlette's router raises its 404 and 405 to us.
        scope[CORRELATION_ID] = correlation_id = _given_correlation_id(scope) or new_id()

        def send_with_headers(message: Message) -> Awaitable[None]:
            if STATUS not in scope:
                scope[STATUS] = message["status"]
                message["headers"] = _with_ours(message["headers"], correlation_id)
            return send(message)

        token = logs.correlation_id.set(correlation_id)
        try:
            await self._app(scope, receive, send_with_headers)
        except ClientDisconnect:
            pass
        except Exception as error:
            response = as_http_error(error).response()
            if STATUS not in scope:
                await response(scope, receive, send_with_headers)
        finally:
            logs.correlation_id.reset(token)
            if SHARE in scope:
                free_room(scope[SHARE])


def send_at_once(scope: Scope, response: Response) -> bool:
    """False if it must go the usual way, on which the server checks a view's own headers."""
    if WRITE_REPLY not in scope or not is_plain_json(response):
        return False
    headers = _with_ours(response.raw_headers, scope[CORRELATION_ID])
    if not scope[WRITE_REPLY](response.status_code, headers, response.body):
        return False
    scope[STATUS] = response.status_code
    return True


def _with_ours(headers: Headers, correlation_id: str) -> Headers:
    return [*headers, (_CORRELATION_HEADER, correlation_id.encode()), *_ALWAYS]


def _given_correlation_id(scope: Scope) -> str | None:
    for name, value in scope["headers"]:
        if name == _CORRELATION_HEADER:
            return opaque_id(value.decode("latin-1"))
    return None


def as_http_error(error: Exception) -> HttpError:
    """What the caller is told of an error. One that is not the caller's fault is logged."""
    match error:
        case HttpError():
            # Drop the traceback: a view that keeps the error would form a cycle, and hold its body.
            return error.with_traceback(None)
        case HTTPException():
            code = error.detail.lower().replace(" ", "_")
            return HttpError(error.status_code, code, error.detail.lower(), error.headers)
        case InvalidJsonError():
            return HttpError(400, "invalid_json", str(error))
        case InvalidFieldsError():
            return HttpError(422, "invalid_fields", str(error))
        case UnavailableError():
            logs.warning("request.unavailable", reason=str(error))
            return HttpError(503, "unavailable", str(error), {"Retry-After": "1"})
    logs.error("request.failed", error)
    return HttpError(500, "internal_error", "the log has the cause, under this correlation id")

"""JSON replies, and the one shape that errors take."""

from collections.abc import Mapping

from pydantic import BaseModel, Field
from starlette.responses import Response

from bridge.core.errors import BridgeError

Headers = list[tuple[bytes, bytes]]

_BODILESS = (204, 304)
_JSON_TYPE = (b"content-type", b"application/json")


class ErrorReply(BaseModel):
    error: str = Field(description="A stable code, for programs.")
    message: str = Field(description="The cause, for people. It never quotes the request.")


class HttpError(BridgeError):
    """Ends a request with this status."""

    def __init__(
        self, status: int, code: str, message: str, headers: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(message)
        self.status = status
        self.code = code
        self.headers = headers

    def response(self) -> Response:
        return reply(ErrorReply(error=self.code, message=str(self)), self.status, self.headers)


def not_found(what: str) -> HttpError:
    return HttpError(404, "not_found", f"no such {what}")


def reply(
    model: BaseModel, status: int = 200, headers: Mapping[str, str] | None = None
) -> Response:
    return json_response(model.model_dump_json(by_alias=True), status, headers)


def json_response(
    text: str, status: int = 200, headers: Mapping[str, str] | None = None
) -> Response:
    if headers or status in _BODILESS:
        return Response(text, status, headers, media_type="application/json")
    return _PlainJson(text.encode(), status)


def is_plain_json(response: Response) -> bool:
    """Whether it has only the two headers that `json_response` gave it."""
    return type(response) is _PlainJson and len(response.raw_headers) == 2


class _PlainJson(Response):
    media_type = "application/json"
    background = None

    def __init__(self, body: bytes, status: int) -> None:
        self.body, self.status_code = body, status
        self.raw_headers = [(b"content-length", b"%d" % len(body)), _JSON_TYPE]

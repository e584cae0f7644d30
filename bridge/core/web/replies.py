"""JSON replies, and the one shape that errors take."""

from collections.abc import Mapping

from pydantic import BaseModel, Field
from starlette.responses import Response

from bridge.core.errors import BridgeError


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
    return Response(text, status, headers, media_type="application/json")

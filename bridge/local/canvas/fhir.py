"""Small tools for FHIR JSON, and the way Canvas says no."""

import base64
import uuid
from collections.abc import Collection, Mapping
from typing import Any

from starlette.responses import Response

from bridge.core.formats import jsontext

Resource = dict[str, Any]

EXTENSIONS = "http://schemas.canvasmedical.com/fhir/extensions/"

_ISSUE_CODES = {
    400: "invalid",
    401: "unknown",
    403: "forbidden",
    404: "not-found",
    405: "not-supported",
    412: "conflict",
    422: "business-rule",
    429: "throttled",
}


class RefusedError(Exception):
    """Becomes an OperationOutcome. Like Canvas's, its text quotes ids and values."""

    def __init__(self, status: int, text: str) -> None:
        super().__init__(text)
        self.status = status

    def reply(self) -> Response:
        issue = {
            "severity": "error",
            "code": _ISSUE_CODES.get(self.status, "exception"),
            "details": {"text": str(self)},
        }
        return json_reply({"resourceType": "OperationOutcome", "issue": [issue]}, self.status)


def json_reply(value: Any, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    return Response(jsontext.dumps(value), status, headers, "application/json")


def parse(body: bytes) -> Resource:
    try:
        return jsontext.parse_object(body).members
    except jsontext.InvalidJsonError as error:
        raise RefusedError(400, f"Unreadable body: {error}") from None


def copied(resource: Resource) -> Resource:
    """Several times as fast as `deepcopy`, since JSON has no cycles."""
    return {name: _copied(value) for name, value in resource.items()}


def _copied(value: Any) -> Any:
    if isinstance(value, dict):
        return copied(value)
    return [_copied(item) for item in value] if isinstance(value, list) else value


def new_id(resource_type: str) -> str:
    key = uuid.uuid4()
    return key.hex if resource_type in ("Patient", "Practitioner") else str(key)


def values_at(resource: Resource, path: str) -> list[Any]:
    """Every value under a dotted path, looking through the lists on the way."""
    found: list[Any] = [resource]
    for name in path.split("."):
        members = [parent.get(name) for parent in found if isinstance(parent, dict)]
        found = [item for each in members for item in (each if isinstance(each, list) else [each])]
    return [value for value in found if value is not None]


def texts_at(resource: Resource, path: str) -> list[str]:
    return [value for value in values_at(resource, path) if isinstance(value, str) and value]


def entries(resource: Resource, field: str) -> list[Resource]:
    found = resource.get(field, [])
    if not isinstance(found, list) or not all(isinstance(entry, dict) for entry in found):
        raise RefusedError(400, f"{field} must be a list of objects, not {jsontext.dumps(found)}")
    return found


def require(resource: Resource, path: str, among: Collection[str] = ()) -> str:
    """The text that must be at `path`."""
    found = texts_at(resource, path)
    if not found:
        raise RefusedError(400, f"{path} is required in {jsontext.dumps(resource)}")
    if among and found[0] not in among:
        raise RefusedError(422, f"{path} is '{found[0]}' but must be one of: {', '.join(among)}")
    return found[0]


def without_empty(resource: Resource) -> Resource:
    """FHIR has no null and no empty list: such a field is absent."""
    return {name: value for name, value in resource.items() if value not in (None, [])}


def uploaded(attachment: Any, owner: str, name: str) -> Resource:
    """An attachment that was sent with its data, as it is read afterwards."""
    if not isinstance(attachment, dict):
        raise RefusedError(400, f"{name} needs an attachment")
    described = {
        "contentType": require(attachment, "contentType"),
        "title": attachment.get("title"),
    }
    try:
        base64.b64decode(require(attachment, "data"), validate=True)
    except ValueError:
        raise RefusedError(400, f"The data of {name} is not Base64") from None
    return without_empty(described) | stored_attachment(owner, name)


def stored_attachment(owner: str, name: str) -> Resource:
    """What a read shows in place of uploaded data: a link, and a pre-signed one beside it."""
    presigned = f"https://files.canvas.example/{owner}/{name}?Signature={uuid.uuid4().hex}"
    return {
        "extension": [{"url": EXTENSIONS + "deprecated-url", "valueUri": presigned}],
        "url": f"https://fumage.canvas.example/{owner}/files/{name}",
    }

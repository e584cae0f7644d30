"""Reads a webhook's body, and names the event that it becomes."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache
from typing import Any, NamedTuple

from bridge.canvas.journal.lifecycles import DELETED
from bridge.canvas.names import HEARTBEAT
from bridge.core.aws.bus import MAX_DETAIL_TYPE_LENGTH
from bridge.core.errors import BridgeError
from bridge.core.formats import jsontext
from bridge.core.formats.ids import opaque_id
from bridge.core.formats.jsontext import has_huge_integer
from bridge.core.formats.times import parse_time

# Megabytes of JSON can take seconds to read, so more than this is read in a thread.
MAX_INLINE_BYTES = 128 * 2**10

_MAX_ID_LENGTH = 256
_EVENT_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]*(\.[A-Za-z0-9][A-Za-z0-9_-]*)+")
_WORD_BOUNDARY = re.compile(r"[_-]+|(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")


class UnusableWebhookError(BridgeError):
    """The body is JSON, but not an event."""


@dataclass(slots=True)
class Webhook:
    id: str | None
    event_name: str
    detail_type: str
    resource_type: str
    resource_id: str
    timestamp: datetime | None
    # The resource exactly as it was written; None for a thin event.
    resource_source: str | None
    # Whether the resource holds an integer past 64 bits, which EventBridge refuses.
    has_huge_integer: bool
    patient_id: str | None = None  # As the sender named it, for a resource that does not.
    # As it is published: `checked_in` for `Appointment.checkedIn`.
    action: str = field(init=False)

    def __post_init__(self) -> None:
        self.action = self.detail_type.split(".", 2)[2]

    @property
    def needs_hydration(self) -> bool:
        return self.resource_source is None and self.action != DELETED


class WebhookNames(NamedTuple):
    """What operators find a capture by."""

    resource_type: str | None = None
    resource_id: str | None = None
    event_name: str | None = None
    timestamp: datetime | None = None


def thin_webhook(
    event_name: str, resource_id: str, timestamp: datetime | None, source: str | None = None
) -> Webhook:
    """`source` is the resource that was read for it."""
    return Webhook(
        id=None,
        event_name=event_name,
        detail_type=detail_type(event_name),
        resource_type=event_name.partition(".")[0],
        resource_id=resource_id,
        timestamp=timestamp,
        resource_source=source,
        has_huge_integer=has_huge_integer(source),
    )


def read_webhook(document: jsontext.Document) -> Webhook:
    members = document.members
    name = members.get("event")
    if not isinstance(name, str) or not name:
        raise UnusableWebhookError("no event name: `event` must be text such as Patient.updated")
    if len(name) > MAX_DETAIL_TYPE_LENGTH:
        raise UnusableWebhookError("the event name is too long for EventBridge")
    published_as = detail_type(name)
    resource = members.get("resource")
    if not isinstance(resource, dict | None):
        raise UnusableWebhookError("`resource` must be an object")
    resource_id = _read_id(resource or {}, "id", "resource.id") or _read_id(members, "resourceId")
    if resource_id is None and name != HEARTBEAT:
        raise UnusableWebhookError("no resource id: send `resource.id` or `resourceId`")
    source = None if resource is None else document.sources["resource"]
    return Webhook(
        id=_read_id(members, "id"),
        event_name=name,
        detail_type=published_as,
        resource_type=name.partition(".")[0],
        resource_id=resource_id or "",
        timestamp=_read_timestamp(members.get("timestamp")),
        resource_source=source,
        has_huge_integer=document.has_huge_integer and has_huge_integer(source),
        patient_id=opaque_id(members.get("patientId")),
    )


def read_names(members: dict[str, Any]) -> WebhookNames:
    """Each member that is usable by itself, so that a filter finds a malformed body too."""
    name = resource_id = timestamp = None
    with suppress(UnusableWebhookError):
        given = members.get("event")
        if isinstance(given, str) and len(given) <= MAX_DETAIL_TYPE_LENGTH and detail_type(given):
            name = given
    resource = members.get("resource")
    for parent, member in ((resource, "id"), (members, "resourceId")):
        with suppress(UnusableWebhookError):
            if isinstance(parent, dict):
                resource_id = resource_id or _read_id(parent, member)
    with suppress(UnusableWebhookError):
        timestamp = _read_timestamp(members.get("timestamp"))
    return WebhookNames(name and name.partition(".")[0], resource_id, name, timestamp)


@lru_cache(maxsize=1024)
def detail_type(event_name: str) -> str:
    """`MedicationRequest.checkedIn` is published as `canvas.medication_request.checked_in`."""
    if not _EVENT_NAME.fullmatch(event_name):
        raise UnusableWebhookError("the event name must have the form ResourceType.action")
    name = f"canvas.{_WORD_BOUNDARY.sub('_', event_name).lower()}"
    if len(name) > MAX_DETAIL_TYPE_LENGTH:
        raise UnusableWebhookError("the event name is too long for EventBridge")
    return name


def _read_id(members: dict[str, Any], name: str, path: str | None = None) -> str | None:
    value = members.get(name)
    if isinstance(value, jsontext.Verbatim):
        value = value.text
    elif type(value) is int:
        value = str(value)
    if value is None or (isinstance(value, str) and len(value) <= _MAX_ID_LENGTH):
        return value or None
    raise UnusableWebhookError(
        f"`{path or name}` must be text of up to {_MAX_ID_LENGTH} characters"
    )


def _read_timestamp(value: object) -> datetime | None:
    if value is None or value == "":
        return None
    try:
        return parse_time(value)
    except ValueError as error:
        raise UnusableWebhookError(f"`timestamp` is {error}") from None

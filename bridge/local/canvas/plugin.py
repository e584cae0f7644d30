"""Which webhooks a change in Canvas sets off, and what the plugin puts in them."""

import uuid
from collections.abc import Sequence
from fnmatch import fnmatchcase
from functools import lru_cache

from bridge.canvas.resource_types import RESOURCE_TYPES, resource_type_of
from bridge.local.canvas.fhir import Resource, texts_at

ACTIVATED, REFILL_DENIED = "MedicationRequest.activated", "MedicationRequest.refill_denied"
# What the plugin forwards until its settings ask for more.
DEFAULT_EVENTS = (
    *("Patient.created", "Patient.updated", "Appointment.*", "Consent.*"),
    *("Task.created", "Task.updated", "Task.completed", "Task.cancelled"),
    *(ACTIVATED, "MedicationRequest.cancelled"),
)
UPDATES_AFTER_A_DRAFT = 3


@lru_cache
def actions_of(resource_type: str) -> Sequence[str]:
    return list(resource_type_of(resource_type).canvas_events_by_action())


def is_chosen(event: str, patterns: Sequence[str] | None) -> bool:
    """None is the plugin's default. Whoever is told of activations is told of denials too."""
    return any(
        fnmatchcase(name.lower(), pattern.lower())
        for name in (event, ACTIVATED if event == REFILL_DENIED else event)
        for pattern in (DEFAULT_EVENTS if patterns is None else patterns)
    )


def chosen_types(patterns: Sequence[str] | None) -> list[str]:
    return sorted(
        name
        for name in RESOURCE_TYPES
        if any(is_chosen(f"{name}.{action}", patterns) for action in actions_of(name))
    )


def event_name(before: Resource | None, after: Resource) -> str | None:
    """The event for a create or an edit, if Canvas has one."""
    resource_type = after["resourceType"]
    lifecycle = resource_type_of(resource_type).lifecycle
    status = after.get("status")
    wanted: list[str | None]
    if before is None:
        wanted = ["created", "booked", "performed", "updated"]
    elif status == before.get("status"):
        wanted = ["updated"]
    elif lifecycle.action_for(status) == "booked":
        # To confirm an appointment is an edit. Only to restore one is a booking.
        wanted = ["booked" if before.get("status") in ("cancelled", "noshow") else "updated"]
    else:
        wanted = [lifecycle.action_for(status), "updated"]
    action = next((each for each in wanted if each in actions_of(resource_type)), None)
    return action and f"{resource_type}.{action}"


def commit_actions(resource: Resource) -> list[str]:
    """What follows a draft and its updates, when the clinician commits it."""
    row = resource_type_of(resource["resourceType"])
    commits = [action for name, action in row.events.items() if name.endswith("__POST_COMMIT")]
    implied = row.lifecycle.action_for(resource.get("status"))
    actions = dict.fromkeys([*commits[:1], implied])
    return [action for action in actions if action and action in row.events.values()]


def thin_webhooks(event: str, resource: Resource, timestamp: str) -> list[Resource]:
    webhook = {"event": event, "timestamp": timestamp, "resourceId": resource["id"]}
    if patient_id := _patient_of(resource):
        webhook["patientId"] = patient_id
    if event not in (ACTIVATED, REFILL_DENIED):
        return [{"id": str(uuid.uuid4())} | webhook]
    # A prescription that is sent passes through two states. Each is told, under the same id.
    constant = uuid.uuid5(uuid.NAMESPACE_URL, f"{event}/{resource['id']}")
    return [{"id": str(constant)} | webhook] * 2


def full_webhook(event: str, resource: Resource, timestamp: str) -> Resource:
    return {"id": str(uuid.uuid4()), "event": event, "timestamp": timestamp, "resource": resource}


def _patient_of(resource: Resource) -> str | None:
    if resource["resourceType"] == "Patient":
        return str(resource["id"])
    for path in resource_type_of(resource["resourceType"]).patient_at:
        for reference in texts_at(resource, f"{path}.reference"):
            if reference.startswith("Patient/"):
                return reference.removeprefix("Patient/")
    return None

"""What a receiver is told of an event: its ids, or all of it."""

import re
from collections.abc import Callable, Iterable

from bridge.core.crypto.hashing import Hasher
from bridge.core.crypto.subjects import descriptions_of_people, find_subjects
from bridge.core.formats import ids, jsontext
from bridge.core.formats.times import format_time
from bridge.outbound.engine.deliveries import Outgoing
from bridge.outbound.subscriptions.bus_events import BusEvent

# Named one by one, since not all that is called an id is opaque: WhatsApp's `platform_id` is a
# phone number, and a lead's `event_id` is whatever its form sent.
_SHOWN_IDS = {
    "webhookEventId": ids.OPAQUE_ID,
    "resourceType": ids.OPAQUE_ID,
    "resourceId": ids.OPAQUE_ID,
    "bridgeEventId": ids.OPAQUE_ID,
    "canvasPatientId": ids.OPAQUE_ID,
    "canvasPractitionerId": ids.OPAQUE_ID,
    "canvasMedicationRequestId": ids.OPAQUE_ID,
    "membershipId": ids.OPAQUE_ID,
    "sagaId": ids.OPAQUE_ID,
    "tenant_id": ids.OPAQUE_ID,
    "lead_id": ids.OPAQUE_ID,
    "submission_id": ids.OPAQUE_ID,
    "whatsapp_message_id": ids.UUID,
    "chat_id": ids.UUID,  # Other services name a chat by its phone number.
}

_SHOWN_OF_WRITES = ("writeId", "status", "resolution")

_FHIR_MEMBER = re.compile(r"_?[a-z][A-Za-z0-9]{0,63}")


def _are_member_names(value: object) -> bool:
    return isinstance(value, list) and all(
        isinstance(name, str) and _FHIR_MEMBER.fullmatch(name) for name in value
    )


# Only from Canvas events: another service's `patientId` could be a medical record number.
_SHOWN_OF_CANVAS: dict[str, Callable[[object], object]] = {
    "version": lambda value: type(value) is int and 0 <= value < 2**53,
    "late": lambda value: value is True,
    "changedFields": lambda value: value is None or _are_member_names(value),
    "patientId": lambda value: value is None or ids.opaque_id(value),
    "causedBy": ids.opaque_id,
    "rescheduledFrom": ids.opaque_id,
    "rescheduledTo": ids.opaque_id,
}


def ids_only(event: BusEvent) -> Outgoing:
    data = {
        name: value
        for name, shape in _SHOWN_IDS.items()
        if type(value := event.detail.get(name)) in (str, int) and shape.fullmatch(str(value))
    }
    if event.source == "bridge" and event.type.startswith("write."):
        # Not its key or its error: the key is the caller's own text.
        data |= {name: ids.opaque_id(event.detail.get(name)) for name in _SHOWN_OF_WRITES}
    if event.source == "canvas":
        data |= {
            name: event.detail[name]
            for name, has_shape in _SHOWN_OF_CANVAS.items()
            if name in event.detail and has_shape(event.detail[name])
        }
    return _outgoing(event, data)


def concerned(event: BusEvent, hasher: Hasher) -> set[str]:
    return find_subjects(hasher, event.detail_text.encode(), *descriptions_of_people(event.detail))


def full(event: BusEvent, hasher: Hasher, known_subjects: Iterable[str] = ()) -> Outgoing:
    outgoing = _outgoing(event, jsontext.Verbatim(event.detail_text))
    if _is_outcome_of_write(event):
        # Only the people of its outbox row count. That row names nobody when an erasure ended the
        # write, or the same erasure would cancel this delivery.
        return outgoing._replace(subjects=set(known_subjects))
    people = find_subjects(hasher, outgoing.body, *descriptions_of_people(event.detail))
    return outgoing._replace(subjects=people.union(known_subjects))


def _is_outcome_of_write(event: BusEvent) -> bool:
    return event.source == "bridge" and event.type in ("write.succeeded", "write.failed")


def _outgoing(event: BusEvent, data: object) -> Outgoing:
    payload = {"type": event.type, "timestamp": format_time(event.occurred_at), "data": data}
    resource_id = ids.opaque_id(event.detail.get("resourceId"))
    return Outgoing(event.id, event.type, jsontext.dumps(payload).encode(), resource_id)

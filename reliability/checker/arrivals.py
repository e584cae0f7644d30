"""What was acknowledged has arrived, unchanged and under one id, and nothing else has."""

import json
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from reliability.checker.records import (
    FULL_EVENTS,
    BusEvent,
    Delivery,
    Evidence,
    Journal,
    Sent,
    Source,
    Violation,
    envelope_of,
    is_final,
    reference_of,
)

_NOT_SENT_AS_EVENTS = ("bridge.canary", "write.requested", "write.succeeded", "write.failed")
_SHOWN_WITH_IDS = ("changedFields", "late", "patientId")  # A list, a flag, and an id or null.
# These have no key by which to know a repeat, so each copy that is sent is an event of its own.
_NEVER_DEDUPED = (Source.POSTED, Source.DIRECT)


class Arrival(NamedTuple):
    key: str
    event_id: str  # What consumers dedupe on.
    told_id: str  # What its sender was told, if anything.
    content: str


def canonical(value: object) -> str:
    return json.dumps(value, sort_keys=True)


def read(event: BusEvent) -> Arrival:
    """An event that is not in its documented shape gets a key that no sender has used."""
    try:
        detail = json.loads(event.detail)
        match event.source:
            case "canvas":
                resource, event_id = detail["resource"], detail["webhookEventId"]
                key = resource.get("identifier", [{}])[0].get("value") or reference_of(event)
                return Arrival(key, event_id, event_id, canonical(resource))
            case "whatsapp":
                event_id = detail["whatsapp_message_id"]
                return Arrival(detail["message_id"], event_id, event_id, detail["text"])
            case "leads":
                lead, lead_id = detail["payload"]["lead"], str(detail["lead_id"])
                key = lead["email"].partition("@")[0]
                return Arrival(key, detail["submission_id"], lead_id, lead["message"])
        event_id = detail.pop("bridgeEventId", event.id)
        del detail["occurredAt"]  # The bridge may spell a time in its own way.
        return Arrival(detail["key"], event_id, event_id, canonical(detail))
    except (ValueError, LookupError, TypeError, AttributeError):
        return Arrival(f"unreadable {event.type} {event.id}", event.id, event.id, "")


def by_key(evidence: Evidence) -> dict[str, list[Arrival]]:
    """Events on the bus, and reports at their receivers. Records and writes have other rules."""
    found = defaultdict(list)
    for event in evidence.bus:
        if event.type not in _NOT_SENT_AS_EVENTS and not _has_other_rules(event, evidence):
            arrival = read(event)
            found[arrival.key].append(arrival)
    for delivery in evidence.deliveries:
        for report in json.loads(delivery.body).get("payload", []):
            key = report["facility_name"]
            found[key].append(Arrival(key, delivery.event_id, "", canonical(report)))
    return found


def _has_other_rules(event: BusEvent, evidence: Evidence) -> bool:
    """A backfill's snapshot is no copy of a webhook, even if it has the same resource."""
    return reference_of(event) in evidence.history or event.type.endswith(".snapshot")


def _answers(journal: Journal, _: Evidence) -> Iterator[Violation]:
    for key, sent in journal.requests:
        expected = (401,) if sent.source is Source.FORGED else (200, 202)
        if wrong := {status for status in sent.answers if status not in (*expected, 408, 429, 503)}:
            yield Violation("wrong answer", f"{key} was answered {sorted(wrong)}")
        elif not any(map(is_final, sent.answers)):
            yield Violation("never answered", key)


def _events(journal: Journal, evidence: Evidence) -> Iterator[Violation]:
    arrived = by_key(evidence)
    for key in arrived.keys() - journal.sent.keys():
        yield Violation("published but never sent", key)
    for key, sent in journal.sent.items():
        yield from _event(key, sent, arrived.get(key, []))


def _types(journal: Journal, evidence: Evidence) -> Iterator[Violation]:
    """Under another type, an event would match no consumer's rule."""
    for event in evidence.bus:
        key = "" if _has_other_rules(event, evidence) else read(event).key
        if key in journal.sent and event.type != journal.sent[key].type:
            yield Violation("wrong event type", f"{key} is {event.type}")


def _versions(_journal: Journal, evidence: Evidence) -> Iterator[Violation]:
    """A consumer keeps the highest version, so a repeat must neither outrank nor trail itself."""
    versions: dict[str, set[int]] = defaultdict(set)
    for event in evidence.bus:
        if event.source == "canvas":
            _, event_id, version, _ = envelope_of(event)
            if type(version) is int and 0 <= version < 2**53:
                versions[event_id].add(version)
            else:
                yield Violation("no usable version", f"{event_id} has {version}")
    for event_id, found in versions.items():
        if len(found) > 1:
            yield Violation("one id, two versions", f"{event_id} has {sorted(found)}")


def _event(key: str, sent: Sent, copies: list[Arrival]) -> Iterator[Violation]:
    if sent.source is Source.FORGED:
        if copies:
            yield Violation("badly signed but published", key)
        return
    if not copies:
        if sent.acknowledged:
            yield Violation("acknowledged but lost", key)
        return
    if any(copy.content != sent.content for copy in copies):
        yield Violation("content changed", key)
    unpublished = sent.told_ids - {copy.told_id for copy in copies}
    event_ids = {copy.event_id for copy in copies}
    if sent.source in _NEVER_DEDUPED:
        if unpublished:
            yield Violation("acknowledged but lost", f"{key} as {sorted(unpublished)}")
    elif unpublished or len(event_ids) > 1:
        yield Violation("one event, two ids", f"{key} is {sorted(event_ids | unpublished)}")


def _deliveries(journal: Journal, evidence: Evidence) -> Iterator[Violation]:
    for path, types in journal.subscriptions.items():
        owed = defaultdict(list)  # A replay's copy can differ from the first, as in `late`.
        for event in evidence.bus:
            if event.type in types:
                owed[read(event).event_id].append(event)
        deliveries = [each for each in evidence.deliveries if each.path == path]
        received = {each.event_id for each in deliveries}
        for each in deliveries:
            copies = owed.get(each.event_id)
            if copies and not any(_tells_of(copy, each) for copy in copies):
                yield Violation("webhook content changed", f"{each.event_id} to {path}")
        for event_id in owed.keys() - received:
            yield Violation("webhook not delivered", f"{event_id} to {path}")
        for event_id in received - owed.keys():
            yield Violation("webhook for no event", f"{event_id} to {path}")


def _tells_of(event: BusEvent, delivery: Delivery) -> bool:
    """With the whole detail, or with some of its ids and nothing else."""
    told, detail = json.loads(delivery.body), json.loads(event.detail)
    data = told.get("data")
    if told.get("type") != event.type or not data:
        return False
    if delivery.path == FULL_EVENTS:
        return bool(data == detail)
    return data.items() <= detail.items() and all(
        type(value) in (str, int) or name in _SHOWN_WITH_IDS for name, value in data.items()
    )


RULES = (_answers, _events, _types, _versions, _deliveries)

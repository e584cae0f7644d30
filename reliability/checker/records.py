"""The two sides of the comparison, and what it finds."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from functools import cache
from typing import Any, NamedTuple

from msgspec.json import decode

Json = dict[str, Any]

FULL_EVENTS = "/full"  # The receiver that is sent whole events. The others get ids.


class Source(StrEnum):
    CANVAS = "other full webhooks"
    THIN = "other thin webhooks"
    FORGED = "badly signed Canvas webhooks"
    WHATSAPP = "WhatsApp messages"
    LEAD = "tenant leads"
    FORM = "API-key forms"
    REPORT = "reports"
    POSTED = "internal events by POST /events"
    DIRECT = "internal events put on the bus"
    PLUGIN = "thin webhooks for changes in Canvas"
    PLUGIN_FULL = "full webhooks for changes in Canvas"
    WRITE = "general writes"
    ERASURE = "erasures"


@dataclass(slots=True)
class Sent:
    """One event, however often it was sent."""

    source: Source
    content: str  # What must arrive unchanged: a resource or report as JSON, or a message's text.
    body: bytes = b""  # Of a Canvas webhook.
    answers: list[int] = field(default_factory=list)
    told_ids: set[str] = field(default_factory=set)
    type: str = ""  # On the bus. A report has none, and a change in Canvas only its action.

    @property
    def acknowledged(self) -> bool:
        return any(200 <= status < 300 for status in self.answers)


@dataclass(slots=True)
class Chart:
    """What was meant to happen to one patient."""

    record: Json  # As it was seeded, with the staff's edits.
    intents: list[tuple[datetime, bool]] = field(default_factory=list)  # When, and `active`.
    tasks: list[str] = field(default_factory=list)  # For each Task, an id that its text holds.
    revoked: list[str] = field(default_factory=list)  # Codes of consent categories.


class Write(NamedTuple):
    """A general write that was asked for."""

    resource_type: str
    mark: str  # Text that it puts once into one record of that type.
    sent: Sent


@dataclass
class Journal:
    """Kept by the senders and the clinic's staff."""

    sent: dict[str, Sent] = field(default_factory=dict)  # By a key that travels in the content.
    charts: dict[str, Chart] = field(default_factory=dict)
    subscriptions: dict[str, list[str]] = field(default_factory=dict)  # Event types by path.
    # What staff did to each record, in order, by a reference such as `Task/1`.
    actions: dict[str, list[str]] = field(default_factory=dict)
    plugin_webhooks: list[Sent] = field(default_factory=list)  # Their content is a reference.
    never_sent: int = 0
    writes: dict[str, Write] = field(default_factory=dict)  # By key.
    erased: dict[str, Sent] = field(default_factory=dict)  # By the patient's reference.

    @property
    def events(self) -> int:
        return len(self.sent) + len(self.plugin_webhooks) + len(self.writes) + len(self.erased)

    @property
    def requests(self) -> list[tuple[str, Sent]]:
        """All that was sent, each with a name."""
        others = [*self.plugin_webhooks, *(write.sent for write in self.writes.values())]
        return [
            *self.sent.items(),
            *self.erased.items(),
            *((sent.content, sent) for sent in others),
        ]


class BusEvent(NamedTuple):
    id: str
    source: str
    type: str
    detail: str


class Delivery(NamedTuple):
    """A request that a receiver answered with 200."""

    path: str
    event_id: str
    body: bytes


@dataclass
class Evidence:
    """Gathered once the faults are over and the service has come to rest."""

    bus: list[BusEvent] = field(default_factory=list)
    deliveries: list[Delivery] = field(default_factory=list)
    canvas: list[Json] = field(default_factory=list)
    canvas_writes: Counter[tuple[str, str]] = field(default_factory=Counter)  # By type and patient.
    captured_bodies: dict[str, bytes | None] = field(default_factory=dict)  # A sample, by id.
    captured_forgeries: list[bytes] = field(default_factory=list)  # A sample.
    captures: int = 0
    # Every state that Canvas has held, oldest first, and each consumer's last. Both by reference.
    history: dict[str, list[Json]] = field(default_factory=dict)
    mirrors: dict[str, dict[str, Json | None]] = field(default_factory=dict)
    feed: list[str] = field(default_factory=list)  # The ids that its consumer handled.
    # For each erased patient, how many of their events and captures can still be read.
    left_of_erased: dict[str, int] = field(default_factory=dict)
    ledger: dict[str, str] = field(default_factory=dict)  # Statuses by the write's id.
    unfinished: dict[str, int] = field(default_factory=dict)
    given_up: dict[str, int] = field(default_factory=dict)
    leaks: list[str] = field(default_factory=list)


class Violation(NamedTuple):
    rule: str
    example: str


class Envelope(NamedTuple):
    """What a Canvas event says, besides its resource."""

    reference: str
    event_id: str
    version: object
    is_reconciled: bool


@cache
def envelope_of(event: BusEvent) -> Envelope:
    """Remembered, as most rules ask for it of every event."""
    detail = decode(event.detail)
    return Envelope(
        f"{detail.get('resourceType')}/{detail.get('resourceId')}",
        str(detail.get("webhookEventId")),
        detail.get("version"),
        bool(detail.get("reconciled")),
    )


def reference_of(event: BusEvent) -> str:
    """The record that a Canvas event is about. Empty for any other event."""
    return envelope_of(event).reference if event.source == "canvas" else ""


def is_final(status: int) -> bool:
    """Whether a sender is done with a request that got this answer."""
    return status < 500 and status not in (408, 429)

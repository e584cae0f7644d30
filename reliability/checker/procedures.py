"""What operators did by the manual: what that may cost, and what it must have brought about."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from msgspec.json import decode

from reliability.checker.arrivals import read
from reliability.checker.records import BusEvent, Evidence, Violation, envelope_of, reference_of


class Expiry(NamedTuple):
    """One table's rows with content, around a run of retention."""

    table: str
    old_after: int
    young_before: int
    young_after: int


@dataclass
class Procedures:
    """Kept by the operators."""

    # What the release before did, which had no versions, no feed and no outcomes of writes.
    old_events: set[str] = field(default_factory=set)
    old_writes: set[str] = field(default_factory=set)

    # What was done after a backup began and is not in it.
    forgotten_events: set[str] = field(default_factory=set)  # By the id that the bus gave each.
    forgotten_reports: set[str] = field(default_factory=set)
    forgotten_writes: Counter[tuple[str, str]] = field(default_factory=Counter)
    forgotten_requests: set[str] = field(default_factory=set)  # As `Journal.requests` names them.
    forgotten_on_feed: set[str] = field(default_factory=set)
    forgotten_deliveries: set[str] = field(default_factory=set)  # Not yet made, by event.
    # Records whose webhook was forgotten, of types for which no search makes up.
    unrecoverable: set[str] = field(default_factory=set)
    back_from_erasure: int = 0  # Events of a patient erased since the backup, once it serves again.

    replayed_copies: set[str] = field(default_factory=set)  # Ids that another copy also has.
    expired_captures: set[str] = field(default_factory=set)
    expiries: list[Expiry] = field(default_factory=list)
    under_removed_key: dict[str, int] = field(default_factory=dict)  # Values, by column.


def as_remembered(done: Procedures, evidence: Evidence) -> Evidence:
    """Without what a restore has undone. Of the rest, every promise must hold as ever.

    Canvas and the mirrors are left whole, as no restore reaches them.
    """
    bus = [
        event
        for event in evidence.bus
        if event.id not in done.forgotten_events and not _is_held(done, event)
    ]
    return replace(
        evidence,
        bus=bus,
        deliveries=[d for d in evidence.deliveries if d.event_id not in done.forgotten_reports],
        canvas_writes=evidence.canvas_writes - done.forgotten_writes,
    )


def _is_held(done: Procedures, event: BusEvent) -> bool:
    """`restored` is not how a write ends: a person has it made or cancelled."""
    is_failure = event.type == "write.failed" and bool(done.forgotten_events)
    return is_failure and decode(event.detail)["resolution"] == "restored"


def allowances(done: Procedures, evidence: Evidence) -> dict[str, set[str]]:
    """By rule, the subjects for which the manual says that it does not hold."""
    forgotten = {read(e).event_id for e in evidence.bus if e.id in done.forgotten_events}
    return {
        "no usable version": done.old_events,
        "passed over by the feed": done.old_events,
        "write without an outcome": done.old_writes,
        "never answered": done.forgotten_requests,
        "last action never told": done.unrecoverable,
        "on the feed but not the bus": done.forgotten_on_feed,
        "webhook for no event": forgotten,
        "webhook content changed": forgotten,
        "webhook not delivered": done.forgotten_deliveries,
        "one id, two versions": _replayed_with_newer_states(done, evidence),
        "capture missing": done.expired_captures,
    }


def _replayed_with_newer_states(done: Procedures, evidence: Evidence) -> set[str]:
    """The replay of a thin webhook reads again, and only another state gets another version."""
    copies = defaultdict(list)
    for event in evidence.bus:
        if event.source == "canvas" and envelope_of(event).event_id in done.replayed_copies:
            version = decode(event.detail).get("version") or 0
            copies[read(event).event_id].append((version, read(event).content))
    allowed = set()
    for event_id, told in copies.items():
        first, first_state = min(told)
        if all(version == first or state != first_state for version, state in told):
            allowed.add(event_id)
    return allowed


def _versions_rise(done: Procedures, evidence: Evidence) -> Iterator[Violation]:
    """A later state that a search finds must outrank what the restore has made us forget."""
    forgotten = defaultdict(list)
    for event in evidence.bus:
        if (reference := reference_of(event)) not in evidence.history:
            continue
        if event.id in done.forgotten_events:
            forgotten[reference].append(_place_and_version(event, evidence, max))
        elif reference in forgotten and _is_from_a_search(event):
            place, version = _place_and_version(event, evidence, min)
            if any(place > then and version <= told for then, told in forgotten[reference]):
                yield Violation("version fell after a restore", reference)


def _is_from_a_search(event: BusEvent) -> bool:
    return envelope_of(event).is_reconciled or event.type.endswith(".snapshot")


def _place_and_version(
    event: BusEvent, evidence: Evidence, pick: Callable[[list[int]], int]
) -> tuple[int, int]:
    """Its state's place in the record's history. `pick` chooses, if it was held more than once."""
    detail, states = decode(event.detail), evidence.history[reference_of(event)]
    places = [place for place, state in enumerate(states) if state == detail.get("resource")]
    return pick(places or [-1]), detail.get("version") or 0


def _lead_ids(_: Procedures, evidence: Evidence) -> Iterator[Violation]:
    people = defaultdict(set)
    for lead in (read(event) for event in evidence.bus if event.source == "leads"):
        people[lead.told_id].add(lead.key)
    for lead_id, keys in people.items():
        if len(keys) > 1:
            yield Violation("one lead id, two people", f"{lead_id} is {sorted(keys)}")


def _erasure(done: Procedures, _: Evidence) -> Iterator[Violation]:
    if done.back_from_erasure:
        yield Violation("erased but readable", f"after a restore: {done.back_from_erasure}")


def _retention(done: Procedures, _: Evidence) -> Iterator[Violation]:
    for table, old_after, young_before, young_after in done.expiries:
        if old_after:
            yield Violation("kept past retention", f"{table}: {old_after}")
        if young_after < young_before:
            yield Violation("removed before its time", f"{table}: {young_before - young_after}")


def _rotation(done: Procedures, _: Evidence) -> Iterator[Violation]:
    for column, count in done.under_removed_key.items():
        if count:
            yield Violation("left under a removed key", f"{column}: {count}")


RULES = (_versions_rise, _lead_ids, _erasure, _retention, _rotation)

"""Consumers end up knowing what Canvas holds, and hear of each action once."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from msgspec.json import decode

from reliability.checker.records import (
    Envelope,
    Evidence,
    Journal,
    Violation,
    envelope_of,
    reference_of,
)


def _told(evidence: Evidence) -> dict[str, list[tuple[str, Envelope]]]:
    """For each of Canvas's records, the action and the envelope of its events on the bus."""
    found = defaultdict(list)
    for event in evidence.bus:
        if (reference := reference_of(event)) in evidence.history:
            found[reference].append((event.type.rpartition(".")[2], envelope_of(event)))
    return found


def _mirrors(_: Journal, evidence: Evidence) -> Iterator[Violation]:
    for name, mirror in evidence.mirrors.items():
        for reference, states in evidence.history.items():
            if mirror.get(reference) != states[-1]:
                yield Violation("mirror differs from Canvas", f"{reference}, from {name}")


def _states(_: Journal, evidence: Evidence) -> Iterator[Violation]:
    for event in evidence.bus:
        states = evidence.history.get(reference := reference_of(event))
        if states and decode(event.detail).get("resource") not in states:
            yield Violation("a state that Canvas never held", reference)


def _actions(journal: Journal, evidence: Evidence) -> Iterator[Violation]:
    told = _told(evidence)
    for reference, actions in journal.actions.items():
        ids = defaultdict(set)
        for action, envelope in told[reference]:
            ids[action].add(envelope.event_id)
        for action, times in Counter(actions).items():
            if times == 1 and len(ids[action]) > 1:
                yield Violation("one action, two ids", f"{reference} {action}")
        # With its webhook lost, a creation or an earlier status leaves no trace to be found.
        if actions[-1] != "created" and not ids[actions[-1]]:
            yield Violation("last action never told", f"{reference} {actions[-1]}")


def _plugin_webhooks(journal: Journal, evidence: Evidence) -> Iterator[Violation]:
    """One may be dropped only where reconciliation has told of its record."""
    told = _told(evidence)
    for sent in journal.plugin_webhooks:
        events = told[sent.content]
        actions = [action for action, envelope in events if envelope.event_id in sent.told_ids]
        lost = sent.told_ids - {envelope.event_id for _, envelope in events}
        if lost and not any(envelope.is_reconciled for _, envelope in events):
            yield Violation("acknowledged but lost", f"{sent.content} as {sorted(lost)}")
        if len(sent.told_ids) > 1:
            yield Violation("one event, two ids", f"{sent.content} is {sorted(sent.told_ids)}")
        if any(action != sent.type for action in actions):
            yield Violation("wrong event type", f"{sent.content} {sent.type} is {actions}")


def _feed(_: Journal, evidence: Evidence) -> Iterator[Violation]:
    published = {envelope_of(event).event_id for event in evidence.bus if event.source == "canvas"}
    handled = Counter(evidence.feed)
    for event_id in published - handled.keys():
        yield Violation("passed over by the feed", event_id)
    for event_id, times in handled.items():
        if event_id not in published:
            yield Violation("on the feed but not the bus", event_id)
        if times > 1:
            yield Violation("handled twice", event_id)


RULES = (_mirrors, _states, _actions, _plugin_webhooks, _feed)

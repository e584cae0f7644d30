"""The outcome of a run, and how it is told."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from reliability.checker import arrivals
from reliability.checker.records import (
    BusEvent,
    Evidence,
    Journal,
    Source,
    Violation,
    envelope_of,
    is_final,
)

_EXAMPLES = 3


@dataclass(frozen=True, repr=False)  # asyncio would print the whole journal, and throw that away.
class Outcome:
    journal: Journal
    evidence: Evidence
    hits: dict[str, list[int]]
    violations: list[Violation]
    retries: int
    redeliveries: int
    staff_edits: int
    seconds: float

    @property
    def idle_kinds(self) -> list[str]:
        """Planned, but never hit anything: the run then shows less than it claims."""
        return [name for name, hits in self.hits.items() if not any(hits)]

    @property
    def passed(self) -> bool:
        return not self.violations and not self.idle_kinds


@dataclass
class Total:
    """The counts of one run, or of several."""

    events: Counter[Source] = field(default_factory=Counter)
    never_sent: int = 0
    planned: int = 0
    faults: Counter[str] = field(default_factory=Counter)  # Those that hit, by kind.
    hits: Counter[str] = field(default_factory=Counter)
    violations: int = 0
    seconds: float = 0

    def add(self, outcome: Outcome) -> "Total":
        self.events.update(sent.source for _, sent in outcome.journal.requests)
        self.never_sent += outcome.journal.never_sent
        for name, hits in outcome.hits.items():
            self.planned += len(hits)
            self.faults[name] += sum(map(bool, hits))
            self.hits[name] += sum(hits)
        self.violations += len(outcome.violations)
        self.seconds += outcome.seconds
        return self

    def rows(self) -> Iterator[str]:
        events, thin = self.events.total(), self.events[Source.PLUGIN] + self.events[Source.THIN]
        share = thin / (events or 1)
        yield f"Events: {events:,} in {self.seconds:.0f} s, {share:.0%} thin webhooks"
        yield from (_row(self.events[source], source) for source in Source)
        yield _row(self.never_sent, "webhooks that Canvas never sent (not counted)")
        yield f"Faults: {self.faults.total():,} of {self.planned:,} planned"
        for name, count in self.faults.items():
            yield _row(count, f"{name} (hits: {self.hits[name]})")


def describe(outcome: Outcome) -> Iterator[str]:
    sent, evidence = [each for _, each in outcome.journal.requests], outcome.evidence
    yield from Total().add(outcome).rows()

    yield "Repeats"
    copies = sum(max(sum(map(is_final, each.answers)) - 1, 0) for each in sent)
    published = Counter(map(_id_of, evidence.bus))
    received = Counter((each.path, each.event_id) for each in evidence.deliveries)
    yield _row(copies, "events sent twice on purpose")
    yield _row(outcome.retries, "requests sent again after a failure")
    yield _row(published.total() - len(published), "events published again under the same id")
    yield _row(outcome.redeliveries, "queue messages received again")
    yield _row(received.total() - len(received), "webhooks delivered again")

    yield "Compared"
    types = Counter(resource["resourceType"] for resource in evidence.canvas)
    yield _row(len(published), "events on the bus")
    yield _row(len(received), "webhooks at their receivers")
    yield _row(types["Patient"], f"patients, {outcome.staff_edits:,} edited by staff meanwhile")
    yield _row(types["Task"], "Tasks")
    yield _row(types["Consent"], "Consents")
    yield _row(len(evidence.history), "records in each mirror")
    yield _row(len(evidence.feed), "events on the feed")
    yield _row(len(evidence.ledger), "outcomes of writes")
    yield _row(len(evidence.captured_bodies) + len(evidence.captured_forgeries), "captured bodies")

    yield f"Violations: {len(outcome.violations):,}"
    by_rule = defaultdict(list)
    for violation in outcome.violations:
        by_rule[violation.rule].append(violation.example)
    for rule, examples in by_rule.items():
        yield _row(len(examples), rule)
        yield from (f"{'':13}{example}" for example in examples[:_EXAMPLES])
    if outcome.idle_kinds:
        yield f"Planned, but hit nothing: {', '.join(outcome.idle_kinds)}"


def _id_of(event: BusEvent) -> str:
    return (envelope_of(event) if event.source == "canvas" else arrivals.read(event)).event_id


def _row(count: int, what: str) -> str:
    return f"{count:9,}  {what}"

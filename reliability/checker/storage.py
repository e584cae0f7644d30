"""Requests are kept as they came, no work is left over, and no patient can be read."""

from collections.abc import Iterator

from reliability.checker.records import Evidence, Journal, Source, Violation, is_final


def _captures(journal: Journal, evidence: Evidence) -> Iterator[Violation]:
    webhooks = [sent for _, sent in journal.requests if sent.body]
    bodies = {told_id: sent.body for sent in webhooks for told_id in sent.told_ids}
    for capture_id, body in evidence.captured_bodies.items():
        if body != bodies[capture_id]:
            yield Violation("capture missing" if body is None else "capture changed", capture_id)
    forgeries = {sent.body for sent in webhooks if sent.source is Source.FORGED}
    for body in evidence.captured_forgeries:
        if body not in forgeries:
            yield Violation("capture changed", f"a badly signed body of {len(body)} bytes")
    answered = sum(is_final(status) for sent in webhooks for status in sent.answers)
    if evidence.captures < answered:
        yield Violation("capture missing", f"{evidence.captures} kept of {answered} answered")


def _leftovers(_: Journal, evidence: Evidence) -> Iterator[Violation]:
    """All that was sent is valid and every fault ends, so giving up is wrong however visibly."""
    for rule, counts in (("stuck", evidence.unfinished), ("given up", evidence.given_up)):
        for what, count in counts.items():
            if count:
                yield Violation(rule, f"{what}: {count}")


def _leaks(_: Journal, evidence: Evidence) -> Iterator[Violation]:
    for place in evidence.leaks:
        yield Violation("patient data or a secret readable", place)


def _erasures(_: Journal, evidence: Evidence) -> Iterator[Violation]:
    for reference, count in evidence.left_of_erased.items():
        if count:
            yield Violation("erased but readable", f"{reference}: {count}")


RULES = (_captures, _leftovers, _leaks, _erasures)

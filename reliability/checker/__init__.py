"""Compares what senders were told with what the bus, Canvas and the receivers hold.

It imports nothing from `bridge`, so that a mistake there is not repeated here.
"""

from reliability.checker import arrivals, storage, write_backs
from reliability.checker.records import Evidence, Journal, Violation

_RULES = (*arrivals.RULES, *write_backs.RULES, *storage.RULES)


def check(journal: Journal, evidence: Evidence) -> list[Violation]:
    return [violation for rule in _RULES for violation in rule(journal, evidence)]

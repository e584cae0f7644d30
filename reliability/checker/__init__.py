"""Compares what senders were told with what the bus, Canvas and the receivers hold.

It imports nothing from `bridge`, so that a mistake there is not repeated here.
"""

from reliability.checker import arrivals, general_writes, mirrors, procedures, storage, write_backs
from reliability.checker.records import Evidence, Journal, Violation

_RULES = (
    *arrivals.RULES,
    *mirrors.RULES,
    *write_backs.RULES,
    *general_writes.RULES,
    *storage.RULES,
)


def check(
    journal: Journal, evidence: Evidence, done: procedures.Procedures | None = None
) -> list[Violation]:
    """An example begins with its subject, by which a procedure's allowance names it."""
    done = done or procedures.Procedures()
    remembered, allowed = (
        procedures.as_remembered(done, evidence),
        procedures.allowances(done, evidence),
    )
    found = (violation for rule in _RULES for violation in rule(journal, remembered))
    return [
        *(
            each
            for each in found
            if each.example.partition(" ")[0] not in allowed.get(each.rule, ())
        ),
        *(violation for rule in procedures.RULES for violation in rule(done, evidence)),
    ]

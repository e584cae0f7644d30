"""The one rule for whether failed work is tried again or parked, and how long it waits."""

import random
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple, Self

# Longer than this, a peer's Retry-After is taken for a mistake. It is also under SQS's 12 hours.
MAX_RETRY_AFTER = 6 * 3600.0

_MAX_EXPONENT = 32


@dataclass(frozen=True, slots=True)
class RetryPolicy:
    """One queue's numbers: doubling delays in seconds, each lengthened by a random share of up to
    `jitter`; or, from `stepped`, a fixed schedule."""

    first_delay: float
    max_delay: float
    max_attempts: int
    jitter: float = 0.2
    steps: tuple[float, ...] = ()

    @classmethod
    def stepped(cls, steps: Sequence[float], jitter_seconds: int) -> Self:
        """One retry after each of these delays. The nth is lengthened by n times a random whole
        number of seconds below `jitter_seconds`."""
        return cls(steps[0], max(steps), len(steps) + 1, jitter_seconds, tuple(steps))

    def delay(self, failures: int) -> float:
        """The wait after that many failed attempts."""
        if self.steps:
            retry = min(max(failures, 1), len(self.steps))
            return self.steps[retry - 1] + retry * int(self.jitter * random.random())
        exponent = min(max(failures - 1, 0), _MAX_EXPONENT)
        base = min(self.first_delay * 2.0**exponent, self.max_delay)
        return base * (1 + self.jitter * random.random())

    def is_exhausted(self, strikes: int) -> bool:
        """Whether that many counted attempts leave none. Ask on claiming too, because an item
        that kills its worker never reports a failure."""
        return strikes >= self.max_attempts


class FailureKind(Enum):
    TRANSIENT = auto()  # It may work next time. It costs an attempt, called a strike.
    FORGIVEN = auto()  # Not the item's fault, such as an outage. It costs no attempt.
    PERMANENT = auto()  # Trying again cannot help until a person has acted.


class RetryDecision(NamedTuple):
    parked: bool
    delay: float
    forgiven: bool


def decide_retry(
    policy: RetryPolicy, kind: FailureKind, failures: int, retry_after: float | None = None
) -> RetryDecision:
    """What follows a failed attempt.

    `failures` is the item's strikes, this one included. For a forgiven failure it only sets the
    delay. `retry_after` is a wait that the peer asked for, and replaces the policy's.
    """
    ran_out = kind is FailureKind.TRANSIENT and policy.is_exhausted(failures)
    return RetryDecision(
        parked=ran_out or kind is FailureKind.PERMANENT,
        delay=policy.delay(failures) if retry_after is None else retry_after,
        forgiven=kind is FailureKind.FORGIVEN,
    )


def parse_retry_after(header: str | None, now: datetime) -> float | None:
    """Seconds to wait by a Retry-After header in either of its forms; None if it is unusable."""
    text = (header or "").strip()
    if text.isascii() and text.replace(".", "", 1).isdigit():
        return min(float(text), MAX_RETRY_AFTER)
    moment = parse_http_date(text)
    if moment is None:
        return None
    return min(max((moment - now).total_seconds(), 0.0), MAX_RETRY_AFTER)


@lru_cache(maxsize=8)  # All replies of one second have the same.
def parse_http_date(header: str | None) -> datetime | None:
    try:
        moment = parsedate_to_datetime(header or "")
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        return None

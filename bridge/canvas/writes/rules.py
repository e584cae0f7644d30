"""The rules for writes, as pure functions: which event a row keeps, and when a row re-opens."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import NamedTuple

from bridge.canvas.writes.tables import Status

# The resolutions of rows that have not succeeded.
EXHAUSTED, RESTORED = "attempts_exhausted", "restored"
NEEDS_REVIEW, OUTCOME_UNKNOWN = "needs_review", "outcome_unknown"
SUPERSEDED, ERASED, CANCELLED = "superseded", "erased", "cancelled"

_MAX_EVENT_IDS = 100
_RESENT_WITHIN = timedelta(days=7)


class Rank(NamedTuple):
    """Orders events: by when they occurred, and on a tie by when they arrived."""

    occurred_at: datetime
    arrived_at: datetime


@dataclass(frozen=True, slots=True)
class RowSummary:
    """The fields of a ledger row that the rules read."""

    status: Status
    rank: Rank
    event_ids: tuple[str, ...]
    finished_at: datetime | None
    sets_state: bool
    resolution: str | None = None
    is_general: bool = False  # Its key is its caller's, and stands for one write for ever.


def untie(rank: Rank, others: Sequence[RowSummary]) -> Rank:
    """Where even the arrival times are equal, the event that reaches the ledger later wins."""
    while any(rank == other.rank for other in others):
        rank = Rank(rank.occurred_at, rank.arrived_at + timedelta(microseconds=1))
    return rank


def admit(
    row: RowSummary, opposites: Sequence[RowSummary], event_id: str, rank: Rank
) -> RowSummary:
    """The row after an event for its key."""
    if event_id in row.event_ids:
        return row
    event_ids = (*row.event_ids, event_id)[-_MAX_EVENT_IDS:]
    if row.is_general:
        return replace(row, event_ids=event_ids)
    status = Status.PENDING if _reopens(row, opposites, rank) else row.status
    return replace(row, status=status, rank=max(row.rank, rank), event_ids=event_ids)


def is_overtaken(row: RowSummary, opposites: Sequence[RowSummary]) -> bool:
    return any(opposite.rank > row.rank for opposite in opposites)


def waits_for_a_person(row: RowSummary) -> bool:
    return row.status is Status.FAILED or row.resolution == EXHAUSTED


def predates_restore(row: RowSummary, restored_at: datetime | None) -> bool:
    """Whether it may have been written already, under a row that a restore has taken away."""
    return restored_at is not None and row.rank.occurred_at < restored_at


def follows_restore(row: RowSummary, restored_at: datetime | None) -> bool:
    """Whether it may repeat a request that a restore has forgotten, under a new `occurredAt`."""
    return restored_at is not None and row.rank.occurred_at < restored_at + _RESENT_WITHIN


def _reopens(row: RowSummary, opposites: Sequence[RowSummary], rank: Rank) -> bool:
    if row.finished_at is None:
        return False
    # An erasure or a person ended one request, and not every later one for the same thing.
    if row.resolution in (ERASED, CANCELLED) and rank.occurred_at > row.finished_at:
        return True
    if not row.sets_state:
        return False
    # Someone may have changed the state in Canvas since we set it.
    if row.status is Status.SUCCEEDED and rank.occurred_at > row.finished_at:
        return True
    return any(row.rank < opposite.rank < rank for opposite in opposites)

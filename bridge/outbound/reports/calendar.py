"""A report's day is New York's. Instants are UTC, since arithmetic in a zone ignores its shifts."""

from datetime import UTC, date, datetime, time
from zoneinfo import ZoneInfo

NEW_YORK = ZoneInfo("America/New_York")
DEADLINE = time(8)


def day_of(moment: datetime) -> date:
    return moment.astimezone(NEW_YORK).date()


def moment_of(day: date, on_the_clock: time) -> datetime:
    """A time that the clocks skip comes an hour later; of one that they repeat, the first."""
    return datetime.combine(day, on_the_clock, NEW_YORK).astimezone(UTC)


def check_cutoff(cutoff: time) -> time:
    if cutoff.tzinfo or cutoff >= DEADLINE:
        raise ValueError(f"must be a time before {DEADLINE:%H:%M}, without a zone")
    return cutoff

"""The kinds of fault, and a seeded order for them."""

from collections.abc import Sequence
from enum import Enum, auto
from random import Random
from typing import NamedTuple

from reliability.faults.traps import Effect, Point


class Blow(Enum):
    """What is done to a process, as opposed to one of its requests."""

    KILL = auto()
    PAUSE = auto()
    PAUSE_SOON = auto()  # A few of Postgres's replies later.
    CUT = auto()
    RESTART_POSTGRES = auto()


class Chore(Enum):
    """What an operator does meanwhile."""

    PAUSE_WRITES = auto()
    BACKFILL = auto()
    ERASE = auto()
    UPGRADE = auto()
    RESTORE = auto()
    ROTATE_KEY = auto()
    REPLAY = auto()
    APPLY_RETENTION = auto()


class Kind(NamedTuple):
    what: Blow | Effect | Chore
    points: tuple[Point, ...]
    role: str = ""
    most: int = 1  # Requests that one fault may hit.


_CANVAS_CALLS = (Point.CANVAS_READ, Point.PRESCRIPTION_READ, Point.CANVAS_WRITE)

KINDS = {
    "kill-api": Kind(Blow.KILL, (Point.ACKNOWLEDGED,), "api"),
    "kill-relay": Kind(Blow.KILL, (Point.PUT_EVENTS,), "relay"),
    "kill-sync": Kind(Blow.KILL, (Point.CANVAS_WRITE,), "sync"),
    "kill-worker": Kind(Blow.KILL, (Point.RECEIVE,), "worker"),
    "pause-api": Kind(Blow.PAUSE_SOON, (Point.ACKNOWLEDGED,), "api"),
    "pause-relay": Kind(Blow.PAUSE, (Point.PUT_EVENTS,), "relay"),
    "pause-sync-reading": Kind(Blow.PAUSE, (Point.PRESCRIPTION_READ,), "sync"),
    "pause-sync-writing": Kind(Blow.PAUSE_SOON, (Point.PRESCRIPTION_READ,), "sync"),
    "pause-worker": Kind(Blow.PAUSE_SOON, (Point.RECEIVE,), "worker"),
    "restart-postgres": Kind(Blow.RESTART_POSTGRES, (Point.ACKNOWLEDGED,)),
    "cut-postgres": Kind(Blow.CUT, (Point.POSTGRES_REPLY,), most=8),
    "cut-aws": Kind(Blow.CUT, (Point.AWS_REPLY,), most=6),
    "cut-senders": Kind(Blow.CUT, (Point.API_REPLY,), most=6),
    "put-events-partial": Kind(Effect.FAIL_SOME, (Point.PUT_EVENTS,), most=20),
    "put-events-failed": Kind(Effect.FAIL, (Point.PUT_EVENTS,), most=6),
    "put-events-reply-dropped": Kind(Effect.DROP_REPLY, (Point.PUT_EVENTS,), most=6),
    "sqs-duplicate": Kind(Effect.DUPLICATE, (Point.RECEIVE,), most=60),
    "sqs-reorder": Kind(Effect.HOLD_BACK, (Point.ENQUEUE,), most=30),
    "canvas-429": Kind(Effect.THROTTLE, _CANVAS_CALLS, most=20),
    "canvas-500": Kind(Effect.FAIL, _CANVAS_CALLS, most=20),
    "canvas-hang": Kind(Effect.HANG, _CANVAS_CALLS, most=10),
    "canvas-apply-late": Kind(Effect.APPLY_LATE, (Point.CANVAS_WRITE,), most=8),
    "canvas-apply-and-drop": Kind(Effect.DROP_REPLY, (Point.CANVAS_WRITE,), most=10),
    "create-reply-lost": Kind(Effect.DROP_REPLY, (Point.GENERAL_CREATE,), most=5),
    "create-lands-late": Kind(Effect.TIME_OUT_AND_APPLY, (Point.GENERAL_CREATE,), most=5),
    "receiver-500": Kind(Effect.FAIL, (Point.DELIVERY,), most=4),
    "operator-pauses-writes": Kind(Chore.PAUSE_WRITES, ()),
    "operator-backfills": Kind(Chore.BACKFILL, ()),
    "operator-erases": Kind(Chore.ERASE, ()),
    "operator-upgrades": Kind(Chore.UPGRADE, ()),
    "operator-restores": Kind(Chore.RESTORE, ()),
    "operator-rotates-key": Kind(Chore.ROTATE_KEY, ()),
    "operator-replays": Kind(Chore.REPLAY, ()),
    "operator-applies-retention": Kind(Chore.APPLY_RETENTION, ()),
}
# Each of these is done once.
PROCEDURES = list(KINDS)[-5:]


class Fault(NamedTuple):
    name: str
    at: float  # Seconds into the traffic.
    times: int
    seed: float


def draw(
    seed: int, count: int, seconds: float, names: Sequence[str], procedures_at: float = 0
) -> list[Fault]:
    """In shuffled rounds, so that every kind has its turn before any has another."""
    random = Random(f"{seed} plan")
    # The upgrade is always first, as the release before keeps fewer promises.
    starts = dict.fromkeys(PROCEDURES, procedures_at * seconds) | {"operator-upgrades": 0}
    once = [Fault(name, at, 1, random.random()) for name, at in starts.items() if name in names]
    repeated, count = [name for name in names if name not in PROCEDURES], count - len(once)
    order: list[str] = []
    while repeated and len(order) < count:
        order += random.sample(repeated, len(repeated))
    moments = sorted(random.uniform(1, seconds) for _ in range(count))
    others = [
        Fault(
            name, at, random.randint((KINDS[name].most + 1) // 2, KINDS[name].most), random.random()
        )
        for name, at in zip(order, moments, strict=False)
    ]
    return sorted(once + others, key=lambda fault: fault.at)

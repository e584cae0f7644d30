"""The one rule: given what is known of a resource and an observation, what to publish and remember.

Times are microseconds since 1970. A version is the time of its state's source, so versions go on
rising after an erasure or a restore has taken away all that we remembered.
"""

from enum import Enum, auto
from typing import NamedTuple

from bridge.canvas.journal.lifecycles import CREATED, SNAPSHOT, UPDATED, Lifecycle
from bridge.canvas.journal.state import State

# How far Canvas's clock may run ahead of ours, and its reads lag behind its events.
SLACK = 300 * 10**6
# For how long after an action a read that shows another status is doubted.
_STALE = 2_500_000
_MOST_RECONCILED = 8


class Source(Enum):
    WEBHOOK = auto()
    REPLAY = auto()
    SEARCH = auto()  # Reconciliation, to which an untold change means a lost webhook.
    BASELINE = auto()  # The same, but what was never published is from before our time.
    ASKED_FOR = auto()  # The same, but an operator wants what a baseline has passed over.
    SNAPSHOT = auto()  # A backfill, which wants every record whatever has been told.


class Told(NamedTuple):
    """An event that has been published."""

    event_id: str
    action: str
    version: int
    state_hash: str | None
    changed_fields: list[str] | None = None
    found_at: int | None = None  # When reconciliation told it. None for a webhook's.
    webhook_id: str | None = None  # The webhook that has turned out to be the same event.


class Known(NamedTuple):
    state: State | None = None
    as_of: int = 0
    recorded_at: int = 0
    version: int = 0
    published: bool = False  # False while only a baseline has seen it.
    # The action by which consumers know its status, and when that action happened.
    announced: str | None = None
    announced_at: int = 0
    opened: bool = False  # Its lifecycle's opening has been told, and not closed since.
    reconciled: tuple[Told, ...] = ()  # Oldest first. Their webhooks may still come.


class Observation(NamedTuple):
    source: Source
    lifecycle: Lifecycle
    event_id: str
    state: State
    as_of: int  # A full webhook's timestamp, or when the read or the page began.
    is_read: bool = True
    action: str = UPDATED  # A search has none: the rule finds it.
    happened_at: int = 0  # The webhook's timestamp.
    earlier: Told | None = None  # For a replay: what has gone out under its id.


class Publication(NamedTuple):
    event_id: str
    action: str
    version: int
    changed_fields: list[str] | None
    late: bool = False
    caused_by: str | None = None  # The id of our own write: see causes.py.


class Decision(NamedTuple):
    publish: Publication | None
    known: Known
    repeats: Told | None = None
    deferred: bool = False  # Left for the next search.


def decide(known: Known, seen: Observation, now: int) -> Decision:
    if seen.source is Source.SNAPSHOT:
        return _decide_snapshot(known, seen)
    version = max(seen.as_of, known.version + 1)
    news = Publication(seen.event_id, seen.action, version, seen.state.changed_since(known.state))
    if seen.source in (Source.WEBHOOK, Source.REPLAY):
        return _decide_webhook(known, seen, news)
    return _decide_search(_past_baseline(known, seen), seen, news, now)


def _decide_snapshot(known: Known, seen: Observation) -> Decision:
    """Nothing is remembered: those who do not listen to snapshots must still hear of a change."""
    late = known.published and not _is_same(known, seen) and _may_be_overtaken(known, seen)
    version = min(seen.as_of, known.version - 1) if late else max(seen.as_of, known.version)
    return Decision(Publication(seen.event_id, SNAPSHOT, version, None, late), known)


def _decide_search(known: Known, seen: Observation, news: Publication, now: int) -> Decision:
    """A search tells only what nothing has told, and never from a page that may be out of date."""
    after = _with_state(known, seen)
    action = _missed_action(known, after, seen)
    if (action or not _is_same(known, seen)) and _may_be_overtaken(known, seen):
        return Decision(None, known, deferred=True)
    after = _past_baseline(after, seen)
    if action is None:
        return Decision(None, after)
    found = Told(seen.event_id, action, news.version, seen.state.state_hash, found_at=now)
    after = _with_action(after, seen.lifecycle, action, now)
    after = after._replace(version=news.version, published=True, reconciled=_keep(known, found))
    return Decision(news._replace(action=action), after)


def _decide_webhook(known: Known, seen: Observation, news: Publication) -> Decision:
    """A webhook is a repeat of an event that has gone out, or late, or the newest state."""
    if _is_older(known, seen):
        older = known.version - 1 if seen.is_read and _is_same(known, seen) else seen.as_of
        news = news._replace(version=older, changed_fields=None, late=True)

    if told := seen.earlier or _reconciled_as(known, seen):
        known = _with_webhook_of(known, told, seen)
        is_alike = told.state_hash == seen.state.state_hash and told.action == seen.action
        if seen.source is Source.REPLAY and is_alike:
            late = told.version < known.version
            changed = None if late else told.changed_fields
            again = Publication(told.event_id, seen.action, told.version, changed, late)
            return Decision(again, known, told)
        # Consumers will drop a replay for its id, so its state does not count as told.
        return Decision(news if seen.earlier else None, known, told)

    if news.late:
        # It changes no state. But its action has now been told, and must not be told again.
        return Decision(news, _with_late_action(known, seen))
    after = _with_action(_with_state(known, seen), seen.lifecycle, seen.action, seen.happened_at)
    as_of = max(seen.as_of, known.as_of if seen.is_read and _is_same(known, seen) else 0)
    return Decision(news, after._replace(as_of=as_of, version=news.version, published=True))


def should_read_again(known: Known, reads: list[Observation]) -> bool:
    """Whether one read, made for these thin webhooks, may show the state from before them."""
    last, lifecycle = reads[-1], reads[-1].lifecycle
    is_same = _is_same(known, last)
    if not is_same and _may_be_overtaken(known, last):
        return True
    fresh = [each for each in reads if each.source is Source.WEBHOOK]
    statuses = [each for each in fresh if lifecycle.is_status(each.action)]
    if statuses and statuses[-1].action != last.state.status_action:
        return True
    unseen = (CREATED, *lifecycle.told_by_name)
    return is_same and any(each.action not in unseen for each in fresh if each not in statuses)


def _is_same(known: Known, seen: Observation) -> bool:
    return known.state is not None and known.state.state_hash == seen.state.state_hash


def _may_be_overtaken(known: Known, seen: Observation) -> bool:
    """Of two reads that overlap, the one that began later can still have the older state."""
    return max(known.as_of, known.recorded_at) >= seen.as_of or may_show_former_status(known, seen)


def may_show_former_status(known: Known, seen: Observation) -> bool:
    """A full webhook tells a status at once, while reads can still show the one before it."""
    shown = known.state.status_action if known.state else None
    # Only a full webhook's state is exactly as old as its action.
    is_unread = known.as_of == known.announced_at or shown != known.announced
    is_soon = seen.as_of < min(known.announced_at, known.recorded_at) + _STALE
    return is_unread and is_soon and known.announced not in (None, seen.state.status_action)


def _is_older(known: Known, seen: Observation) -> bool:
    if seen.is_read and _is_same(known, seen):
        # The state is today's, but a later action has undone this one: `booked` must not outrank
        # the `cancelled` that followed it.
        is_undone = (
            seen.lifecycle.is_status(seen.action) and seen.action != seen.state.status_action
        )
        return known.published and is_undone and seen.happened_at < known.announced_at
    return known.published and seen.as_of < known.as_of


def _with_state(known: Known, seen: Observation) -> Known:
    status, before = seen.state.status_action, known.state
    was_shown = before is not None and before.status_action == known.announced
    # An action that no read has shown yet stands for a while, as the reads may be stale.
    stands = status == known.announced or not (was_shown or seen.as_of > known.announced_at + SLACK)
    # So does one that was told after a full webhook's state: a slow read may have run ahead of it.
    stands = stands or (not seen.is_read and seen.as_of < known.announced_at)
    patient_id = seen.state.patient_id or (before and before.patient_id) or None
    is_open = known.opened or status == known.announced == seen.lifecycle.opening is not None
    return known._replace(
        state=seen.state._replace(patient_id=patient_id, links={}),
        as_of=known.as_of if _is_same(known, seen) else seen.as_of,
        announced=known.announced if stands else None,
        opened=is_open and not seen.lifecycle.closes(status),
    )


def _with_action(
    known: Known, lifecycle: Lifecycle, action: str, at: int, *, late: bool = False
) -> Known:
    status = known.state.status_action if known.state else None
    if action in (lifecycle.opening, lifecycle.denial) and not lifecycle.closes(status):
        known = known._replace(opened=True)
    is_latest = not late and at >= known.announced_at
    is_undone = late and known.announced is not None and at < known.announced_at
    if not lifecycle.is_status(action) or not (is_latest or (action == status and not is_undone)):
        return known
    # Only the status closes a prescription: a stale read must never lead to a second `activated`.
    opened = known.opened and (lifecycle.acted_on_once or not lifecycle.closes(action))
    at = max(at, known.announced_at)
    return known._replace(announced=action, announced_at=at, opened=opened)


def _with_late_action(known: Known, seen: Observation) -> Known:
    """Records the action of a webhook that is older than the known state.

    If that state was read just after a full webhook, it may be stale, and the webhook's action
    counts as the latest. That holds even if reconciliation has told an opening from the stale read.
    """
    late, lifecycle = seen.is_read or known.as_of > seen.as_of + _STALE, seen.lifecycle
    found = [told.found_at for told in known.reconciled if told.action == lifecycle.opening]
    outranks_found = not late and known.announced_at in found
    at = max(seen.happened_at, known.announced_at if outranks_found else 0)
    return _with_action(known, lifecycle, seen.action, at, late=late)


def _past_baseline(known: Known, seen: Observation) -> Known:
    """A baseline counts a status as told. A no-show was booked once, so it is opened too."""
    status = known.state.status_action if known.state else None
    # An upgrade may give an old status a name. That is no news either.
    is_renamed = _is_same(known, seen) and status != seen.state.status_action
    status = seen.state.status_action if is_renamed else status
    if not (is_renamed or seen.source is Source.BASELINE) or status is None:
        return known
    return known._replace(announced=status, opened=not seen.lifecycle.closes(status))


def _missed_action(known: Known, after: Known, seen: Observation) -> str | None:
    status, lifecycle = seen.state.status_action, seen.lifecycle
    if known.state is None and seen.source is Source.BASELINE:
        return None
    is_wanted = seen.source is Source.ASKED_FOR and not known.published
    is_told = status == after.announced or (status == lifecycle.opening and after.opened)
    if status and (is_wanted or not is_told):
        return status
    if lifecycle.statuses_only or (_is_same(known, seen) and not is_wanted):
        return None
    return UPDATED if known.state else CREATED


def _reconciled_as(known: Known, seen: Observation) -> Told | None:
    """The event by which reconciliation has already told what this webhook tells."""
    is_same, lifecycle = _is_same(known, seen), seen.lifecycle
    for told in known.reconciled:
        if told.webhook_id == seen.event_id:
            return told
    for told in known.reconciled:
        found_at, has_its_state = told.found_at or 0, told.state_hash == seen.state.state_hash
        # Canvas's clock may be ahead, so a later time alone does not make a new event.
        is_last = told.version == known.version and is_same
        came_before = seen.happened_at <= found_at + (SLACK if is_last else 0)
        # Where a search tells only statuses, it remembers other changes without telling them.
        is_told = is_same and (has_its_state or not lifecycle.statuses_only)
        if seen.action == UPDATED:
            if came_before and (is_told or (has_its_state and seen.as_of < known.as_of)):
                return told
        elif seen.action == told.action and came_before and told.webhook_id is None:
            return told
    # Several of Canvas's events tell of one activation, hours apart. Only a closing ends it.
    if lifecycle.acted_on_once and (known.opened or seen.happened_at <= known.announced_at):
        openings = [t for t in known.reconciled if t.action == seen.action == lifecycle.opening]
        return openings[-1] if openings else None
    return None


def _with_webhook_of(known: Known, told: Told, seen: Observation) -> Known:
    """A reconciled action stands for one webhook. The next with that name is another event."""
    if told not in known.reconciled or told.webhook_id or seen.action == UPDATED:
        return known
    paired = told._replace(webhook_id=seen.event_id)
    reconciled = tuple(paired if each == told else each for each in known.reconciled)
    known = _with_action(known, seen.lifecycle, seen.action, seen.happened_at, late=True)
    return known._replace(reconciled=reconciled)


def _keep(known: Known, told: Told) -> tuple[Told, ...]:
    """Updates are forgotten first: a repeat of one does no harm."""
    kept = list(known.reconciled)
    if len(kept) == _MOST_RECONCILED:
        kept.remove(next((each for each in kept if each.action == UPDATED), kept[0]))
    return (*kept, told)

"""Given what Canvas has and what was published, decides what to publish and to remember."""

from enum import Enum, auto
from typing import NamedTuple

from bridge.canvas.states.lifecycles import CREATED, UPDATED
from bridge.canvas.states.state import State
from bridge.canvas.states.store import Known


class Standing(Enum):
    """What it means that a resource, or its status, was never published."""

    NEWS = auto()  # A webhook was missed.
    HISTORY = auto()  # It is from before our time.
    ASKED_FOR = auto()  # An operator wants it, even if a baseline has passed over it.


class Decision(NamedTuple):
    state: State
    action: str | None  # None: only remember the state.


def decide(found: State, known: Known | None, standing: Standing) -> Decision | None:
    """None if there is nothing to do."""
    if known is None and standing is Standing.HISTORY:
        return Decision(as_history(found), None)
    if known is None or (standing is Standing.ASKED_FOR and not known.published):
        action = found.status_action or (UPDATED if known else CREATED)
        opened = known is not None and known.state.opened
        return Decision(found._replace(opened=opened).published_as(action), action)

    before = as_history(known.state) if standing is Standing.HISTORY else known.state
    state = found._replace(
        announced=before.announced and before.status_action == found.status_action,
        opened=before.opened and not found.lifecycle.closes(found.status_action),
    )
    unannounced = _unannounced_action(state)
    if standing is Standing.HISTORY:
        state = as_history(state)
    if unannounced:
        return Decision(state.published_as(unannounced), unannounced)
    if state.state_hash != before.state_hash:
        return Decision(state, UPDATED)
    return None if state == known.state else Decision(state, None)


def as_history(state: State) -> State:
    """As if its status had been announced."""
    if state.status_action is None:
        return state
    # Whatever has reached a status with a name is past its opening, unless that status closes it.
    return state._replace(announced=True, opened=not state.lifecycle.closes(state.status_action))


def _unannounced_action(state: State) -> str | None:
    is_opening = state.status_action == state.lifecycle.opening
    return None if (state.opened if is_opening else state.announced) else state.status_action

"""What a write-back handler is."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Generic, NamedTuple, TypeVar

from pydantic import Field

from bridge.canvas.client import CanvasClient
from bridge.canvas.transport import WriteGuard
from bridge.core.events import EventDetail
from bridge.core.ids import OPAQUE_ID

Detail = TypeVar("Detail", bound=EventDetail)

# These go into URLs, and into keys that support can read.
OpaqueId = Annotated[str, Field(pattern=f"^{OPAQUE_ID.pattern}$")]


class Target(NamedTuple):
    """What an event is meant to do, and to which Canvas resource."""

    resource_type: str
    resource_id: str
    intent: str  # The end of the idempotency key. Nothing clinical may be readable in it.
    state_name: str | None = None  # Given if the handler sets a state, None if it creates.


class Done(NamedTuple):
    resolution: str  # What happened in Canvas, in a word or two.
    canvas_status: int


class Attempt(NamedTuple):
    """What a handler works with. Each write must pass through `guard`."""

    canvas: CanvasClient
    guard: WriteGuard


@dataclass(frozen=True)
class Handler(Generic[Detail]):
    event_name: str
    detail: type[Detail]
    target: Callable[[Detail], Target]
    apply: Callable[[Detail, Attempt], Awaitable[Done]]
    # The interactions, by resource type, that `/metadata` must offer for the handler to work.
    needs: Mapping[str, frozenset[str]]

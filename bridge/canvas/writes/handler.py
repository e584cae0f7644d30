"""A handler: it turns one type of internal event into a write."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any, Generic, NamedTuple, TypeVar

from pydantic import Field

from bridge.canvas.client import CanvasClient, Created, Resource
from bridge.canvas.settings import CanvasSettings
from bridge.canvas.transport import WriteGuard
from bridge.core.crypto.hashing import Hasher
from bridge.core.errors import BridgeError
from bridge.core.formats.ids import OPAQUE_ID
from bridge.core.publishing.events import EventDetail

Detail = TypeVar("Detail", bound=EventDetail)

_NOT_GIVEN: Any = None

# These go into URLs, and into keys that support can read.
OpaqueId = Annotated[str, Field(pattern=f"^{OPAQUE_ID.pattern}$")]


class NeedsPersonError(BridgeError):
    """Canvas's data leaves the handler no safe write, so the row fails for a person to look at."""

    def __init__(
        self, message: str, resolution: str | None = None, candidates: Sequence[Resource] = ()
    ) -> None:
        super().__init__(message)
        self.resolution = resolution
        self.candidates = list(candidates)  # The records that a person may pick.


class SupersededError(BridgeError):
    """Newer writes have already set all that this one would."""


class CreateMayLandError(BridgeError):
    """A create got no answer and was not found, but Canvas may still be working on it."""


class Target(NamedTuple):
    """What an event is meant to do, and to which Canvas resource."""

    resource_type: str
    resource_id: str | None  # None for a record that does not exist yet.
    intent: str  # The end of the idempotency key. Nothing clinical may be readable in it.
    state_name: str | None = None  # Given if the handler sets a state, None if it creates.
    part: str | None = None  # Narrows the lease to something that belongs to the resource.
    lease: str | None = None  # Leases this in place of the resource.
    # Given if the caller chose the key: the same key with other content is then refused.
    content_hash: str | None = None
    # What an update touches, so that an older one can leave that alone. Support can read it.
    footprint: Sequence[str] = ()

    @property
    def lease_key(self) -> str:
        return self.lease or "/".join(
            filter(None, (self.resource_type, self.resource_id, self.part))
        )


class Done(NamedTuple):
    resolution: str  # What happened in Canvas, in a word or two.
    canvas_status: int
    created: Created | None = None


class Attempt(NamedTuple):
    """What a handler works with. Each write must pass through one of the guards."""

    canvas: CanvasClient
    guard: WriteGuard
    create_guard: WriteGuard  # Also commits, before sending, that a create may have been sent.
    may_have_created: bool  # An earlier attempt may have sent its create.
    key: str
    occurred_at: datetime
    task_requester_id: str | None
    # The worker gives all of the rest. A caller's own attempt, as in a handler's test, need not.
    settings: CanvasSettings = _NOT_GIVEN
    hasher: Hasher = _NOT_GIVEN
    write_id: str = ""
    # Each guard commits it, encrypted, for the attempts that follow.
    notes: dict[str, Any] = {}  # noqa: RUF012
    # Add whom the write turns out to concern, so that erasure finds it.
    patient_ids: set[str] = set()  # noqa: RUF012
    # Call it with the record as read (None for a create) and as it will be, before each write.
    expect: Callable[[Resource | None, Resource], None] = lambda before, after: None
    newer: Sequence[str] = ()  # The footprints of newer updates that have taken effect.
    taken_ids: Sequence[str] = ()  # What other writes under this lease created, newest first.
    told_to_create: bool = False  # A person has looked, and decided that it does not exist.
    create_may_land: bool = False
    # A restore may have taken away an earlier row for this key. Only its marker can show that.
    may_be_forgotten: bool = False

    def wait_for_create(self) -> None:
        """Call this when an earlier create was not found, before concluding that it failed."""
        if self.create_may_land:
            raise CreateMayLandError("an unanswered create may still take effect in Canvas")


@dataclass(frozen=True)
class Handler(Generic[Detail]):
    event_name: str
    detail: type[Detail]
    target: Callable[[Detail, Hasher], Target]
    apply: Callable[[Detail, Attempt], Awaitable[Done]]
    # The interactions, by resource type, that `/metadata` must offer for the handler to work.
    needs: Mapping[str, frozenset[str]]

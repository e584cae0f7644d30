"""The admin API over dead letters."""

from datetime import datetime
from uuid import UUID

from pydantic import BaseModel, Field
from sqlalchemy import select
from starlette.requests import Request

from bridge.core.web.api import STAFF, SUPERADMIN, Api, actor
from bridge.core.web.item_routes import ItemRoutes
from bridge.core.web.paging import Listing
from bridge.operations.dead_letters.actions import DeadLetterActions
from bridge.operations.dead_letters.content import LetterContent
from bridge.operations.dead_letters.tables import LetterStatus, dead_letters

api = Api[DeadLetterActions]("Dead letters")

_ERASED = {410: "Retention or erasure has removed the body."}


class DeadLetter(BaseModel):
    """A message taken from a dead-letter queue, without its body."""

    id: UUID
    found_at: datetime
    queue: str = Field(description="The dead-letter queue that held it.")
    message_id: str
    status: LetterStatus
    reason: str
    event_type: str | None
    event_id: str | None
    resource_id: str | None
    correlation_id: str | None
    closed_at: datetime | None
    has_body: bool = Field(description="False once retention or erasure has removed it.")


DEAD_LETTERS = Listing(
    select(dead_letters, dead_letters.c.body.is_not(None).label("has_body")).subquery(),
    DeadLetter,
    name="dead letter",
    newest_by="found_at",
    filters=("status", "queue", "event_type", "event_id", "resource_id", "correlation_id"),
)
routes = ItemRoutes(api, "/dead-letters", DEAD_LETTERS, STAFF, lambda actions: actions.database)
list_dead_letters = routes.add_list("list_dead_letters", "List dead letters.")
get_dead_letter = routes.add_get("get_dead_letter", "Show one dead letter.")


@routes.shows("/body", SUPERADMIN, {409: "The body cannot be decrypted.", **_ERASED})
async def get_dead_letter_body(
    request: Request, actions: DeadLetterActions, letter: DeadLetter
) -> LetterContent:
    """Show a dead letter's body and attributes. The read is audited."""
    return await actions.read(str(letter.id), actor(request))


@routes.action(
    "/requeue",
    {409: "The letter is not open, cannot be decrypted, or has lost its queue.", **_ERASED},
)
async def requeue_dead_letter(
    request: Request, actions: DeadLetterActions, letter: DeadLetter
) -> None:
    """Send a dead letter back to the queue that it was meant for."""
    await actions.requeue(str(letter.id), actor(request))


@routes.action("/discard", {409: "The letter is not open."})
async def discard_dead_letter(
    request: Request, actions: DeadLetterActions, letter: DeadLetter
) -> None:
    """Give a dead letter up. Its body stays until retention or erasure removes it."""
    await actions.discard(str(letter.id), actor(request))

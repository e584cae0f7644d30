"""Everything that WhatsApp adds to the service."""

from collections.abc import Sequence
from uuid import UUID

from bridge.core.db.database import Database
from bridge.core.declarations import Declaration
from bridge.core.declarations.status import TrafficQuery
from bridge.core.declarations.stores import NO_CONTENT, LinkedRows, Store
from bridge.core.publishing.asyncapi import EventContract
from bridge.core.services import Core, Feature
from bridge.core.telemetry import metrics
from bridge.whatsapp import admin, contracts, ingest, people
from bridge.whatsapp.connection_limit import ConnectionLimit
from bridge.whatsapp.contracts import CHANGE_EVENT_TYPE, EVENT_SOURCE, EVENT_TYPE
from bridge.whatsapp.settings import WhatsAppSettings
from bridge.whatsapp.tables import whatsapp_chats, whatsapp_messages

CHATS = Store(
    whatsapp_chats,
    ("content",),
    "whatsapp",
    age="last_observed_at",
    # The time moves on, so that a collector's repeat of the last message does not restore the
    # title. `subjects` stays, as a later reply of ours would not show whose chat this is.
    tombstone="content = NULL, last_observed_at = last_observed_at + interval '1 microsecond'",
    links_others=True,
)
MESSAGES = Store(
    whatsapp_messages,
    ("content",),
    "whatsapp",
    age="created_at",
    tombstone=NO_CONTENT,
    find_people=people.reindex,
    links_others=True,
)

# A person may also have an older chat under their LID. The last part finds a chat whose type was
# told only after its number, or which `bridge reindex` has yet to reach.
_DIRECT_CHATS = """
SELECT unnest(array_remove(ARRAY[id, lid_id], NULL)) FROM whatsapp_chats WHERE subjects && $1
UNION SELECT id FROM whatsapp_chats WHERE chat_type = 'direct' AND id = ANY (ARRAY (
    SELECT DISTINCT chat_id FROM whatsapp_messages WHERE subjects && $1 AND is_outgoing IS NOT TRUE
))
"""
_MESSAGES = "SELECT id FROM whatsapp_messages WHERE chat_id = ANY ($1) OR subjects && $2"


def build(core: Core) -> list[Feature]:
    settings = core.sections.of(WhatsAppSettings)
    whatsapp = ingest.WhatsApp(core, settings, ConnectionLimit(core.settings))
    metrics.start_at_zero(metrics.signature_failures, "whatsapp", "")
    routes = ingest.api.routes(whatsapp, core.authenticator)
    return [Feature(routes=[*routes, *admin.api.routes(core, core.authenticator)])]


async def _find_links(
    database: Database, subjects: Sequence[UUID | str], found: LinkedRows
) -> None:
    """The person's direct chats, with our replies in them, and the events of all their messages."""
    chats, messages = found.keys[CHATS], found.keys[MESSAGES]
    chats.update(row[0] for row in await database.fetch(_DIRECT_CHATS, subjects))
    messages.update(row[0] for row in await database.fetch(_MESSAGES, list(chats), subjects))
    found.event_ids.update(map(str, messages))  # A message's id is also its event's.


FEATURE = Declaration(
    builders=[build],
    apis=[ingest.api, admin.api],
    events=[
        EventContract(EVENT_TYPE, EVENT_TYPE, contracts.MessageReceived, EVENT_SOURCE),
        EventContract(CHANGE_EVENT_TYPE, CHANGE_EVENT_TYPE, contracts.MessageChanged, EVENT_SOURCE),
    ],
    schemas={
        "whatsapp_ingest_batch": contracts.WhatsAppIngestBatch,
        "whatsapp_message_in": contracts.WhatsAppMessageIn,
    },
    stores=[CHATS, MESSAGES],
    link_finders=[_find_links],
    traffic=[TrafficQuery("whatsapp_messages", "created_at", received="true")],
    request_sources={"whatsapp": ("/integrations/whatsapp/",)},
)

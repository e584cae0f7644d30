"""What the parts of lead intake share."""

import json
import re

from bridge.core.aws.queues import Queue, QueuePublisher
from bridge.core.services import Core
from bridge.leads.intake import Intake
from bridge.leads.sealing import DESTINATION
from bridge.leads.settings import LeadSettings

# SQS does not encrypt attributes, so a sender's id that could be a name, address or phone number
# is kept out of them.
_SHOWN_ID = re.compile(r"(?!\+[0-9-]+$|.*(@|%40))[!-~]{1,256}")


class Leads:
    def __init__(self, core: Core, settings: LeadSettings) -> None:
        self.core = core
        self.settings = settings
        publisher = QueuePublisher(Queue(core.aws, settings.leads_queue), _message_attributes)
        self.relay = core.add_relay(DESTINATION, publisher)
        self.intake = Intake(core, self.relay.loop)


def _message_attributes(body: str) -> dict[str, str | None]:
    envelope = json.loads(body)
    names = ("tenant_id", "provider", "event_type", "correlation_id")
    event_id = envelope[
        "event_id" if _SHOWN_ID.fullmatch(envelope["event_id"]) else "submission_id"
    ]
    return {name: envelope[name] for name in names} | {"event_id": event_id}

"""One file for each write-back. Listing a handler here also subscribes the queue to its event."""

from typing import Any

from bridge.canvas.sync.handler import Handler
from bridge.canvas.sync.handlers import patient_active

_ALL: list[Handler[Any]] = [
    patient_active.ARCHIVE,
    patient_active.RESTORE,
]

HANDLERS = {handler.event_name: handler for handler in _ALL}

"""What Canvas calls. It waits for the answer, so nothing here uses a database or the network."""

from typing import Any, ClassVar

from canvas_sdk.effects import Effect
from canvas_sdk.handlers import BaseHandler
from canvas_sdk.handlers.cron_task import CronTask
from logger import log

from .config import read_config
from .events import NAMES, targets_a_patient_part
from .webhook import webhook


class Forwarder(BaseHandler):
    RESPONDS_TO: ClassVar[list[str]] = list(NAMES)

    def compute(self) -> list[Effect]:
        name = NAMES[self.event.name]
        config = read_config(self.secrets)
        if config is None or name not in config.events:
            return []

        patient_id = _patient_in(self.event.context)
        is_part = targets_a_patient_part(self.event.name)
        resource_id = patient_id if is_part else self.event.target.id
        if not resource_id:
            log.error(f"{self.event.name} is not sent: Canvas gave no id for its resource")
            return []
        if name.startswith("Patient."):
            patient_id = resource_id
        return [webhook(config, name, resource_id, patient_id)]


class Heartbeat(CronTask):
    SCHEDULE = "*/5 * * * *"

    def execute(self) -> list[Effect]:
        config = read_config(self.secrets)
        # A typo loses events, and few read Canvas's log. Silence makes the bridge raise the alarm.
        if config is None or config.has_typo:
            return []
        return [webhook(config, "Plugin.heartbeat", "heartbeat")]


def _patient_in(context: Any) -> str | None:
    patient = context.get("patient") if isinstance(context, dict) else None
    patient_id = patient.get("id") if isinstance(patient, dict) else None
    return patient_id if isinstance(patient_id, str) else None

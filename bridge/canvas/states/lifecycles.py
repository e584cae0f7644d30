"""The types that can be reconciled, and the action that each of their statuses implies."""

from collections.abc import Mapping
from dataclasses import dataclass, field

CREATED, UPDATED, DELETED = "created", "updated", "deleted"


@dataclass(frozen=True, slots=True)
class Lifecycle:
    actions: Mapping[str, str] = field(default_factory=dict)
    # The action that happens once in a resource's life, however its status comes and goes.
    opening: str | None = None
    # The action after which the opening can happen again.
    closing: str | None = None

    def closes(self, action: str | None) -> bool:
        return action is not None and action == self.closing

    def happens_once(self, action: str) -> bool:
        return action == self.opening and self.closing is None

    def action_for(self, status: object) -> str | None:
        return self.actions.get(status) if isinstance(status, str) else None


LIFECYCLES = {
    "Task": Lifecycle({"completed": "completed", "cancelled": "cancelled"}),
    "Appointment": Lifecycle(
        {
            # Canvas books an appointment first, and has it confirmed afterwards.
            "proposed": "booked",
            "pending": "booked",
            "booked": "booked",
            "checked-in": "checked_in",
            "noshow": "no_showed",
            "cancelled": "cancelled",
        },
        opening="booked",
        closing="cancelled",  # The plugin, too, tells of a restored appointment as `booked`.
    ),
    "MedicationDispense": Lifecycle({"completed": "completed"}, opening="completed"),
    "MedicationRequest": Lifecycle(
        {"active": "activated", "cancelled": "cancelled"}, opening="activated"
    ),
    "Patient": Lifecycle(),
}

"""Which Canvas events are forwarded, and under which names."""

# Parts of the FHIR Patient that Canvas keeps as records of their own. The target of these events
# is the part; the patient is named in the context.
_PATIENT_PARTS = {
    f"PATIENT_{part}_{change}": "Patient.updated"
    for part in ("ADDRESS", "CONTACT_PERSON", "CONTACT_POINT", "EXTERNAL_IDENTIFIER")
    for change in ("CREATED", "UPDATED", "DELETED")
}

ACTIVATED = "MedicationRequest.activated"

NAMES = {
    "PATIENT_CREATED": "Patient.created",
    "PATIENT_UPDATED": "Patient.updated",
    "PATIENT_PREFERRED_PHARMACY_UPDATED": "Patient.updated",
    **_PATIENT_PARTS,
    "APPOINTMENT_CREATED": "Appointment.booked",
    "APPOINTMENT_UPDATED": "Appointment.updated",
    "APPOINTMENT_RESCHEDULED": "Appointment.rescheduled",
    "APPOINTMENT_RESTORED": "Appointment.booked",
    "APPOINTMENT_CHECKED_IN": "Appointment.checked_in",
    "APPOINTMENT_CANCELED": "Appointment.cancelled",
    "APPOINTMENT_NO_SHOWED": "Appointment.no_showed",
    "TASK_CREATED": "Task.created",
    "TASK_UPDATED": "Task.updated",
    "TASK_COMPLETED": "Task.completed",
    "TASK_CLOSED": "Task.cancelled",
    "CONSENT_CREATED": "Consent.created",
    "CONSENT_UPDATED": "Consent.updated",
    "CONSENT_DELETED": "Consent.deleted",
    # No one event fires for every prescription that is sent. An ordinary one passes through the
    # first two of these, and a controlled one through any of the next four.
    "PRESCRIPTION_PENDING": ACTIVATED,
    "PRESCRIPTION_ACCEPTED": ACTIVATED,
    "PRESCRIPTION_SIGNED": ACTIVATED,
    "PRESCRIPTION_INQUEUE": ACTIVATED,
    "PRESCRIPTION_TRANSMITTED": ACTIVATED,
    "PRESCRIPTION_DELIVERED": ACTIVATED,
    "PRESCRIPTION_CANCELED": "MedicationRequest.cancelled",
}


def targets_a_patient_part(canvas_event: str) -> bool:
    return canvas_event in _PATIENT_PARTS

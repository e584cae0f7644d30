"""What the parts of a run agree on."""

from reliability.checker.records import FULL_EVENTS

LEASE_SECONDS = 4
DELIVERY_SECONDS = 4
CREATE_WAIT_SECONDS = 8
STALE_SECONDS = 1

RECONCILED = ("Appointment", "Consent", "Coverage", "MedicationRequest", "Patient", "Task")

KEYRING_SECRET = "canvas-bridge/BRIDGE_ENCRYPTION_KEYS"

# In every patient, lead, message and report, and nowhere else.
MARKER = "Fictionwell"

# Event types by the receiver's path.
SUBSCRIPTIONS = {
    "/ids": ["canvas.task.created", "lead.submitted"],
    FULL_EVENTS: ["saga.aborted", "canvas.task.created"],
}

# Times are shortened, so that recovery takes seconds. The number of attempts is the default.
TUNING = {
    "BRIDGE_LEASE_SECONDS": str(LEASE_SECONDS),
    "BRIDGE_QUEUE_VISIBILITY_SECONDS": str(LEASE_SECONDS),
    "BRIDGE_DATABASE_TIMEOUT_SECONDS": "3",
    "BRIDGE_RETRY_FIRST_SECONDS": "0.5",
    "BRIDGE_RETRY_MAX_SECONDS": "4",
    "BRIDGE_RECEIPT_TIMEOUT_SECONDS": "10",
    "BRIDGE_OUTBOUND_TIMEOUT_SECONDS": str(DELIVERY_SECONDS),
    "BRIDGE_OUTBOUND_ALLOW_CIDRS": "127.0.0.1/32",
    "BRIDGE_CANVAS_REQUESTS_PER_SECOND": "5000",
    "BRIDGE_CANVAS_RECONCILE_SECONDS": "2",
    "BRIDGE_CANVAS_RECONCILE_TYPES": ",".join(RECONCILED),
    "BRIDGE_CANVAS_WRITABLE_TYPES": "Appointment,Patient,PaymentNotice",
    "BRIDGE_CANVAS_CREATE_WAIT_SECONDS": str(CREATE_WAIT_SECONDS),
    "WHATSAPP_INGEST_RATE_LIMIT_PER_MINUTE": "6000",
}

# What differs until an upgrade: the release before cannot search for all of these types.
ON_THE_RELEASE = {"BRIDGE_CANVAS_RECONCILE_SECONDS": "0", "BRIDGE_CANVAS_RECONCILE_TYPES": "Task"}

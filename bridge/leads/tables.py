"""Submissions, the repeats that they rule out, and the leads that they become.

fetching ──> queued ──> stored
    │           └─────> failed       (the workflow's attempts ran out)
    └──────> quarantined ──> queued  (re-run after the field map is fixed)
"""

from enum import StrEnum

from sqlalchemy import BigInteger, Boolean, Column, Identity, Index, LargeBinary, Table, Uuid, text

from bridge.core.db.schema import counter, metadata, one_of, operational, subjects, timestamp


class SubmissionStatus(StrEnum):
    FETCHING = "fetching"
    QUARANTINED = "quarantined"
    QUEUED = "queued"
    STORED = "stored"
    FAILED = "failed"
    ERASED = "erased"  # Its person was erased before it was stored.


lead_submissions = Table(
    "lead_submissions",
    metadata,
    Column("id", Uuid, primary_key=True),
    timestamp("received_at"),
    operational("tenant", nullable=False),
    operational("provider", nullable=False),
    operational("event_id"),  # Only if it is an opaque id.
    operational("correlation_id"),
    Column("dedupe_key", Uuid, nullable=False),
    Column("identity", Uuid, nullable=False),
    Column("lead_id", BigInteger),
    # It only adds its message to a lead that an earlier submission makes.
    Column("is_follow_up", Boolean, nullable=False),
    Column("is_edit", Boolean, nullable=False, server_default="false"),
    operational("status", nullable=False),
    operational("reason"),
    counter("attempts"),
    Column("outbox_id", Uuid),
    # The `Submission` while fetching or quarantined, the `LeadEnvelope` once queued.
    Column("content", LargeBinary),
    subjects(),
    one_of("lead_submissions", "status", SubmissionStatus),
    Index("lead_submissions_newest", "received_at", "id"),
    Index(
        "lead_submissions_unresolved",
        "received_at",
        "id",
        postgresql_where=text("status IN ('fetching', 'quarantined', 'failed')"),
    ),
    Index("lead_submissions_newest_of_tenant", "tenant", "received_at", "id"),
    Index("lead_submissions_correlation_id", "correlation_id"),
    Index("lead_submissions_event_id", "event_id", postgresql_where=text("event_id IS NOT NULL")),
    Index("lead_submissions_outbox_id", "outbox_id"),
    # On `id`, because Postgres may choose this index when a worker looks up one queued row by id.
    Index("lead_submissions_queued", "id", postgresql_where=text("status = 'queued'")),
    Index("lead_submissions_of_lead", "lead_id", postgresql_where=text("lead_id IS NOT NULL")),
    Index("lead_submissions_awaiting_lead", "identity", postgresql_where=text("lead_id IS NULL")),
    Index("lead_submissions_subjects", "subjects", postgresql_using="gin"),
)

lead_claims = Table(
    "lead_claims",
    metadata,
    # Edits that have no delivery id share one claim, which points to the latest of them.
    Column("claim_key", Uuid, primary_key=True),
    Column("dedupe_key", Uuid, nullable=False),
    Column("submission_id", Uuid, nullable=False),
    Column("lead_id", BigInteger),
    timestamp("expires_at", nullable=True),
    Column("message_hash", Uuid),
    Index(
        "lead_claims_expiring",
        "expires_at",
        "claim_key",
        postgresql_where=text("expires_at IS NOT NULL"),
    ),
)

leads = Table(
    "leads",
    metadata,
    Column("id", BigInteger, Identity(), primary_key=True),
    Column("identity", Uuid, nullable=False, unique=True),
    operational("tenant", nullable=False),
    operational("provider", nullable=False),
    operational("event_id"),
    Column("content", LargeBinary),
    subjects(),
    timestamp("created_at"),
    timestamp("updated_at"),
    Index("leads_newest", "created_at", "id"),
    Index("leads_newest_of_tenant", "tenant", "created_at", "id"),
    Index("leads_subjects", "subjects", postgresql_using="gin"),
)

"""Legal holds, and what retention and erasure need."""

from alembic import op

revision = "0016"
down_revision = "0015"

STATEMENTS = [
    """
    CREATE TABLE legal_holds (
        id uuid PRIMARY KEY,
        created_at timestamptz NOT NULL DEFAULT now(),
        created_by text NOT NULL,
        reference text,
        identifiers text[] NOT NULL,
        subjects uuid[],
        released_at timestamptz
    )
    """,
    "CREATE INDEX legal_holds_newest ON legal_holds (created_at, id)",
    """
    ALTER TABLE outbox DROP CONSTRAINT outbox_status_check, ADD CONSTRAINT outbox_status_check
    CHECK (status IN ('pending', 'unconfirmed', 'published', 'parked', 'erased'))
    """,
    """
    ALTER TABLE lead_submissions DROP CONSTRAINT lead_submissions_status_check,
    ADD CONSTRAINT lead_submissions_status_check
    CHECK (status IN ('fetching', 'quarantined', 'queued', 'stored', 'failed', 'erased'))
    """,
    """
    CREATE INDEX canvas_webhook_events_retained ON canvas_webhook_events (received_at, id)
    WHERE erased_at IS NULL
    """,
    """
    CREATE INDEX canvas_fetched_resources_retained
    ON canvas_fetched_resources (created_at, outbox_id)
    """,
    """
    CREATE INDEX canvas_sync_attempts_retained ON canvas_sync_attempts (updated_at, id)
    WHERE event IS NOT NULL
    """,
    "CREATE INDEX leads_retained ON leads (updated_at, id) WHERE content IS NOT NULL",
    """
    CREATE INDEX whatsapp_chats_retained ON whatsapp_chats (last_observed_at, id)
    WHERE content IS NOT NULL
    """,
    """
    CREATE INDEX whatsapp_messages_retained ON whatsapp_messages (created_at, id)
    WHERE content IS NOT NULL
    """,
    "CREATE INDEX facility_reports_retained ON facility_reports (updated_at, id)",
    "CREATE INDEX dead_letters_retained ON dead_letters (found_at, id) WHERE body IS NOT NULL",
    "CREATE INDEX jobs_subjects ON jobs USING gin (subjects) WHERE subjects IS NOT NULL",
    "CREATE INDEX webhook_deliveries_payload_id ON webhook_deliveries (payload_id)",
    "CREATE INDEX lead_submissions_of_lead ON lead_submissions (lead_id) WHERE lead_id IS NOT NULL",
    """
    CREATE INDEX lead_submissions_awaiting_lead ON lead_submissions (identity)
    WHERE lead_id IS NULL
    """,
]


def upgrade() -> None:
    for statement in STATEMENTS:
        op.execute(statement)

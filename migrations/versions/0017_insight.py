"""The overview's history, and the timeline's indexes."""

from alembic import op

revision = "0017"
down_revision = "0016"

STATEMENTS = [
    """
    CREATE TABLE traffic_minutes (
        start timestamptz PRIMARY KEY,
        counted_at timestamptz NOT NULL DEFAULT now(),
        received integer NOT NULL DEFAULT 0,
        failed integer NOT NULL DEFAULT 0,
        backlog_age_seconds double precision NOT NULL
    )
    """,
    """
    CREATE TABLE canvas_sync_log (
        id uuid PRIMARY KEY,
        attempt_id uuid NOT NULL,
        number integer NOT NULL,
        finished_at timestamptz NOT NULL DEFAULT now(),
        canvas_response_status integer,
        error text
    )
    """,
    "CREATE INDEX canvas_sync_log_attempt_id ON canvas_sync_log (attempt_id)",
    "CREATE INDEX canvas_sync_log_failed ON canvas_sync_log (finished_at) WHERE error IS NOT NULL",
    "DROP INDEX canvas_webhook_events_not_dispatched",
    """
    CREATE INDEX canvas_webhook_events_not_dispatched
    ON canvas_webhook_events (outcome, received_at, id) WHERE outcome <> 'dispatched'
    """,
    "CREATE INDEX canvas_webhook_events_correlation_id ON canvas_webhook_events (correlation_id)",
    """
    CREATE INDEX canvas_webhook_events_outbox_id ON canvas_webhook_events (dispatched_outbox_id)
    WHERE dispatched_outbox_id IS NOT NULL
    """,
    """
    CREATE INDEX canvas_webhook_events_duplicate_of ON canvas_webhook_events (duplicate_of)
    WHERE duplicate_of IS NOT NULL
    """,
    """
    CREATE INDEX canvas_webhook_events_newest_of_name
    ON canvas_webhook_events (canvas_event_name, received_at, id)
    WHERE canvas_event_name IS NOT NULL
    """,
    """
    CREATE INDEX canvas_webhook_events_newest_of_type
    ON canvas_webhook_events (resource_type, received_at, id) WHERE resource_type IS NOT NULL
    """,
    """
    CREATE INDEX canvas_webhook_events_unsigned ON canvas_webhook_events (received_at, id)
    WHERE NOT signature_valid
    """,
    """
    CREATE INDEX canvas_webhook_replays_webhook_event_id
    ON canvas_webhook_replays (webhook_event_id)
    """,
    """
    CREATE INDEX canvas_webhook_replays_outbox_id
    ON canvas_webhook_replays (dispatched_outbox_id)
    """,
    "CREATE INDEX outbox_correlation_id ON outbox (correlation_id)",
    "CREATE INDEX outbox_newest_of_type ON outbox (detail_type, created_at, id)",
    """
    CREATE INDEX outbox_newest_of_source ON outbox (source, created_at, id)
    WHERE source <> 'canvas'
    """,
    """
    CREATE INDEX outbox_unsent ON outbox (created_at)
    WHERE status = 'pending' AND published_at IS NULL
    """,
    """
    CREATE INDEX outbox_unreceived ON outbox (created_at)
    WHERE status IN ('pending', 'unconfirmed') AND published_at IS NOT NULL
    """,
    "CREATE INDEX jobs_correlation_id ON jobs (correlation_id)",
    "CREATE INDEX canvas_sync_attempts_correlation_id ON canvas_sync_attempts (correlation_id)",
    """
    CREATE INDEX canvas_sync_attempts_created_resource_id
    ON canvas_sync_attempts (created_resource_id)
    """,
    "CREATE INDEX canvas_sync_attempts_event_ids ON canvas_sync_attempts USING gin (event_ids)",
    """
    CREATE INDEX canvas_sync_attempts_failed ON canvas_sync_attempts (created_at, id)
    WHERE status = 'failed'
    """,
    """
    CREATE INDEX canvas_sync_attempts_exhausted ON canvas_sync_attempts (created_at, id)
    WHERE resolution = 'attempts_exhausted'
    """,
    """
    CREATE INDEX canvas_sync_attempts_waiting ON canvas_sync_attempts (arrived_at)
    WHERE status = 'pending' AND finished_at IS NULL
    """,
    "CREATE INDEX lead_submissions_newest_of_tenant ON lead_submissions (tenant, received_at, id)",
    "CREATE INDEX lead_submissions_correlation_id ON lead_submissions (correlation_id)",
    """
    CREATE INDEX lead_submissions_event_id ON lead_submissions (event_id)
    WHERE event_id IS NOT NULL
    """,
    "CREATE INDEX lead_submissions_outbox_id ON lead_submissions (outbox_id)",
    "CREATE INDEX lead_submissions_queued ON lead_submissions (id) WHERE status = 'queued'",
    "CREATE INDEX webhook_deliveries_correlation_id ON webhook_deliveries (correlation_id)",
    """
    CREATE INDEX webhook_deliveries_failed_of_endpoint ON webhook_deliveries (endpoint_id)
    WHERE status = 'failed'
    """,
    """
    CREATE INDEX webhook_deliveries_cancelled ON webhook_deliveries (created_at, id)
    WHERE status = 'cancelled'
    """,
    """
    CREATE INDEX webhook_attempts_failed ON webhook_attempts (finished_at)
    WHERE error_class IS NOT NULL
    """,
    "CREATE INDEX audit_events_newest_of_actor ON audit_events (actor, created_at, id)",
    "CREATE INDEX audit_events_newest_of_action ON audit_events (action, created_at, id)",
    "CREATE INDEX audit_events_correlation_id ON audit_events (correlation_id)",
]


def upgrade() -> None:
    for statement in STATEMENTS:
        op.execute(statement)

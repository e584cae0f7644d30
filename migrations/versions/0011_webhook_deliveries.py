"""Outgoing webhooks' endpoints, deliveries and attempts."""

from alembic import op

revision = "0011"
down_revision = "0010"

STATEMENTS: list[str] = [
    """
    CREATE TABLE webhook_endpoints (
        id uuid PRIMARY KEY,
        kind text NOT NULL,
        name text NOT NULL,
        target bytea,
        enabled boolean NOT NULL,
        disabled_reason text,
        paused_until timestamptz,
        created_at timestamptz NOT NULL DEFAULT now(),
        updated_at timestamptz NOT NULL DEFAULT now(),
        deleted_at timestamptz
    )
    """,
    "CREATE TABLE webhook_payloads (id uuid PRIMARY KEY, body bytea NOT NULL, subjects uuid[])",
    "ALTER TABLE webhook_payloads ALTER body SET STORAGE EXTERNAL",
    "CREATE INDEX webhook_payloads_subjects ON webhook_payloads USING gin (subjects)",
    """
    CREATE TABLE webhook_deliveries (
        id uuid PRIMARY KEY,
        created_at timestamptz NOT NULL DEFAULT now(),
        endpoint_id uuid NOT NULL,
        event_id text NOT NULL,
        event_type text NOT NULL,
        resource_id text,
        correlation_id text,
        payload_id uuid NOT NULL,
        status text NOT NULL DEFAULT 'pending'
            CHECK (status IN ('pending', 'delivered', 'failed', 'cancelled')),
        attempts integer NOT NULL DEFAULT 0,
        strikes integer NOT NULL DEFAULT 0,
        interruptions integer NOT NULL DEFAULT 0,
        next_attempt_at timestamptz NOT NULL DEFAULT now(),
        lease_token uuid,
        delivered_at timestamptz,
        last_error text,
        UNIQUE (event_id, endpoint_id)
    ) WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 20000)
    """,
    """
    CREATE INDEX webhook_deliveries_due ON webhook_deliveries (endpoint_id, next_attempt_at)
    WHERE status = 'pending'
    """,
    "CREATE INDEX webhook_deliveries_newest ON webhook_deliveries (created_at, id)",
    """
    CREATE INDEX webhook_deliveries_newest_of_endpoint
    ON webhook_deliveries (endpoint_id, created_at, id)
    """,
    """
    CREATE INDEX webhook_deliveries_failed ON webhook_deliveries (created_at, id)
    WHERE status = 'failed'
    """,
    "CREATE INDEX webhook_deliveries_resource_id ON webhook_deliveries (resource_id)",
    """
    CREATE TABLE webhook_attempts (
        id uuid PRIMARY KEY,
        delivery_id uuid NOT NULL,
        finished_at timestamptz NOT NULL DEFAULT now(),
        response_status integer,
        duration_ms integer NOT NULL,
        error_class text
    )
    """,
    "CREATE INDEX webhook_attempts_delivery_id ON webhook_attempts (delivery_id)",
]


def upgrade() -> None:
    for statement in STATEMENTS:
        op.execute(statement)

"""The results of validating received resources; the heartbeat watch and the canary."""

from alembic import op

revision = "0006"
down_revision = "0005"

STATEMENTS: list[str] = [
    """
    CREATE TABLE canvas_validations (
        id uuid PRIMARY KEY,
        created_at timestamptz NOT NULL DEFAULT now(),
        resource_type text,
        result text NOT NULL CHECK (result IN ('valid', 'invalid', 'unchecked')),
        reason text,
        findings text[] NOT NULL
    )
    """,
    "CREATE INDEX canvas_validations_newest ON canvas_validations (created_at, id)",
    """
    CREATE INDEX canvas_validations_not_valid ON canvas_validations (created_at, id)
    WHERE result <> 'valid'
    """,
    """
    CREATE TABLE canvas_validation_findings (
        id uuid PRIMARY KEY,
        resource_type text NOT NULL,
        path text NOT NULL,
        kind text NOT NULL,
        events bigint NOT NULL,
        first_seen_at timestamptz NOT NULL DEFAULT now(),
        last_seen_at timestamptz NOT NULL DEFAULT now(),
        last_outbox_id uuid NOT NULL
    )
    """,
    """
    CREATE UNIQUE INDEX canvas_validation_findings_key
    ON canvas_validation_findings (resource_type, path, kind)
    """,
    """
    CREATE INDEX canvas_validation_findings_newest ON canvas_validation_findings (first_seen_at, id)
    """,
    """
    CREATE TABLE canvas_validation_position (
        id boolean PRIMARY KEY DEFAULT true CHECK (id),
        created_at timestamptz NOT NULL DEFAULT now(),
        outbox_id uuid NOT NULL
    )
    """,
    """
    CREATE TABLE canvas_watch (
        id boolean PRIMARY KEY DEFAULT true CHECK (id),
        started_at timestamptz NOT NULL DEFAULT now(),
        canary_id uuid,
        canary_awaited_since timestamptz,
        canary_passed_at timestamptz
    )
    """,
    """
    CREATE INDEX canvas_webhook_events_heartbeats ON canvas_webhook_events (received_at)
    WHERE outcome = 'heartbeat'
    """,
]


def upgrade() -> None:
    for statement in STATEMENTS:
        op.execute(statement)

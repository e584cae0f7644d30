"""What has been published of each Canvas resource, and how far reconciliation has come."""

from alembic import op

revision = "0004"
down_revision = "0003"

STATEMENTS = [
    """
    CREATE TABLE canvas_resource_states (
        resource_type text,
        resource_id text,
        state_hash uuid NOT NULL,
        status_action text,
        announced boolean NOT NULL,
        opened boolean NOT NULL,
        published boolean NOT NULL,
        recorded_at timestamptz NOT NULL DEFAULT now(),
        reconciled_event_id uuid,
        reconciled_action text,
        reconciled_at timestamptz,
        reconciled_opening_id uuid,
        PRIMARY KEY (resource_type, resource_id)
    ) WITH (fillfactor = 90)
    """,
    """
    CREATE TABLE canvas_reconciliation_positions (
        resource_type text PRIMARY KEY,
        searched_at timestamptz NOT NULL DEFAULT now(),
        baseline_from timestamptz
    )
    """,
    """
    CREATE TABLE canvas_fetched_resources (
        outbox_id uuid PRIMARY KEY,
        created_at timestamptz NOT NULL DEFAULT now(),
        resource bytea NOT NULL,
        subjects uuid[]
    )
    """,
    "ALTER TABLE canvas_fetched_resources ALTER resource SET STORAGE EXTERNAL",
    """
    CREATE INDEX canvas_fetched_resources_subjects ON canvas_fetched_resources USING gin (subjects)
    """,
]


def upgrade() -> None:
    for statement in STATEMENTS:
        op.execute(statement)

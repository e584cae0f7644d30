"""Jobs and schedules."""

from alembic import op

revision = "0003"
down_revision = "0002"

STATEMENTS: list[str] = [
    """
    CREATE TABLE jobs (
        id uuid PRIMARY KEY,
        created_at timestamptz NOT NULL DEFAULT now(),
        kind text NOT NULL,
        target_id text,
        correlation_id text,
        payload bytea,
        subjects uuid[],
        status text NOT NULL DEFAULT 'pending' CHECK (status IN ('pending', 'done', 'parked')),
        attempts integer NOT NULL DEFAULT 0,
        strikes integer NOT NULL DEFAULT 0,
        next_attempt_at timestamptz NOT NULL DEFAULT now(),
        lease_token uuid,
        finished_at timestamptz,
        last_error text
    ) WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 20000)
    """,
    "CREATE INDEX jobs_due ON jobs (kind, next_attempt_at) WHERE status = 'pending'",
    "CREATE INDEX jobs_newest ON jobs (created_at, id)",
    "CREATE INDEX jobs_not_done ON jobs (created_at, id) WHERE status <> 'done'",
    "CREATE INDEX jobs_target_id ON jobs (target_id)",
    """
    CREATE TABLE schedules (
        name text PRIMARY KEY,
        next_run_at timestamptz NOT NULL DEFAULT now(),
        lease_token uuid,
        succeeded_at timestamptz,
        last_error text
    )
    """,
]


def upgrade() -> None:
    for statement in STATEMENTS:
        op.execute(statement)

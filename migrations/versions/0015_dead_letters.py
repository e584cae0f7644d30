"""Dead letters."""

from alembic import op

revision = "0015"
down_revision = "0014"

STATEMENTS: list[str] = [
    """
    CREATE TABLE dead_letters (
        id uuid PRIMARY KEY,
        found_at timestamptz NOT NULL DEFAULT now(),
        queue text NOT NULL,
        message_id text NOT NULL,
        status text NOT NULL DEFAULT 'open'
            CHECK (status IN ('open', 'requeued', 'discarded', 'resolved')),
        reason text NOT NULL,
        event_type text,
        event_id text,
        resource_id text,
        correlation_id text,
        sync_key text,
        occurred_at timestamptz,
        submission_id uuid,
        body bytea,
        subjects uuid[],
        claimed_until timestamptz,
        closed_at timestamptz,
        CONSTRAINT dead_letters_message UNIQUE (queue, message_id)
    )
    """,
    "ALTER TABLE dead_letters ALTER body SET STORAGE EXTERNAL",
    "CREATE INDEX dead_letters_newest ON dead_letters (found_at, id)",
    "CREATE INDEX dead_letters_open ON dead_letters (found_at, id) WHERE status = 'open'",
    "CREATE INDEX dead_letters_event_id ON dead_letters (event_id)",
    "CREATE INDEX dead_letters_resource_id ON dead_letters (resource_id)",
    "CREATE INDEX dead_letters_correlation_id ON dead_letters (correlation_id)",
    "CREATE INDEX dead_letters_subjects ON dead_letters USING gin (subjects)",
]


def upgrade() -> None:
    for statement in STATEMENTS:
        op.execute(statement)

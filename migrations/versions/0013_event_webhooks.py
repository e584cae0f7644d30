"""Subscriptions to bus events."""

from alembic import op

revision = "0013"
down_revision = "0012"

STATEMENTS: list[str] = [
    """
    CREATE TABLE event_webhooks (
        id uuid PRIMARY KEY,
        event_types text[] NOT NULL,
        full_event boolean NOT NULL
    )
    """,
]


def upgrade() -> None:
    for statement in STATEMENTS:
        op.execute(statement)

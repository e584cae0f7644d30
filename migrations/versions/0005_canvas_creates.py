"""The ledger's record of creates."""

from alembic import op

revision = "0005"
down_revision = "0004"

STATEMENTS: list[str] = [
    """
    ALTER TABLE canvas_sync_attempts
        ADD COLUMN may_have_created boolean NOT NULL DEFAULT false,
        ADD COLUMN created_resource_type text,
        ADD COLUMN created_resource_id text
    """,
]


def upgrade() -> None:
    for statement in STATEMENTS:
        op.execute(statement)

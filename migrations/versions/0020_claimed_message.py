"""A claim knows its submission's message, so that a plain repeat is told from a follow-up."""

from alembic import op

revision = "0020"
down_revision = "0019"


def upgrade() -> None:
    op.execute("ALTER TABLE lead_claims ADD COLUMN message_hash uuid")

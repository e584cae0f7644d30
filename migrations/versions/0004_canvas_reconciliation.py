"""What has been published of each Canvas resource, and how far reconciliation has come."""

from alembic import op

revision = "0004"
down_revision = "0003"

STATEMENTS: list[str] = []


def upgrade() -> None:
    for statement in STATEMENTS:
        op.execute(statement)

"""Legal holds, and what retention and erasure need."""

from alembic import op

revision = "0016"
down_revision = "0015"

STATEMENTS: list[str] = []


def upgrade() -> None:
    for statement in STATEMENTS:
        op.execute(statement)

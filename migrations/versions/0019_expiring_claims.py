"""The index by which retention finds the lead claims that have expired."""

from alembic import op

revision = "0019"
down_revision = "0018"


def upgrade() -> None:
    op.execute("""
        CREATE INDEX lead_claims_expiring ON lead_claims (expires_at, claim_key)
        WHERE expires_at IS NOT NULL
    """)

"""API keys."""

from alembic import op

revision = "0009"
down_revision = "0008"

STATEMENTS = [
    """
    CREATE TABLE api_keys (
        id uuid PRIMARY KEY,
        created_at timestamptz NOT NULL DEFAULT now(),
        key_hash bytea NOT NULL UNIQUE,
        name text NOT NULL,
        tenant text NOT NULL,
        scopes text[] NOT NULL,
        allowed_origins text[] NOT NULL,
        rate_limit_per_minute integer NOT NULL,
        rate_limit_per_hour integer NOT NULL,
        expires_at timestamptz,
        revoked_at timestamptz
    )
    """,
    "CREATE INDEX api_keys_newest ON api_keys (created_at, id)",
]


def upgrade() -> None:
    for statement in STATEMENTS:
        op.execute(statement)

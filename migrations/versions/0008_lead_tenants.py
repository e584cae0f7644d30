"""Tenants and their providers."""

from alembic import op

revision = "0008"
down_revision = "0007"

STATEMENTS: list[str] = [
    """
    CREATE TABLE lead_tenants (
        slug text PRIMARY KEY,
        id uuid NOT NULL DEFAULT gen_random_uuid(),
        created_at timestamptz NOT NULL DEFAULT now(),
        region text NOT NULL DEFAULT 'US',
        field_map jsonb NOT NULL DEFAULT '{}',
        requests_per_minute integer NOT NULL DEFAULT 300000,
        allowed_networks text[] NOT NULL DEFAULT '{}',
        enabled boolean NOT NULL DEFAULT true,
        version integer NOT NULL DEFAULT 0
    )
    """,
    "INSERT INTO lead_tenants (slug) VALUES ('default')",
    """
    CREATE TABLE lead_tenant_providers (
        tenant text NOT NULL REFERENCES lead_tenants (slug),
        provider text NOT NULL,
        account_id text,
        PRIMARY KEY (tenant, provider)
    )
    """,
]


def upgrade() -> None:
    for statement in STATEMENTS:
        op.execute(statement)

"""The types in which batches of rows travel to Postgres."""

from alembic import op

revision = "0018"
down_revision = "0017"

STATEMENTS = [
    """
    CREATE TYPE sealed_event AS (
        id uuid, source text, detail_type text, correlation_id text, awaits_receipt boolean,
        payload bytea, subjects text
    )
    """,
    """
    CREATE TYPE sealed_job AS (
        id uuid, kind text, target_id text, correlation_id text, payload bytea, subjects text
    )
    """,
    """
    CREATE TYPE canvas_capture AS (
        id uuid, received_at timestamptz, remote_address text, correlation_id text,
        signature_header text, body_size bigint, body_hash text, headers bytea, raw_body bytea,
        outcome text, signature_valid boolean, error text
    )
    """,
    """
    CREATE TYPE canvas_verdict AS (
        id uuid, outcome text, signature_valid boolean, error text, resource_type text,
        resource_id text, event_name text, event_timestamp timestamptz, subjects text,
        dedupe_key uuid, outbox_id uuid, state_hash uuid, status_action text, announced boolean,
        opened boolean, closed boolean, happens_once boolean, may_be_reconciled boolean
    )
    """,
    """
    CREATE TYPE lead_offer AS (
        id uuid, tenant text, provider text, event_id text, correlation_id text, claim_key uuid,
        dedupe_key uuid, identity uuid, is_edit boolean, remember_for interval,
        allots_lead_id boolean, follows_lead_id bigint, status text, reason text, outbox_id uuid,
        job_id uuid, content bytea, subjects text, actor text, details jsonb, message_hash uuid
    )
    """,
]


def upgrade() -> None:
    for statement in STATEMENTS:
        op.execute(statement)

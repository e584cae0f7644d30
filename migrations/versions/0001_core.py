"""The outbox, the audit log and usage counters."""

from alembic import op

revision = "0001"
down_revision = None

STATEMENTS = [
    """
    CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
    BEGIN
        RAISE EXCEPTION '% on % is refused: %', TG_OP, TG_TABLE_NAME, TG_ARGV[0]
            USING ERRCODE = 'integrity_constraint_violation';
    END $$
    """,
    # The database holds no key, so this is all that it can see of a re-encryption: the same format
    # and length, under another key id.
    """
    CREATE FUNCTION is_same_or_reencrypted(before bytea, after bytea) RETURNS boolean
    LANGUAGE sql IMMUTABLE AS $$
        SELECT before IS NOT DISTINCT FROM after OR coalesce(
            length(before) = length(after)
            AND substr(before, 1, 1) = substr(after, 1, 1)
            AND substr(before, 2, 4) <> substr(after, 2, 4),
            false
        )
    $$
    """,
    """
    CREATE TABLE outbox (
        id uuid PRIMARY KEY,
        created_at timestamptz NOT NULL DEFAULT now(),
        source text NOT NULL,
        detail_type text NOT NULL,
        correlation_id text,
        awaits_receipt boolean NOT NULL,
        status text NOT NULL DEFAULT 'pending'
            CHECK (status IN ('pending', 'unconfirmed', 'published', 'parked')),
        attempts integer NOT NULL DEFAULT 0,
        strikes integer NOT NULL DEFAULT 0,
        next_attempt_at timestamptz NOT NULL DEFAULT now(),
        lease_token uuid,
        published_at timestamptz,
        bus_event_id text,
        last_error text
    ) WITH (
        -- Every claim wades through dead rows, so vacuum by their number and not by their share.
        autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 20000
    )
    """,
    """
    CREATE INDEX outbox_due ON outbox (next_attempt_at) WHERE status IN ('pending', 'unconfirmed')
    """,
    "CREATE INDEX outbox_newest ON outbox (created_at, id)",
    "CREATE INDEX outbox_parked ON outbox (created_at, id) WHERE status = 'parked'",
    "CREATE INDEX outbox_published_at ON outbox (published_at) WHERE published_at IS NOT NULL",
    """
    CREATE TABLE outbox_payloads (
        outbox_id uuid PRIMARY KEY,
        payload bytea NOT NULL,
        subjects uuid[]
    ) WITH (toast_tuple_target = 4000)
    """,
    # Ciphertext does not compress.
    "ALTER TABLE outbox_payloads ALTER payload SET STORAGE EXTERNAL",
    "CREATE INDEX outbox_payloads_subjects ON outbox_payloads USING gin (subjects)",
    """
    CREATE TABLE audit_events (
        id uuid PRIMARY KEY,
        created_at timestamptz NOT NULL DEFAULT now(),
        actor text NOT NULL,
        action text NOT NULL,
        target_id text,
        correlation_id text,
        details jsonb NOT NULL
    )
    """,
    "CREATE INDEX audit_events_newest ON audit_events (created_at, id)",
    "CREATE INDEX audit_events_target_id ON audit_events (target_id)",
    """
    CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON audit_events
    EXECUTE FUNCTION refuse_change('the audit log is append-only')
    """,
    """
    CREATE TABLE usage_windows (
        key text PRIMARY KEY,
        used bigint NOT NULL,
        ends_at timestamptz NOT NULL DEFAULT now()
    )
    """,
    "CREATE INDEX usage_windows_ends_at ON usage_windows (ends_at)",
]


def upgrade() -> None:
    for statement in STATEMENTS:
        op.execute(statement)

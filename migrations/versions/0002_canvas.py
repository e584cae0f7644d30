"""Canvas captures and the attempts ledger."""

from alembic import op

revision = "0002"
down_revision = "0001"

STATEMENTS = [
    """
    CREATE TABLE canvas_webhook_events (
        id uuid PRIMARY KEY,
        received_at timestamptz NOT NULL DEFAULT now(),
        remote_address text,
        correlation_id text,
        signature_header text,
        body_size bigint NOT NULL,
        body_hash text,
        headers bytea,
        raw_body bytea,
        erased_at timestamptz,
        outcome text CHECK (
            outcome IN (
                'dispatched', 'duplicate', 'bad_signature', 'malformed', 'oversize', 'heartbeat'
            )
        ),
        signature_valid boolean,
        error text,
        resource_type text,
        resource_id text,
        canvas_event_name text,
        canvas_event_timestamp timestamptz,
        dispatched_outbox_id uuid,
        duplicate_of uuid,
        subjects uuid[]
    ) WITH (
        toast_tuple_target = 4000,
        autovacuum_vacuum_scale_factor = 0.01, autovacuum_vacuum_threshold = 20000
    )
    """,
    """
    ALTER TABLE canvas_webhook_events
        ALTER raw_body SET STORAGE EXTERNAL, ALTER headers SET STORAGE EXTERNAL
    """,
    "CREATE INDEX canvas_webhook_events_newest ON canvas_webhook_events (received_at, id)",
    """
    CREATE INDEX canvas_webhook_events_unjudged ON canvas_webhook_events (id) WHERE outcome IS NULL
    """,
    """
    CREATE INDEX canvas_webhook_events_not_dispatched ON canvas_webhook_events (received_at, id)
    WHERE outcome <> 'dispatched'
    """,
    """
    CREATE INDEX canvas_webhook_events_resource_id ON canvas_webhook_events (resource_id)
    WHERE resource_id IS NOT NULL
    """,
    """
    CREATE INDEX canvas_webhook_events_subjects ON canvas_webhook_events USING gin (subjects)
    WHERE subjects IS NOT NULL
    """,
    """
    CREATE TRIGGER request_is_fixed
    BEFORE DELETE OR TRUNCATE OR UPDATE OF
        id, received_at, remote_address, correlation_id, signature_header, body_size, body_hash
    ON canvas_webhook_events
    EXECUTE FUNCTION refuse_change('a captured request is kept as it came')
    """,
    """
    CREATE TRIGGER verdict_is_given_once
    BEFORE UPDATE OF
        outcome, signature_valid, error, resource_type, resource_id, canvas_event_name,
        canvas_event_timestamp, dispatched_outbox_id, duplicate_of
    ON canvas_webhook_events FOR EACH ROW
    WHEN (
        OLD.outcome IS NOT NULL OR NEW.outcome IS NULL
        OR NEW.signature_valid IS DISTINCT FROM (NEW.outcome NOT IN ('bad_signature', 'oversize'))
        OR (NEW.dispatched_outbox_id IS NOT NULL) <> (NEW.outcome = 'dispatched')
        OR (NEW.duplicate_of IS NOT NULL) <> (NEW.outcome = 'duplicate')
    )
    EXECUTE FUNCTION refuse_change('a verdict is given once, and whole')
    """,
    """
    CREATE TRIGGER subjects_go_only_by_erasure
    BEFORE UPDATE OF subjects ON canvas_webhook_events FOR EACH ROW
    WHEN (OLD.outcome IS NOT NULL AND NOT CASE
        WHEN NEW.erased_at IS NULL THEN coalesce(NEW.subjects @> OLD.subjects, false)
        ELSE NEW.subjects IS NULL
    END)
    EXECUTE FUNCTION refuse_change('the index of people goes only with the body')
    """,
    """
    CREATE TRIGGER content_is_fixed
    BEFORE UPDATE OF raw_body, headers, erased_at ON canvas_webhook_events FOR EACH ROW
    WHEN (NOT (OLD.erased_at IS NULL AND CASE
        WHEN NEW.erased_at IS NULL
        THEN is_same_or_reencrypted(OLD.raw_body, NEW.raw_body)
            AND is_same_or_reencrypted(OLD.headers, NEW.headers)
        ELSE NEW.raw_body IS NULL AND NEW.headers IS NULL
    END))
    EXECUTE FUNCTION refuse_change('content may only be re-encrypted, or replaced by a tombstone')
    """,
    """
    CREATE TABLE canvas_webhook_claims (
        dedupe_key uuid PRIMARY KEY,
        webhook_event_id uuid NOT NULL
    )
    """,
    """
    CREATE TABLE canvas_webhook_replays (
        id uuid PRIMARY KEY,
        capture_id uuid NOT NULL,
        replayed_at timestamptz NOT NULL DEFAULT now(),
        actor text NOT NULL,
        outcome text NOT NULL CHECK (
            outcome IN (
                'dispatched', 'duplicate', 'bad_signature', 'malformed', 'oversize', 'heartbeat'
            )
        ),
        signature_valid boolean NOT NULL,
        error text,
        webhook_event_id uuid,
        dispatched_outbox_id uuid
    )
    """,
    "CREATE INDEX canvas_webhook_replays_capture_id ON canvas_webhook_replays (capture_id)",
    """
    CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON canvas_webhook_replays
    EXECUTE FUNCTION refuse_change('a verdict is given once')
    """,
    """
    CREATE TABLE canvas_sync_attempts (
        id uuid PRIMARY KEY,
        idempotency_key text NOT NULL UNIQUE,
        internal_event_name text NOT NULL,
        target_resource_type text,
        target_resource_id text,
        lease_key text NOT NULL,
        state_name text,
        status text NOT NULL DEFAULT 'pending'
            CHECK (status IN ('pending', 'succeeded', 'failed', 'abandoned')),
        resolution text,
        attempts integer NOT NULL DEFAULT 0,
        strikes integer NOT NULL DEFAULT 0,
        next_attempt_at timestamptz NOT NULL DEFAULT now(),
        must_recheck boolean NOT NULL DEFAULT false,
        canvas_response_status integer,
        last_error text,
        event bytea,
        occurred_at timestamptz NOT NULL DEFAULT now(),
        arrived_at timestamptz NOT NULL DEFAULT now(),
        event_ids text[] NOT NULL,
        correlation_id text,
        subjects uuid[],
        created_at timestamptz NOT NULL DEFAULT now(),
        updated_at timestamptz NOT NULL DEFAULT now(),
        finished_at timestamptz
    ) WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 20000)
    """,
    "CREATE INDEX canvas_sync_attempts_newest ON canvas_sync_attempts (created_at, id)",
    "CREATE INDEX canvas_sync_attempts_lease_key ON canvas_sync_attempts (lease_key)",
    """
    CREATE INDEX canvas_sync_attempts_target_resource_id
    ON canvas_sync_attempts (target_resource_id)
    """,
    "CREATE INDEX canvas_sync_attempts_subjects ON canvas_sync_attempts USING gin (subjects)",
    """
    CREATE INDEX canvas_sync_attempts_due ON canvas_sync_attempts (next_attempt_at)
    WHERE status = 'pending'
    """,
    """
    CREATE INDEX canvas_sync_attempts_not_succeeded ON canvas_sync_attempts (created_at, id)
    WHERE status <> 'succeeded'
    """,
    """
    CREATE TABLE canvas_resource_leases (
        lease_key text PRIMARY KEY,
        token uuid NOT NULL,
        expires_at timestamptz NOT NULL DEFAULT now()
    )
    """,
]


def upgrade() -> None:
    for statement in STATEMENTS:
        op.execute(statement)

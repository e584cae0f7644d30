"""The audit log's chain."""

from alembic import op

revision = "0014"
down_revision = "0013"

STATEMENTS: list[str] = [
    """
    CREATE TABLE audit_chain (
        position bigint PRIMARY KEY,
        event_id uuid NOT NULL UNIQUE,
        previous_id uuid,
        sealed_at timestamptz NOT NULL,
        hash bytea NOT NULL
    )
    """,
    """
    CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON audit_chain
    EXECUTE FUNCTION refuse_change('the audit chain is append-only')
    """,
    # Vacuum must not shorten the table's file: that takes a lock for which requests would wait.
    """
    CREATE TABLE audit_pending (
        created_at timestamptz,
        event_id uuid,
        PRIMARY KEY (created_at, event_id)
    ) WITH (
        autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 5000,
        vacuum_truncate = false
    )
    """,
    # The service never dates a row itself. One with another date is left out, for verify to name.
    """
    CREATE FUNCTION note_audit_events() RETURNS trigger LANGUAGE plpgsql AS $$
    BEGIN
        INSERT INTO audit_pending SELECT created_at, id FROM added WHERE created_at = now();
        RETURN NULL;
    END $$
    """,
    """
    CREATE TRIGGER note_pending AFTER INSERT ON audit_events REFERENCING NEW TABLE AS added
    EXECUTE FUNCTION note_audit_events()
    """,
    # Creating the trigger has locked writers out, so no row falls between the two.
    "INSERT INTO audit_pending SELECT created_at, id FROM audit_events",
]


def upgrade() -> None:
    for statement in STATEMENTS:
        op.execute(statement)

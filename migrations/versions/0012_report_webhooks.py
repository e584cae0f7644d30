"""Reports, their hooks, and each hook's days."""

from alembic import op

revision = "0012"
down_revision = "0011"

STATEMENTS: list[str] = [
    """
    CREATE TABLE facility_reports (
        id uuid PRIMARY KEY,
        created_at timestamptz NOT NULL DEFAULT now(),
        updated_at timestamptz NOT NULL DEFAULT now(),
        client text NOT NULL,
        qm_type text NOT NULL,
        facility_id bigint NOT NULL,
        report_date date NOT NULL,
        content bytea NOT NULL,
        subjects uuid[],
        CONSTRAINT facility_reports_key UNIQUE (client, qm_type, facility_id, report_date)
    )
    """,
    "ALTER TABLE facility_reports ALTER content SET STORAGE EXTERNAL",
    "CREATE INDEX facility_reports_subjects ON facility_reports USING gin (subjects)",
    """
    CREATE TABLE report_hooks (
        id uuid PRIMARY KEY,
        client text NOT NULL,
        report_type text NOT NULL,
        qm_type text NOT NULL,
        facility_ids bigint[] NOT NULL,
        admin_emails text[] NOT NULL,
        switched_off boolean NOT NULL,
        ping_id uuid,
        enabled_since timestamptz
    )
    """,
    """
    CREATE TABLE report_claims (
        client text,
        report_type text,
        qm_type text,
        facility_id bigint,
        hook_id uuid NOT NULL REFERENCES report_hooks (id) ON DELETE CASCADE,
        PRIMARY KEY (client, report_type, qm_type, facility_id)
    )
    """,
    "CREATE INDEX report_claims_hook_id ON report_claims (hook_id)",
    """
    CREATE TABLE report_days (
        id uuid PRIMARY KEY,
        hook_id uuid NOT NULL,
        report_date date NOT NULL,
        deadline_at timestamptz NOT NULL,
        deadline text NOT NULL DEFAULT 'open'
            CHECK (deadline IN ('open', 'met', 'missed', 'not_enabled')),
        enabled_at_cutoff boolean NOT NULL DEFAULT false,
        fired_at timestamptz,
        delivery_id uuid,
        missing_facility_ids bigint[],
        UNIQUE (hook_id, report_date)
    )
    """,
    "CREATE INDEX report_days_newest ON report_days (deadline_at, id)",
    "CREATE INDEX report_days_open ON report_days (deadline_at) WHERE deadline = 'open'",
]


def upgrade() -> None:
    for statement in STATEMENTS:
        op.execute(statement)

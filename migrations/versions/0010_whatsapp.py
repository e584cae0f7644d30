"""WhatsApp chats and messages."""

from alembic import op

revision = "0010"
down_revision = "0009"

STATEMENTS: list[str] = [
    """
    CREATE TABLE whatsapp_chats (
        id uuid PRIMARY KEY,
        created_at timestamptz NOT NULL DEFAULT now(),
        last_observed_at timestamptz NOT NULL DEFAULT now(),
        chat_type text NOT NULL,
        content bytea,
        subjects uuid[]
    )
    """,
    "CREATE INDEX whatsapp_chats_newest ON whatsapp_chats (created_at, id)",
    "CREATE INDEX whatsapp_chats_subjects ON whatsapp_chats USING gin (subjects)",
    """
    CREATE TABLE whatsapp_messages (
        id uuid PRIMARY KEY,
        created_at timestamptz NOT NULL DEFAULT now(),
        chat_id uuid NOT NULL,
        observed_at timestamptz NOT NULL DEFAULT now(),
        is_outgoing boolean,
        id_key uuid,
        content_key uuid NOT NULL,
        correlation_id text,
        content bytea,
        subjects uuid[]
    )
    """,
    "ALTER TABLE whatsapp_messages ALTER content SET STORAGE EXTERNAL",
    "CREATE INDEX whatsapp_messages_newest ON whatsapp_messages (created_at, id)",
    "CREATE INDEX whatsapp_messages_newest_of_chat ON whatsapp_messages (chat_id, created_at, id)",
    """
    CREATE UNIQUE INDEX whatsapp_messages_id_key ON whatsapp_messages (id_key)
    WHERE id_key IS NOT NULL
    """,
    "CREATE INDEX whatsapp_messages_content_key ON whatsapp_messages (content_key, observed_at)",
    "CREATE INDEX whatsapp_messages_subjects ON whatsapp_messages USING gin (subjects)",
]


def upgrade() -> None:
    for statement in STATEMENTS:
        op.execute(statement)

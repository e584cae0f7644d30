"""The migrations produce the schema that the code declares."""

import asyncio
import uuid

import asyncpg
import pytest
from sqlalchemy import create_mock_engine

import bridge.app  # noqa: F401 (declares every feature's tables)
from bridge.canvas.ingress.captures import CaptureRow
from bridge.canvas.ingress.settlements import VerdictRow
from bridge.canvas.journal.events import EventRow
from bridge.canvas.journal.store import StateRow
from bridge.core.db.migrate import latest_revision, migrate
from bridge.core.db.schema import metadata
from bridge.core.publishing.outbox import SealedEvent
from bridge.core.work.jobs import SealedJob
from bridge.leads.intake import OfferRow
from tests.support.bridge import run_command, webhook

CATALOGUE = """
SELECT table_name, concat_ws(' ', column_name, udt_name, is_nullable, column_default, is_identity)
FROM information_schema.columns WHERE table_schema = 'public'
UNION ALL
SELECT tablename, indexdef FROM pg_indexes WHERE schemaname = 'public'
UNION ALL
SELECT conrelid::regclass::text, conname || ' ' || pg_get_constraintdef(oid)
FROM pg_constraint WHERE connamespace = 'public'::regnamespace
"""


@pytest.fixture
async def new_database(postgres, sql):
    name = f"empty_{uuid.uuid4().hex}"
    await sql.execute(f"CREATE DATABASE {name}")
    connection = await asyncpg.connect(postgres.url_for(name))
    yield postgres.url_for(name), connection
    await connection.close()


async def catalogue(connection):
    return {tuple(row) for row in await connection.fetch(CATALOGUE) if row[0] != "alembic_version"}


async def test_the_migrated_schema_is_the_declared_one(sql, new_database):
    _, declared = new_database
    statements = []
    engine = create_mock_engine("postgresql+asyncpg://", lambda ddl, _: statements.append(ddl))
    metadata.create_all(engine, checkfirst=False)
    for statement in statements:
        await declared.execute(str(statement.compile(dialect=engine.dialect)))

    migrated = await catalogue(sql)

    assert migrated == await catalogue(declared)
    assert ("canvas_webhook_events", "raw_body bytea YES NO") in migrated


@pytest.mark.parametrize(
    ("name", "row"),
    [
        ("sealed_event", SealedEvent),
        ("sealed_job", SealedJob),
        ("canvas_capture", CaptureRow),
        ("canvas_capture_verdict", VerdictRow),
        ("canvas_event_row", EventRow),
        ("canvas_state_row", StateRow),
        ("lead_offer", OfferRow),
    ],
)
async def test_a_row_type_has_its_tuples_fields_in_their_order(sql, name, row):
    fields = await sql.fetch(
        "SELECT attribute_name FROM information_schema.attributes"
        " WHERE udt_name = $1 ORDER BY ordinal_position",
        name,
    )

    assert tuple(field[0] for field in fields) == row._fields


async def test_the_journals_migration_rewrites_and_indexes_no_released_table(new_database):
    url, connection = new_database
    files = """SELECT relname, relfilenode FROM pg_class
        WHERE relnamespace = 'public'::regnamespace AND relkind IN ('r', 'i')"""
    await migrate(url, "0020")
    before = dict(await connection.fetch(files))

    await migrate(url, "0021")

    after = dict(await connection.fetch(files))
    assert before.items() <= after.items()
    assert all(name.startswith(("canvas_events", "canvas_feed")) for name in after.keys() - before)


async def test_several_machines_can_migrate_at_once(new_database, configure):
    url, connection = new_database
    configure(database_url=url)

    results = await asyncio.gather(*(asyncio.to_thread(run_command, "migrate") for _ in range(2)))

    assert [result.returncode for result in results] == [0, 0]
    assert await connection.fetchval("SELECT * FROM alembic_version") == latest_revision()


async def test_a_bridge_is_not_ready_until_its_database_is_migrated(new_database, start_bridge):
    url, _ = new_database
    await migrate(url, "0001")
    running = await start_bridge("api", database_url=url)

    for behind in (await running.get("/readyz"), await running.send_webhook(webhook())):
        assert behind.status_code == 503
        assert "bridge migrate" in behind.json()["message"]

    await migrate(url)
    assert (await running.get("/readyz")).status_code == 200
    assert (await running.send_webhook(webhook())).status_code == 200

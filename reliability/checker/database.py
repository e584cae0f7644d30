"""Reads the service's tables directly, for what no other party can see."""

from collections.abc import Sequence

import asyncpg

from reliability.checker.markers import Search

UNFINISHED = {
    "captures without a verdict": "canvas_webhook_events WHERE outcome IS NULL",
    "outbox rows": "outbox WHERE status IN ('pending', 'unconfirmed')",
    "jobs": "jobs WHERE status = 'pending'",
    "ledger rows": "canvas_sync_attempts WHERE status = 'pending'",
    "lead submissions": "lead_submissions WHERE status IN ('fetching', 'queued')",
    "webhook deliveries": "webhook_deliveries WHERE status = 'pending'",
    "reports not fired": """facility_reports AS report WHERE NOT EXISTS (
        SELECT FROM report_days AS day JOIN report_hooks AS hook ON hook.id = day.hook_id
        WHERE day.report_date = report.report_date AND report.facility_id = ANY (hook.facility_ids)
          AND day.fired_at IS NOT NULL
    )""",
}

GIVEN_UP = {
    "outbox rows": "outbox WHERE status = 'parked'",
    "jobs": "jobs WHERE status = 'parked'",
    "ledger rows": """canvas_sync_attempts
        WHERE status IN ('failed', 'abandoned') AND resolution IS DISTINCT FROM 'superseded'
          AND (target_resource_type, resolution)
              IS DISTINCT FROM ('PaymentNotice', 'outcome_unknown')""",
    "lead submissions": "lead_submissions WHERE status IN ('quarantined', 'failed')",
    "webhook deliveries": "webhook_deliveries WHERE status IN ('failed', 'cancelled')",
    "dead letters": """dead_letters WHERE status <> 'resolved'
        -- A message that has outlived its lead in a restore, and that an operator has dealt with.
        AND (status, reason) <> ('discarded', 'no submission has the submission_id')""",
}

# What a query can meet while a fault restarts Postgres.
INTERRUPTIONS = (
    OSError,
    asyncpg.InterfaceError,
    asyncpg.OperatorInterventionError,
    asyncpg.PostgresConnectionError,
    asyncpg.TransactionRollbackError,
)

_TABLES = "SELECT tablename FROM pg_tables WHERE schemaname = 'public'"


async def count(url: str, rows: dict[str, str]) -> dict[str, int]:
    """In one statement, so that work cannot hide by moving from one table to the next."""
    counts = ", ".join(f"(SELECT count(*) FROM {selection})" for selection in rows.values())
    connection = await asyncpg.connect(url)
    try:
        (found,) = await connection.fetch(f"SELECT {counts}")
    finally:
        await connection.close()
    return dict(zip(rows, found.values(), strict=True))


async def ledger(url: str) -> dict[str, str]:
    connection = await asyncpg.connect(url)
    try:
        rows = await connection.fetch("SELECT id::text, status FROM canvas_sync_attempts")
    finally:
        await connection.close()
    return {row["id"]: row["status"] for row in rows}


async def tables_holding(url: str, markers: Sequence[str]) -> list[str]:
    """A binary copy shows every column as it is stored, `bytea` included, and uncompressed."""
    holding = []
    connection = await asyncpg.connect(url)
    try:
        for (table,) in await connection.fetch(_TABLES):
            search = Search(markers)
            await connection.copy_from_table(table, output=search.take, format="binary")
            if search.found:
                holding.append(f"the table {table}")
    finally:
        await connection.close()
    return holding

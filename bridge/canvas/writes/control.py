"""What stops all writing: an operator's pause, and the restore of a backup.

A backup holds writes that were pending when it was taken. Most have been made since, and Canvas
has moved on. Made again, an old archiving would undo a later restore, and a create would double.
"""

from bridge.canvas.writes import outcomes
from bridge.canvas.writes.rules import RESTORED
from bridge.core import audit
from bridge.core.db.database import Connection, Database
from bridge.core.declarations.status import Attention, Readings
from bridge.core.services import Core
from bridge.core.telemetry import logs

LOOP = "canvas ledger"
WAS_IN_A_BACKUP = "it was unfinished in a restored backup: look in Canvas, then retry or cancel"

_BATCH = 200
_RESUME = "Run `bridge writes resume`. Until then, writes are taken in and wait."

# SQL that is true while nothing may be written.
IS_STOPPED = """EXISTS (
    SELECT FROM canvas_write_control
    WHERE paused_at IS NOT NULL OR database_identity <> database_identity()
)"""

_STATE = """
SELECT paused_at, database_identity <> database_identity() AS is_restored FROM canvas_write_control
"""
_SET = """
INSERT INTO canvas_write_control AS control (database_identity, {column})
VALUES (database_identity(), {value}) ON CONFLICT (id) DO UPDATE SET {column} = {value}{also}
"""
_PAUSE = _SET.format(column="paused_at", value="CASE WHEN $1 THEN now() END", also="")
_BEGIN_RESTORE = _SET.format(column="restored_at", value="now()", also=", database_identity = ''")
_END_RESTORE = "UPDATE canvas_write_control SET database_identity = database_identity()"

# A create may have been sent since the backup, also by a retry of a row that had failed in it.
_HOLD = f"""
UPDATE canvas_sync_attempts
SET status = 'failed', resolution = '{RESTORED}', last_error = '{WAS_IN_A_BACKUP}',
    finished_at = now(), updated_at = now()
WHERE id = ANY (ARRAY (
    SELECT id FROM canvas_sync_attempts WHERE status = 'pending' LIMIT {_BATCH} FOR UPDATE
))
RETURNING {outcomes.COLUMNS}
"""
_MAY_HAVE_CREATED = """
UPDATE canvas_sync_attempts SET may_have_created = true, told_to_create = false
WHERE status <> 'succeeded' AND (told_to_create OR NOT may_have_created)
"""
_IN_THE_BACKUP = """
SELECT true FROM outbox, canvas_write_control AS control
WHERE outbox.id = $1 AND outbox.created_at < control.restored_at
"""


async def set_paused(core: Core, is_paused: bool, actor: str) -> None:
    async with core.database.transaction() as connection:
        await connection.execute(_PAUSE, is_paused)
        await audit.record(connection, actor, "writes.pause" if is_paused else "writes.resume")
    core.wakeups.wake(LOOP)


async def may_write(core: Core) -> bool:
    """Also deals with a restore that Postgres shows and that nobody has told us of."""
    state = await core.database.fetch_one(_STATE)
    if state and state["is_restored"]:
        logs.error("canvas.restore_noticed", held=await hold_unfinished(core, "restore noticed"))
    return state is None or state["paused_at"] is None


async def hold_unfinished(core: Core, actor: str) -> int:
    """Leave every pending write to a person, and count them. Writing is stopped until this has
    ended, and if it is cut short a worker takes it up."""
    database, held = core.database, 0
    await database.fetch(_BEGIN_RESTORE)
    for statement in (_MAY_HAVE_CREATED, *core.features.after_restore):
        await database.fetch(statement)
    while True:
        async with database.transaction() as connection:
            rows = await connection.fetch(_HOLD)
            await outcomes.publish(core, connection, rows)
            held += len(rows)
            if len(rows) < _BATCH:
                await connection.execute(_END_RESTORE)
                await audit.record(connection, actor, "writes.restored", held=held)
                return held


async def was_in_the_backup(source: Connection | Database, outbox_id: str | None) -> bool:
    """For an event that was still on its way to the ledger when the backup was taken."""
    return outbox_id is not None and bool(await source.fetch(_IN_THE_BACKUP, outbox_id))


async def monitor(core: Core) -> Readings:
    if not (summary := await _pause_in_words(core)):
        return Readings()
    return Readings([Attention(name="writes_paused", summary=summary, count=None, remedy=_RESUME)])


async def banner(core: Core) -> str | None:
    summary = await _pause_in_words(core)
    return summary and f"{summary}. {_RESUME}"


async def _pause_in_words(core: Core) -> str | None:
    state = await core.database.fetch_one(_STATE)
    if state is None or state["paused_at"] is None:
        return None
    return f"Writes to Canvas have been paused since {state['paused_at']:%Y-%m-%d %H:%M} UTC"

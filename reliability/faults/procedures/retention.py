"""`bridge retention run`. Its shortest period is a day, so the oldest rows are first made older."""

from datetime import UTC, datetime
from random import Random

from reliability.checker.procedures import Expiry
from reliability.faults.operators import Operators

_MOST_CAPTURES = 2000
_SETTINGS = {
    f"BRIDGE_RETENTION_{kind}_DAYS": "1"
    for kind in ("CAPTURES", "EVENTS", "WHATSAPP", "BOOKKEEPING")
}
# By table: what its age counts from, and which rows have content.
_TABLES = {
    # Refused ones are left out: the checker reads forgeries, and a replay renews a capture's age.
    "canvas_webhook_events": ("received_at", "raw_body IS NOT NULL AND signature_valid"),
    "canvas_events": ("created_at", "envelope IS NOT NULL"),
    "whatsapp_messages": ("created_at", "content IS NOT NULL"),
}
_OLDEST_UNTIL = f"""
SELECT max(received_at) FROM (
    SELECT received_at FROM canvas_webhook_events ORDER BY received_at LIMIT {_MOST_CAPTURES}
) AS oldest
"""
_TOO_FEW = "(SELECT count(*) FROM canvas_webhook_events) AS kept WHERE count < 20"
_EXPIRED = "SELECT id::text FROM canvas_webhook_events WHERE received_at < now() - interval '1 day'"


async def apply_retention(operators: Operators, random: Random) -> int:
    """Counts the rows whose content was removed."""
    await operators.wait_for_none(_TOO_FEW)
    began, done = datetime.now(UTC), operators.world.procedures
    ((until,),) = await operators.fetch(_OLDEST_UNTIL)
    # A day would have been time enough to publish them, and for the feed's reader to pass them.
    await operators.wait_for_work_before(until)
    await operators.introduce_patient(random)

    async def count(old: bool) -> list[int]:
        ages = "< now() - interval '1 day'" if old else f"BETWEEN '{until}' AND '{began}'"
        counts = (
            f"(SELECT count(*) FROM {table} WHERE {age} {ages} AND {has_content})"
            for table, (age, has_content) in _TABLES.items()
        )
        return list((await operators.fetch(f"SELECT {', '.join(counts)}"))[0])

    for table, (age, has_content) in _TABLES.items():
        await operators.fetch(
            f"""UPDATE {table} SET {age} = {age} - interval '2 days'
            WHERE {age} < '{until}' AND {age} > now() - interval '1 day' AND {has_content}""",
            without_triggers=True,
        )
    done.expired_captures = {capture_id for (capture_id,) in await operators.fetch(_EXPIRED)}
    old_before, young_before = await count(old=True), await count(old=False)
    # It passes over a row that is locked, as by a rotation, and the next hour's run takes that.
    for _ in range(3):
        await operators.run("retention", "run", settings=_SETTINGS)
        if not any(old_after := await count(old=True)):
            break
    done.expiries += map(Expiry, _TABLES, old_after, young_before, await count(old=False))
    return sum(old_before) - sum(old_after)

"""The deployment guide's upgrade, from the release that the run has started on."""

import asyncio
import subprocess
from pathlib import Path

from reliability.faults import evidence
from reliability.faults.fleet import CHECKOUT, ROLES, Build
from reliability.faults.operators import Operators
from reliability.faults.settings import ON_THE_RELEASE, TUNING

RELEASED = "046fc01"

_ON_THE_RELEASE_SECONDS = 4
_OLD_EVENTS = "outbox WHERE source = 'canvas' AND destination = 'bus'"
_OLD_IDS = f"""
SELECT id::text FROM canvas_webhook_events
WHERE dispatched_outbox_id IN (SELECT id FROM {_OLD_EVENTS})
"""
_ENDED_WRITES = "SELECT id::text FROM canvas_sync_attempts WHERE status <> 'pending'"


def unpack_release(directory: Path) -> Build:
    """Needs the checkout's history."""
    archive = ["git", "archive", RELEASED, "bridge", "migrations"]
    files = subprocess.check_output(archive, cwd=CHECKOUT)
    directory.mkdir()
    subprocess.run(["tar", "-x"], input=files, cwd=directory, check=True)
    return Build(["bridge"], directory)


async def upgrade(operators: Operators) -> int:
    """Counts the events that the release published."""
    world, done = operators.world, operators.world.procedures
    await asyncio.sleep(_ON_THE_RELEASE_SECONDS)
    await operators.run("migrate")
    await asyncio.gather(*(_replace(operators, role) for role in ROLES if role != "api"))
    ended = await operators.fetch(_ENDED_WRITES)
    done.old_writes = {write_id for (write_id,) in ended}
    world.clinic.has_stale_reads = True
    await _replace(operators, "api")

    await operators.wait_for_none(f"{_OLD_EVENTS} AND status = 'pending'")
    done.old_events = {event_id for (event_id,) in await operators.fetch(_OLD_IDS)}
    # The feed begins now, so those who copy records from it begin with a backfill.
    await evidence.wait_for_baseline(world)
    world.is_traffic_held = True
    await operators.backfill_all()
    world.is_traffic_held = False
    world.is_upgraded.set()
    return len(done.old_events)


async def _replace(operators: Operators, role: str) -> None:
    world = operators.world
    async with world.turns[role]:
        for process in world.processes.values():
            if process.role == role:
                process.build = world.build
                process.environment |= {name: TUNING[name] for name in ON_THE_RELEASE}
                await process.restart()

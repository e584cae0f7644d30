import os

import pytest

from bridge.canvas.monitoring.canary import Canary, canary_status
from bridge.canvas.settings import CanvasSettings
from tests.support.waiting import eventually

MISSING = "bus.canary_missing"
PASS_TIME = """
UPDATE outbox SET created_at = created_at - interval '361 s';
UPDATE canvas_watch SET canary_awaited_since = canary_awaited_since - interval '361 s'
"""


async def state(core):
    settings = CanvasSettings(canary_seconds=60)
    return (await canary_status(core.database, core.settings, settings)).state


async def test_canaries_go_round_and_leave_nothing_but_the_latest(start_bridge, sql, logged):
    bridge = await start_bridge(canvas_canary_seconds=0.05)

    await eventually(lambda: sql.fetchval("SELECT canary_passed_at FROM canvas_watch"))

    canary = (await bridge.get("/canvas-status", "support")).json()["canary"]
    assert canary["state"] == "ok"
    assert 0 < canary["age_seconds"] < 60
    for table in ("outbox", "outbox_payloads"):
        assert await sql.fetchval(f"SELECT count(*) FROM {table}") == 1
    assert await bridge.items("/canvas-sync-attempts") == []
    assert await bridge.items("/audit-events") == []
    assert logged.named(MISSING) == []


async def test_none_is_added_while_one_is_on_its_way(core, sql, logged):
    assert await state(core) == "not_sent"

    for _ in range(3):
        await Canary(core).send()

    assert await sql.fetchval("SELECT count(*) FROM outbox") == 1
    assert await state(core) == "waiting"
    assert logged.named(MISSING) == []


@pytest.mark.parametrize("left_as", ["unconfirmed", "parked"])
async def test_a_swallowed_canary_is_reported_until_the_rule_is_repaired(
    core, aws, start_bridge, sql, logged, left_as
):
    events, canary = await aws.client("events"), Canary(core)
    rule = {"Name": os.environ["BRIDGE_CANVAS_SYNC_QUEUE"], "EventBusName": core.bus.name}
    await events.disable_rule(**rule)
    await canary.send()
    for _ in range(2):
        assert await core.relay.tick() == {"unconfirmed": 1}
        await sql.execute(f"{PASS_TIME}; UPDATE outbox SET status = '{left_as}'")
        await canary.send()

    assert await state(core) == "missing"
    assert [line["waited_seconds"] // 361 for line in logged.named(MISSING)] == [1, 2]
    assert "Canvas is down" in logged.named(MISSING)[0]["remedy"]
    for table in ("outbox", "outbox_payloads"):
        assert await sql.fetchval(f"SELECT count(*) FROM {table}") == 1

    await events.enable_rule(**rule)
    await start_bridge("relay", "sync")
    await eventually(lambda: sql.fetchval("SELECT status = 'published' FROM outbox"))
    assert await state(core) == "ok"
    await canary.send()
    assert await state(core) == "ok"
    assert len(logged.named(MISSING)) == 2


async def test_an_old_success_does_not_pass_for_health(core, sql):
    await Canary(core).send()

    await sql.execute(f"{PASS_TIME}; UPDATE outbox SET status = 'published'")

    assert await state(core) == "not_sent"

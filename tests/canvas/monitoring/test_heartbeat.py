import pytest

from bridge.canvas.monitoring.heartbeat import HeartbeatWatch
from bridge.canvas.names import HEARTBEAT
from bridge.canvas.settings import CanvasSettings
from tests.support.bridge import WEBHOOK_SECRET, webhook
from tests.support.waiting import ManualClock, eventually

MISSING = "canvas.heartbeat_missing"


@pytest.fixture
def watch(core):
    clock = ManualClock()
    started = HeartbeatWatch(core.database, CanvasSettings(), clock)
    clock.advance(60)
    return started


async def beat(bridge, secret=WEBHOOK_SECRET):
    await bridge.send_webhook(webhook(HEARTBEAT, resource=None, resourceId="heartbeat"), secret)


async def status(bridge):
    return (await bridge.get("/canvas-status", "support")).json()["heartbeat"]


async def test_silence_is_reported_until_a_verified_heartbeat_comes(
    start_bridge, core, watch, sql, logged
):
    bridge = await start_bridge("api")
    await beat(bridge)
    await watch.look()
    assert (await status(bridge))["state"] == "ok"

    await sql.execute(
        "SET LOCAL session_replication_role = replica;"
        "UPDATE canvas_webhook_events SET received_at = now() - interval '901 s'"
    )
    await beat(bridge, secret="wrong")
    await HeartbeatWatch(core.database, CanvasSettings()).look()
    assert logged.named(MISSING) == [], "a process that has just started waits first"
    await watch.look()
    assert (await status(bridge))["state"] == "missing"

    await beat(bridge)
    await watch.look()
    (line,) = logged.named(MISSING)
    assert line["age_seconds"] > 900
    assert (await status(bridge))["state"] == "ok"


async def test_a_plugin_that_never_spoke_is_reported_after_as_long(
    start_bridge, watch, sql, logged
):
    bridge = await start_bridge("api")
    await watch.look()
    assert await status(bridge) == {"state": "waiting", "age_seconds": None}
    assert logged.named(MISSING) == []

    await sql.execute("UPDATE canvas_watch SET started_at = now() - interval '901 s'")
    await watch.look()

    assert await status(bridge) == {"state": "missing", "age_seconds": None}
    assert len(logged.named(MISSING)) == 1


async def test_the_maintenance_role_keeps_watch(start_bridge, logged):
    await start_bridge("maintenance", canvas_heartbeat_max_age_seconds=0.05)

    (line, *_) = await eventually(lambda: logged.named(MISSING))

    assert "plugin" in line["remedy"]


async def test_the_simulator_keeps_sending_heartbeats_once_asked(start_bridge, canvas, sql):
    bridge = await start_bridge("api")
    canvas.webhook_url, canvas.webhook_secret = f"{bridge.url}/webhooks/canvas", WEBHOOK_SECRET

    canvas.start_heartbeats(0.05)

    await canvas.heartbeat_accepted()
    several = "SELECT count(*) > 1 FROM canvas_webhook_events WHERE outcome = 'heartbeat'"
    await eventually(lambda: sql.fetchval(several))
    assert await bridge.items("/outbox") == []

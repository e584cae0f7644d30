"""A list's action, applied to all that a filter shows."""

import json

from bridge.operations.insight import bulk
from tests.support.bridge import webhook
from tests.support.trouble import ONE_OF_EACH, add_outbox_rows


async def act(bridge, path, dry_run=False, **filters):
    action = {"path": path, "filters": filters, "dry_run": dry_run}
    response = await bridge.post("/bulk-actions", json=action)
    assert response.status_code == 200, response.text
    return response.json()


async def test_a_run_takes_only_what_the_dry_run_counted_and_is_audited(start_bridge, sql):
    bridge = await start_bridge("api")
    await add_outbox_rows(sql, 2, "parked")
    await add_outbox_rows(sql, 1, "published")
    counted = (await bridge.post("/bulk-actions", json={"path": "/outbox"})).json()
    assert (counted["matched"], counted["done"]) == (2, 0)
    await add_outbox_rows(sql, 1, "parked")

    outcome = await act(bridge, "/outbox", until=counted["until"])

    assert (outcome["done"], outcome["refused"]) == (2, {})
    assert len(await bridge.items("/outbox", status="parked")) == 1
    assert [
        row["action"] for row in await bridge.items("/audit-events", actor="test-superadmin")
    ] == [*("outbox.retry", "outbox.retry", "bulk_action.run")]


async def test_each_list_acts_on_its_failures_alone(start_bridge, sql):
    bridge = await start_bridge("api")
    await sql.execute(ONE_OF_EACH)
    expected = {
        "/canvas-sync-attempts": 2,
        "/jobs": 1,
        "/lead-submissions": 2,
        "/webhook-deliveries": 1,
        "/dead-letters": 1,
    }

    assert {path: (await act(bridge, path, True))["matched"] for path in expected} == expected
    assert (await act(bridge, "/canvas-sync-attempts", resolution="superseded"))["matched"] == 0
    assert (await act(bridge, "/canvas-sync-attempts"))["done"] == 2
    resent = await act(bridge, "/webhook-deliveries", status="delivered")
    assert (resent["done"], resent["refused"]) == (0, {"not_resendable": 1})


async def test_the_cursor_takes_each_row_once_though_it_still_matches(start_bridge, monkeypatch):
    monkeypatch.setattr(bulk, "MOST_PER_CALL", 2)
    bridge = await start_bridge("api")
    await bridge.send_webhook(webhook())
    await bridge.send_webhook(webhook(), "another secret")
    await bridge.send_webhook(webhook())

    first = await act(bridge, "/canvas-webhook-events")
    rest = await act(bridge, "/canvas-webhook-events", cursor=first["next_cursor"])

    assert (first["is_capped"], first["done"], first["refused"]) == (True, 1, {"bad_signature": 1})
    assert (rest["is_capped"], rest["done"], rest["next_cursor"]) == (False, 1, None)
    replays = await bridge.items("/audit-events", action="canvas_webhook_event.replay")
    assert len({row["target_id"] for row in replays}) == len(replays) == 3


async def test_a_mistake_acts_on_nothing(start_bridge, sql):
    bridge = await start_bridge("api")
    await add_outbox_rows(sql, 1, "parked")

    for mistake, status in [
        ({"path": "/leads"}, 422),
        ({"filter": {"source": "leads"}}, 422),
        ({"filters": {"limit": "1"}}, 422),
        ({"filters": {"sorce": "leads"}}, 400),
        ({"filters": {"status": "parkd"}}, 400),
        ({"filters": {"until": "soon"}}, 400),
        ({"filters": {"source": "\ud800"}}, 422),
    ]:
        action = json.dumps({"path": "/outbox", "dry_run": False} | mistake)
        assert (await bridge.post("/bulk-actions", content=action)).status_code == status, mistake

    assert len(await bridge.items("/outbox", status="parked")) == 1

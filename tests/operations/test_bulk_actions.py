"""A list's action, applied to all that a filter shows."""

import json

from bridge.canvas.ingress import judge
from bridge.canvas.ingress.webhook import UnusableWebhookError
from bridge.operations import bulk_actions as bulk
from tests.support.bridge import webhook
from tests.support.people import ADA, BEN, erase, send_patient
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


async def test_a_capture_without_a_body_is_not_counted(start_bridge):
    bridge = await start_bridge("api")
    for someone in (ADA, BEN):
        await send_patient(bridge, someone)
    await erase(bridge, patient=ADA.patient)

    outcome = await act(bridge, "/canvas-webhook-events")

    assert (outcome["matched"], outcome["done"], outcome["refused"]) == (1, 1, {})
    assert (await act(bridge, "/canvas-webhook-events", has_body="false"))["matched"] == 0


async def test_a_delivery_is_counted_only_while_it_has_its_payload_and_webhook(start_bridge, sql):
    bridge = await start_bridge("api")
    await sql.execute(ONE_OF_EACH)

    async def matched(**filters):
        return (await act(bridge, "/webhook-deliveries", True, **filters))["matched"]

    assert await matched(status="delivered") == 0
    await sql.execute("""
        INSERT INTO webhook_payloads (id, body)
        SELECT payload_id, 'x' FROM webhook_deliveries WHERE status = 'delivered'
    """)
    assert (await matched(status="delivered"), await matched()) == (1, 1)
    await sql.execute("UPDATE webhook_endpoints SET deleted_at = now()")
    assert (await matched(status="delivered"), await matched()) == (0, 0)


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


async def test_a_second_replay_of_refused_webhooks_takes_only_those_that_the_first_left(
    start_bridge,
):
    wrong = await start_bridge("api")
    for _ in range(3):
        await wrong.send_webhook(webhook(), "the real secret")
    mended, path = (
        await start_bridge("api", canvas_webhook_secrets="the real secret"),
        "/canvas-webhook-events",
    )
    await mended.post(f"{path}/{(await mended.items(path))[0]['id']}/replay")

    runs = [await act(mended, path, outcome="bad_signature") for _ in range(2)]

    assert [run["done"] for run in runs] == [2, 0]
    assert (await act(mended, path, True, was_replayed="true"))["matched"] == 3


async def test_so_does_a_second_replay_of_what_an_earlier_release_could_not_read(
    start_bridge, monkeypatch
):
    def refuse(_):
        raise UnusableWebhookError("this release does not know the event")

    bridge, path = await start_bridge("api"), "/canvas-webhook-events"
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(judge, "read_webhook", refuse)
        await bridge.send_webhook(webhook())

    runs = [await act(bridge, path, outcome="malformed") for _ in range(2)]

    assert [run["done"] for run in runs] == [1, 0]
    assert (await act(bridge, path, True, outcome="malformed", was_replayed="true"))["matched"] == 1

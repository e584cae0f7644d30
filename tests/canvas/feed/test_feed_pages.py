"""What a page holds, and the cursors that the feed refuses."""

import json

import jsonschema
import pytest

from bridge.canvas.feed import reader
from bridge.canvas.feed.contracts import FeedPage
from bridge.canvas.journal.declarations import cut_feed
from bridge.core.crypto.encryption import generate_key
from tests.support.bridge import webhook
from tests.support.feed import ids_in, publish, publish_ids, read, read_all
from tests.support.people import ADA, BEN, erase, printed
from tests.support.waiting import eventually

REFUSE_AUDIT = "ALTER TABLE audit_events ADD CONSTRAINT refused CHECK (false) NOT VALID"


def task_for(patient):
    return {
        "resourceType": "Task",
        "id": f"t-{patient}",
        "for": {"reference": f"Patient/{patient}"},
    }


async def refusal(bridge, **query):
    response = await bridge.get("/canvas-events", "consumer", **query)
    return response.status_code, response.json().get("error"), response.json().get("next_cursor")


async def test_pages_give_what_the_bus_got_oldest_first_and_a_replay_adds_nothing(subscriber, feed):
    start = await read(feed)
    sent = await publish_ids(feed, "Task.created", "Patient.updated", "Task.completed")
    await feed.post(f"/canvas-webhook-events/{sent[0]}/replay")
    on_bus = {event["detail"]["webhookEventId"]: event for event in await subscriber.events(4)}

    first = await read(feed, after=start["next_cursor"], limit=2)
    second = await read(feed, after=first["next_cursor"], limit=2)

    assert start["items"] == []
    assert (ids_in(first), ids_in(second)) == (sent[:2], sent[2:])
    assert await read(feed, after=second["next_cursor"]) == second | {"items": []}
    assert first["items"] + second["items"] == [
        {name: on_bus[each][name] for name in ("source", "detail-type", "detail")} for each in sent
    ]
    jsonschema.validate(first, FeedPage.model_json_schema())


async def test_a_decimal_keeps_its_zeros(feed):
    await feed.send_webhook(webhook(resource={"id": "t", "dose": 7}).replace(b":7}", b":1.50}"))

    assert '"dose":1.50' in (await feed.get("/canvas-events", wait=30)).text


async def test_filters_choose_events_and_the_cursor_still_reaches_the_head(feed):
    a, b = await publish_ids(feed, "Task.created", "Task.completed", resource=task_for("p1"))
    (c,) = await publish_ids(feed, "Task.created", resource=task_for("p2"))
    (d,) = await publish_ids(feed, "Patient.updated", resource={"id": "p1"})
    (e,) = await publish_ids(feed, "CarePlan.created")
    head = (await read(feed))["next_cursor"]

    for query, expected in [
        ({"type": "canvas.task.created"}, [a, c]),
        ({"type": "canvas.task.*"}, [a, b, c]),
        ({"type": "*.created,canvas.task.created"}, [a, c, e]),
        ({"type": ["canvas.patient.*", "canvas.task.completed"]}, [b, d]),
        ({"type": "*"}, [a, b, c, d, e]),
        ({"type": "canvas.task,canvas_task_created,canvas.care.plan.*"}, []),
        ({"patient": "p1"}, [a, b, d]),
        ({"patient": "p1", "type": "*.created"}, [a]),
        ({"patient": "p1", "type": "canvas.none"}, []),
        ({"patient": "p"}, []),
    ]:
        whole = await read(feed, **query)
        assert (ids_in(whole), whole["next_cursor"]) == (expected, head), query
        assert await read_all(feed, limit=1, **query) == whole, query


async def test_an_unusable_query_is_refused_by_name(start_bridge):
    api = await start_bridge("api")
    unusable = {
        "after": ["", "x", "-1", "1.0", "9" * 19, "\u0661", "1\n", ["0", "0"]],
        "type": ["", "a,", "Task.completed", "a\0", "[a]", "a" * 300, ["a"] * 101],
        "patient": ["", "zoe@example.com", "a\0", ["p1", "p2"]],
        "limit": ["", "0", "501", "ten"],
        "wait": ["", "-1", "nan", "inf", "1e3"],
        "cursor": ["0"],
    }

    for name, values in unusable.items():
        for value in values:
            response = await api.get("/canvas-events", "consumer", **{name: value})
            assert response.status_code == 400, (name, value)
            assert response.json()["message"].startswith(name)


async def test_a_page_is_bounded_in_bytes_but_always_holds_an_event(feed, monkeypatch):
    sent = [
        (await publish(feed, resource={"id": f"t{size}", "note": "x" * size}))["webhookEventId"]
        for size in (3000, 3001, 20_000, 1)
    ]
    monkeypatch.setattr(reader, "MAX_PAGE_BYTES", 10_000)

    pages = [await read(feed)]
    for _ in range(2):
        pages.append(await read(feed, after=pages[-1]["next_cursor"]))

    assert [ids_in(page) for page in pages] == [sent[:2], sent[2:3], sent[3:]]


async def test_a_page_with_events_is_audited_or_else_is_not_sent(feed, sql):
    await publish(feed, resource=task_for("p1"))
    reads = "SELECT * FROM audit_events WHERE action = 'canvas_events.read' ORDER BY id"
    before = len(await sql.fetch(reads))

    page = await read(feed, patient="p1", type="canvas.task.*")
    await read(feed, after=page["next_cursor"])

    (row,) = (await sql.fetch(reads))[before:]
    assert (row["actor"], row["target_id"]) == ("test-consumer", "p1")
    assert json.loads(row["details"]) == {
        "after": "0",
        "through": page["next_cursor"],
        "types": "canvas.task.*",
        "events": 1,
    }
    await sql.execute(REFUSE_AUDIT)
    try:
        assert await refusal(feed) == (500, "internal_error", None)
    finally:
        await sql.execute("ALTER TABLE audit_events DROP CONSTRAINT refused")


async def test_erased_events_are_left_out_and_their_cursors_still_work(feed):
    await publish(feed, "Patient.updated", resource=ADA.resource)
    cursor = (await read(feed))["next_cursor"]
    kept = await publish_ids(feed, "Patient.updated", resource=BEN.resource)

    await erase(feed, patient=ADA.patient)

    assert ids_in(await read(feed, limit=1)) == ids_in(await read(feed, after=cursor)) == kept
    assert ids_in(await read(feed, patient=ADA.patient)) == []


async def expire_everything(bridge, sql, configure):
    async def is_relayed():
        return not await bridge.items("/outbox", status="pending")

    await eventually(is_relayed)
    await sql.execute(
        "SET LOCAL session_replication_role = replica;"
        "UPDATE canvas_events SET created_at = created_at - interval '31 days'"
    )
    configure(retention_events_days=30, retention_captures_days=30)
    await printed("retention", "run")


async def test_a_cursor_that_retention_has_passed_is_told_where_to_go_on(feed, sql, configure):
    await publish_ids(feed, "Task.created", "Task.completed")
    behind, level = [(await read(feed, limit=limit))["next_cursor"] for limit in (1, 2)]

    await expire_everything(feed, sql, configure)
    kept = await publish_ids(feed, "Task.updated")

    for cursor in ("0", behind):
        assert await refusal(feed, after=cursor) == (410, "cursor_expired", level)
    assert ids_in(await read(feed, after=level)) == ids_in(await read(feed)) == kept


async def test_retention_in_the_middle_of_a_read_is_not_taken_for_erasure(
    feed, sql, configure, monkeypatch
):
    await publish(feed)
    head, load = (await read(feed))["next_cursor"], reader.load_details

    async def load_too_late(*arguments):
        await expire_everything(feed, sql, configure)
        return await load(*arguments)

    monkeypatch.setattr(reader, "load_details", load_too_late)

    assert await refusal(feed, after="0") == (410, "cursor_expired", head)


@pytest.mark.parametrize("step", ["find_events", "load_details"])
async def test_retention_of_only_the_first_events_in_mid_read_leaves_no_silent_gap(
    feed, sql, monkeypatch, step
):
    await publish(feed)
    removed, take_step = (await read(feed))["next_cursor"], getattr(reader, step)
    old = await sql.fetchval("SELECT id FROM canvas_events")
    await publish(feed)

    async def too_late(*arguments):
        await sql.execute(cut_feed("id = $1"), old)
        await sql.execute("DELETE FROM canvas_events WHERE id = $1", old)
        return await take_step(*arguments)

    monkeypatch.setattr(reader, step, too_late)

    assert await refusal(feed, after="0") == (410, "cursor_expired", removed)


async def test_a_damaged_event_stops_the_reader_until_it_chooses_to_go_on(feed, sql, logged):
    sent = await publish_ids(feed, "Task.created", "Task.updated", "Task.completed")
    await sql.execute(
        "SET LOCAL session_replication_role = replica;"
        "UPDATE canvas_events SET envelope = envelope || 'x'::bytea"
        " WHERE detail_type = 'canvas.task.updated'"
    )

    before = await read(feed)
    status, code, past_it = await refusal(feed, after=before["next_cursor"])

    assert (ids_in(before), status, code) == (sent[:1], 500, "event_unreadable")
    assert ids_in(await read(feed, after=past_it)) == sent[2:]
    assert logged.named("feed.unreadable")


async def test_a_process_that_lacks_the_key_offers_no_way_past_the_event(feed, start_bridge):
    await publish(feed)

    keyless = await start_bridge("api", encryption_keys=generate_key())

    assert await refusal(keyless) == (503, "unavailable", None)

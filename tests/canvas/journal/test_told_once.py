"""Webhooks, replays and reconciliation, racing each other through the real service."""

import asyncio
import json
from datetime import timedelta

import pytest

from bridge.canvas.client import CanvasClient
from bridge.core.formats.times import format_time, utc_now
from tests.support.bridge import thin_webhook as thin
from tests.support.bridge import webhook


def full(event, resource, at=None):
    return webhook(event, resource=resource, timestamp=format_time(at or utc_now()))


@pytest.fixture
async def appointment(canvas, reconcile):
    start = format_time(utc_now() + timedelta(days=1))
    await reconcile("Appointment")
    return canvas.add({"resourceType": "Appointment", "status": "booked", "start": start})


@pytest.fixture
async def prescription(canvas, reconcile):
    await reconcile("MedicationRequest")
    return canvas.add({"resourceType": "MedicationRequest", "status": "active"})


async def settled(outbox, form):
    if form is thin:
        await outbox.hydrated()
    return await outbox.envelopes()


@pytest.mark.parametrize("form", [thin, full])
async def test_a_refused_activation_that_reconciliation_told_is_replayed_under_that_id(
    start_bridge, prescription, reconcile, outbox, form
):
    wrong = await start_bridge("api")
    await wrong.send_webhook(form("MedicationRequest.activated", prescription), "the real secret")
    (capture,) = await wrong.items("/canvas-webhook-events")
    await reconcile("MedicationRequest")
    mended = await start_bridge("api", "sync", canvas_webhook_secrets="the real secret")

    assert (await mended.post(f"/canvas-webhook-events/{capture['id']}/replay")).status_code == 200

    told, again = await settled(outbox, form)
    assert told["reconciled"] is True
    assert (again["webhookEventId"], again["version"]) == (told["webhookEventId"], told["version"])


@pytest.mark.parametrize("arrival", [1, -1], ids=["in order", "reversed"])
async def test_cancel_restore_cancel_ends_cancelled_however_late_the_reads(
    start_bridge, canvas, appointment, reconcile, outbox, arrival
):
    api, bodies = await start_bridge("api"), []
    canvas.change("Appointment", appointment["id"], status="cancelled")
    await reconcile("Appointment")
    for status in ("booked", "cancelled"):
        canvas.change("Appointment", appointment["id"], status=status)
        bodies.append(thin(f"Appointment.{status}", appointment))
    for body in bodies[::arrival]:
        await api.send_webhook(body)

    await start_bridge("sync")
    versions = [each["version"] for each in await settled(outbox, thin)]
    await reconcile("Appointment")

    actions = [name.partition(".")[2] for name in await outbox.names()]
    assert actions == ["cancelled*", "booked", "cancelled"]
    assert versions == sorted(set(versions))


async def test_a_page_that_was_read_before_a_webhook_ranks_below_it(
    start_bridge, canvas, appointment, reconcile, outbox, monkeypatch
):
    api, search, newer = await start_bridge("api"), CanvasClient.search, []

    async def search_while_staff_edit(*arguments):
        async for page in search(*arguments):
            moved = canvas.change("Appointment", appointment["id"], description="Newer")
            newer.append(full("Appointment.updated", moved))
            yield page

    monkeypatch.setattr(CanvasClient, "search", search_while_staff_edit)
    await reconcile("Appointment")
    await api.send_webhook(newer[0])

    page, update = await outbox.envelopes()
    assert page["version"] < update["version"]
    assert page["canvasEventTimestamp"] < update["canvasEventTimestamp"]
    assert (update["changedFields"], "late" in update) == (["description"], False)


@pytest.mark.parametrize("is_replay", [False, True])
async def test_a_late_booking_changes_nothing_that_is_remembered(
    start_bridge, canvas, appointment, reconcile, outbox, is_replay
):
    api, booking = await start_bridge("api"), full("Appointment.booked", appointment)
    first = (await api.send_webhook(booking)).json() if is_replay else None
    missed = canvas.change("Appointment", appointment["id"], status="noshow")
    await api.send_webhook(full("Appointment.no_showed", missed))
    await outbox.catch_up()

    if first:
        await api.post(f"/canvas-webhook-events/{first['webhookEventId']}/replay")
    else:
        await api.send_webhook(booking)
    report = await reconcile("Appointment")

    *_, no_show, late = await outbox.envelopes()
    assert report.published == 0
    assert (late["canvasEventName"], late["late"]) == ("Appointment.booked", True)
    assert (late["version"] < no_show["version"], late["changedFields"]) == (True, None)


@pytest.mark.parametrize("form", [thin, full])
async def test_an_activation_after_a_reconciled_cancellation_is_news(
    start_bridge, canvas, prescription, reconcile, outbox, form
):
    bridge = await start_bridge("api", "sync")
    for status in ("cancelled", "active"):
        await reconcile("MedicationRequest")
        changed = canvas.change("MedicationRequest", prescription["id"], status=status)

    receipt = (await bridge.send_webhook(form("MedicationRequest.activated", changed))).json()
    last = (await settled(outbox, form))[-1]
    await reconcile("MedicationRequest")

    assert (receipt["duplicate"], receipt["webhookEventId"]) == (False, last["webhookEventId"])
    actions = [name.partition(".")[2] for name in await outbox.names()]
    assert actions == ["activated*", "cancelled*", "activated"]


@pytest.mark.parametrize(
    ("action", "change"),
    [("updated", {"description": "New"}), ("completed", {"status": "completed"})],
)
@pytest.mark.parametrize("stale_reads", [1, 99])
async def test_a_read_of_the_state_before_the_event_is_made_again(
    start_bridge, canvas, reconcile, outbox, monkeypatch, action, change, stale_reads
):
    before = canvas.add({"resourceType": "Task", "status": "requested"})
    await reconcile("Task")
    after, read = canvas.change("Task", before["id"], **change), CanvasClient.read_with_text
    stale = [(before, json.dumps(before))] * stale_reads

    async def read_behind(*arguments):
        return stale.pop() if stale else await read(*arguments)

    monkeypatch.setattr(CanvasClient, "read_with_text", read_behind)
    await (await start_bridge("api", "sync")).send_webhook(thin(f"Task.{action}", before))
    (event,) = await settled(outbox, thin)
    await reconcile("Task")

    # If it stays stale, what is there goes out, and reconciliation brings the state alone.
    assert event["resource"] == (after if stale_reads == 1 else before)
    assert (await outbox.names())[1:] == ([] if stale_reads == 1 else ["Task.updated*"])


async def test_waiting_events_of_one_resource_share_one_read(start_bridge, canvas, outbox):
    api, task = await start_bridge("api"), canvas.add({"resourceType": "Task"})
    await asyncio.gather(*(api.send_webhook(thin("Task.updated", task)) for _ in range(20)))

    await start_bridge("sync")
    events = await settled(outbox, thin)

    assert len({each["webhookEventId"] for each in events}) == 20
    assert sum(task["id"] in request.path for request in canvas.requests) == 1


async def test_the_events_of_a_large_resource_are_not_all_held_at_once(
    start_bridge, canvas, outbox, sql
):
    api = await start_bridge("api")
    task = canvas.add({"resourceType": "Task", "description": "x" * 2**20})
    sent = [(await api.send_webhook(thin("Task.updated", task))).json() for _ in range(4)]

    await start_bridge("sync")
    events = await settled(outbox, thin)

    assert [e["webhookEventId"] for e in events] == [each["webhookEventId"] for each in sent]
    assert await sql.fetchval("SELECT count(DISTINCT created_at) FROM canvas_events") == 4
    assert sum(task["id"] in request.path for request in canvas.requests) == 1


async def test_the_four_members_reach_the_bus_also_when_the_resource_cannot(bridge, subscriber):
    task = {"id": "t-1", "for": {"reference": "Patient/p1"}}
    await bridge.send_webhook(full("Task.updated", task))
    await bridge.send_webhook(full("Task.updated", task | {"description": "x" * 300_000}))
    hour_ago = utc_now() - timedelta(hours=1)
    await bridge.send_webhook(full("Task.created", task | {"note": "x" * 300_000}, hour_ago))

    details = [event["detail"] for event in await subscriber.events(3)]

    late, first, large = sorted(details, key=lambda detail: detail["version"])
    assert [each["patientId"] for each in details] == ["p1"] * 3
    assert [each["changedFields"] for each in (late, first, large)] == [None, None, ["description"]]
    assert [each.get("late") for each in (late, first, large)] == [True, None, None]
    assert ["resourceUrl" in each for each in (late, first, large)] == [True, False, True]


async def test_a_timestamp_from_the_future_makes_no_later_event_late(start_bridge, outbox):
    api = await start_bridge("api")
    for note, at in enumerate([utc_now() + timedelta(days=36_500), None]):
        await api.send_webhook(full("Task.updated", {"id": "t-1", "note": note}, at))

    assert [each.get("late") for each in await outbox.envelopes()] == [None, None]


async def test_a_change_that_reconciliation_saw_and_did_not_tell_is_told_by_its_webhook(
    start_bridge, canvas, reconcile, outbox
):
    await reconcile("MedicationDispense")
    dispense = canvas.add({"resourceType": "MedicationDispense", "status": "completed"})
    await reconcile("MedicationDispense")
    changed = canvas.change("MedicationDispense", dispense["id"], note=[{"text": "Half"}])
    await reconcile("MedicationDispense")

    await (await start_bridge("api")).send_webhook(full("MedicationDispense.updated", changed))

    assert await outbox.names() == ["MedicationDispense.completed*", "MedicationDispense.updated"]

"""Thin events: acknowledged at once, and published with the resource as Canvas has it."""

import asyncio

import pytest

from bridge.core.formats import jsontext
from bridge.local.canvas.faults import SimulatedFault
from bridge.local.canvas.samples import sample_patient
from tests.support.bridge import webhook
from tests.support.waiting import eventually


def thin(event, resource_id, **members):
    return webhook(event, resource=None, resourceId=resource_id, **members)


@pytest.fixture
async def hydrating(start_bridge):
    return await start_bridge("api", "sync")


@pytest.fixture
def task(canvas):
    return canvas.add({"resourceType": "Task", "status": "completed"})


async def job(bridge, status):
    (row,) = await eventually(lambda: bridge.items("/jobs", kind="canvas.hydration", status=status))
    return row


async def test_a_thin_event_reaches_the_bus_in_full(bridge, canvas, subscriber, store):
    patient = canvas.add(sample_patient())

    receipt = (await bridge.send_webhook(thin("Patient.updated", patient["id"]))).json()

    (event,) = await subscriber.events(1)
    assert event["detail-type"] == "canvas.patient.updated"
    assert event["detail"]["webhookEventId"] == receipt["webhookEventId"]
    assert event["detail"]["canvasEventTimestamp"] == "2026-03-01T09:30:00Z"
    assert "reconciled" not in event["detail"]
    assert (await store.payloads())[0].endswith(f'"resource":{jsontext.dumps(patient)}}}')
    (capture,) = await bridge.items("/canvas-webhook-events")
    done = (await bridge.get(f"/jobs/{capture['dispatched_outbox_id']}")).json()
    assert (done["status"], done["target_id"]) == ("done", patient["id"])
    row = (await bridge.get(f"/outbox/{capture['dispatched_outbox_id']}")).json()
    assert row["correlation_id"] == capture["correlation_id"]


async def test_copies_make_one_job_and_no_event_before_it_has_run(api, store, task):
    body = thin("Task.completed", task["id"])

    await asyncio.gather(*(api.send_webhook(body) for _ in range(10)))

    assert len(await api.items("/jobs", kind="canvas.hydration")) == 1
    assert await store.envelopes() == []


async def test_a_deletion_is_published_without_a_read(api, store):
    await api.send_webhook(thin("Consent.deleted", "c-1"))

    assert [envelope["resource"] for envelope in await store.envelopes()] == [None]
    assert await api.items("/jobs", kind="canvas.hydration") == []


async def test_a_lasting_404_is_parked_until_an_operator_retries(hydrating, canvas, store):
    await hydrating.send_webhook(thin("Task.created", "t-1"))

    parked = await job(hydrating, "parked")
    assert parked["attempts"] == 4
    assert "404" in parked["last_error"]
    assert await store.envelopes() == []

    late = canvas.add({"resourceType": "Task", "id": "t-1"})
    await hydrating.post(f"/jobs/{parked['id']}/retry")
    assert [each["resource"] for each in await eventually(store.envelopes)] == [late]


@pytest.mark.parametrize("status", [503, 429])
async def test_an_absent_canvas_delays_only_thin_events_and_costs_no_attempt(
    start_bridge, canvas, store, task, logged, status
):
    bridge = await start_bridge("api", "sync", max_attempts=1)
    canvas.fail(SimulatedFault(status=status, times=None))

    await bridge.send_webhook(thin("Task.completed", task["id"]))
    await eventually(lambda: logged.named("job.retrying"))
    await bridge.send_webhook(webhook("Patient.updated"))
    assert [each["resourceType"] for each in await store.envelopes()] == ["Patient"]

    canvas.recover()
    await job(bridge, "done")
    assert task in [each["resource"] for each in await store.envelopes()]


async def test_a_refusal_is_reported_and_parked(hydrating, canvas, task, logged):
    canvas.fail(SimulatedFault(status=403, path="/Task", times=None))

    await hydrating.send_webhook(thin("Task.completed", task["id"]))

    assert "403" in (await job(hydrating, "parked"))["last_error"]
    assert logged.named("canvas.auth_failed")


async def test_an_id_that_could_change_the_path_is_never_sent(hydrating, canvas):
    await hydrating.send_webhook(thin("Task.completed", ".."))

    assert "Canvas id" in (await job(hydrating, "parked"))["last_error"]
    assert canvas.requests == []


async def test_a_replay_reads_again_and_keeps_the_id(hydrating, canvas, store, task):
    first = (await hydrating.send_webhook(thin("Task.completed", task["id"]))).json()
    await job(hydrating, "done")
    edited = canvas.change("Task", task["id"], description="Call back")

    await hydrating.post(f"/canvas-webhook-events/{first['webhookEventId']}/replay")

    await eventually(lambda: has(store, 2))
    assert await store.published_ids() == [first["webhookEventId"]] * 2
    assert (await store.envelopes())[1]["resource"] == edited


async def has(store, count):
    return len(await store.envelopes()) == count


async def test_a_read_that_another_state_overtakes_is_made_again(hydrating, canvas, store, task):
    canvas.fail(SimulatedFault(hang=True, path="/Task"))
    await hydrating.send_webhook(thin("Task.completed", task["id"]))
    await eventually(lambda: any(task["id"] in request.path for request in canvas.requests))

    await hydrating.send_webhook(webhook("Task.updated", resource=task | {"description": "New"}))
    await store.catch_up()
    canvas.recover()

    assert (await job(hydrating, "done"))["attempts"] == 2


async def test_jobs_are_claimed_ahead_but_read_no_more_at_once_than_allowed(
    start_bridge, canvas, store, sql
):
    bridge = await start_bridge("api", "sync", canvas_hydration_concurrency=1)
    tasks = [canvas.add({"resourceType": "Task", "status": "completed"}) for _ in range(3)]
    canvas.fail(SimulatedFault(hang=True, path="/Task", times=None))

    def reads():
        return [each for each in canvas.requests if each.path.startswith("/Task/")]

    for each in tasks:
        await bridge.send_webhook(thin("Task.completed", each["id"]))
    await eventually(lambda: sql.fetchval("SELECT count(lease_token) = 3 FROM jobs"))
    await eventually(reads)
    assert len(reads()) == 1

    canvas.recover()
    await eventually(lambda: has(store, 3))
    assert len(reads()) == 3


@pytest.mark.parametrize("value", ["Fictionwell " * 30_000, 2**70], ids=["long", "huge integer"])
async def test_what_the_bus_cannot_carry_is_served_by_url(
    hydrating, canvas, store, sql, core, value
):
    task = canvas.add({"resourceType": "Task", "for": {"reference": "Patient/p1"}, "x": value})

    await hydrating.send_webhook(thin("Task.updated", task["id"]))

    (envelope,) = await eventually(store.envelopes)
    assert "resource" not in envelope
    assert (await hydrating.get(envelope["resourceUrl"], "service")).json()["x"] == value
    (kept,) = await sql.fetch("SELECT * FROM canvas_events")
    assert b"Patient/p1" not in kept["resource"]
    assert [subject.hex for subject in kept["subjects"]] == [core.hasher.patient("p1")]
    assert await store.audited() == [("test-service", "canvas_resource.read", str(kept["id"]))]
    assert (await hydrating.get("/canvas-resources/no-id", "service")).status_code == 404


async def test_a_heartbeat_is_captured_and_never_published(api, store):
    body = webhook("Plugin.heartbeat", resource=None)

    signed, forged = await api.send_webhook(body), await api.send_webhook(body, "another secret")
    replay = await api.post(f"/canvas-webhook-events/{signed.json()['webhookEventId']}/replay")

    assert [reply.status_code for reply in (signed, forged, replay)] == [200, 401, 409]
    assert await store.outcomes() == ["heartbeat", "bad_signature"]
    assert await store.envelopes() == await api.items("/jobs", kind="canvas.hydration") == []

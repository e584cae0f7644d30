"""The whole way there and back, through every part."""

import asyncio
import base64
import subprocess

from bridge.local.canvas import sample_patient
from tests.support.bridge import WEBHOOK_SECRET, webhook
from tests.support.waiting import eventually


async def test_a_signed_webhook_reaches_a_subscriber(bridge, subscriber):
    resource = {"resourceType": "MedicationRequest", "id": "rx-1", "status": "active"}

    response = await bridge.send_webhook(webhook("MedicationRequest.activated", resource=resource))

    assert response.status_code == 200
    (event,) = await subscriber.events(1)
    assert event["detail-type"] == "canvas.medication_request.activated"
    assert event["detail"]["webhookEventId"] == response.json()["webhookEventId"]
    assert event["detail"]["resource"] == resource


async def test_archiving_changes_active_alone_and_its_echo_does_not_loop(
    bridge, canvas, subscriber, sync_queue
):
    canvas.webhook_url, canvas.webhook_secret = f"{bridge.url}/webhooks/canvas", WEBHOOK_SECRET
    before = canvas.add(sample_patient())

    await bridge.emit("patient.archived", canvasPatientId=before["id"])

    await bridge.attempt(status="succeeded")
    assert canvas.get("Patient", before["id"]) == before | {"active": False}
    (echo,) = await subscriber.events(1)
    assert echo["detail-type"] == "canvas.patient.updated"
    await eventually(sync_queue.is_empty)
    assert len(await bridge.items("/canvas-sync-attempts")) == 1
    assert len(canvas.writes) == 1


async def test_a_patients_name_is_in_no_log_reply_or_dump(
    spawn_bridge, canvas, subscriber, sync_queue, postgres
):
    name = "Quixotewood"
    bridge = await spawn_bridge(log_level="debug")
    canvas.webhook_url, canvas.webhook_secret = f"{bridge.url}/webhooks/canvas", WEBHOOK_SECRET
    patient = canvas.add(sample_patient(name=[{"use": "official", "family": name, "given": ["A"]}]))
    body = webhook("Patient.updated", id=name, resource=patient)
    future = {"canvasPatientId": name + " A", "occurredAt": name}

    replies = [
        await bridge.send_webhook(body, headers={"X-Note": name}),
        await bridge.send_webhook(body, secret="wrong"),
        await bridge.send_webhook(body[:-5]),
        await bridge.send_webhook(webhook(timestamp=name)),
        await bridge.post("/events", json={"type": "patient.archived", "detail": future}),
        await bridge.get("/canvas-webhook-events", outcome=name),
    ]
    await bridge.emit("patient.archived", canvasPatientId=patient["id"], reason=name)
    await sync_queue.send(f"not JSON about {name}")
    await bridge.attempt(status="succeeded")
    await bridge.attempt(status="failed")
    assert name in str(await subscriber.events(2))
    for path in ("/canvas-webhook-events", "/canvas-sync-attempts", "/outbox", "/audit-events"):
        replies.append(await bridge.get(path))

    assert [reply.status_code for reply in replies] == [200, 401, 400, 400, 422, 400, *[200] * 4]
    dump = await asyncio.to_thread(
        subprocess.check_output, [postgres.binary("pg_dump"), postgres.url], text=True
    )
    log = bridge.log_file.read_text()
    assert patient["id"] in dump
    assert "canvas.sync.succeeded" in log
    in_base64 = [base64.b64encode(name[i : i + 9].encode()).decode() for i in range(3)]
    for text in (dump, log, *(reply.text for reply in replies)):
        for spelling in (name, name.encode().hex(), *in_base64):
            assert spelling not in text

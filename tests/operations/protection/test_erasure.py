"""What erasure follows, ends, spares and refuses."""

import asyncio
import json

import pytest

from bridge.canvas.writes import rows
from tests.support import whatsapp
from tests.support.bridge import webhook
from tests.support.event_webhooks import subscribe
from tests.support.people import ADA, BEN, erase, invoke, mentions, printed, send_patient
from tests.support.waiting import eventually


async def statuses(sql, table):
    return [row[0] for row in await sql.fetch(f"SELECT status FROM {table} ORDER BY id")]


async def test_pending_work_ends_and_a_lead_on_the_queue_does_not_reappear(
    api, start_bridge, desk, core, sql, logged
):
    await desk.submit(ADA.answers)
    await desk.leads.relay.tick()
    await send_patient(api, ADA)
    await api.send_webhook(webhook("Patient.updated", resource=None, resourceId=ADA.patient))

    done = await erase(api, **ADA.identifiers)
    await start_bridge("relay", "leads")
    await eventually((await desk.queue()).is_empty)

    assert done["ended"] == {"jobs": 1, "captures": 1, "leads": 1}
    assert await statuses(sql, "outbox") == ["published", "erased"]
    assert await statuses(sql, "jobs") == ["done"]
    assert await statuses(sql, "lead_submissions") == ["erased"]
    assert await api.items("/leads") == []
    assert await (await desk.queue("-dlq")).is_empty()
    assert [line for line in logged.lines if line["level"] == "error"] == []


async def test_an_erased_write_back_ends_quietly_even_if_it_is_tried_again(bridge, sql, logged):
    await bridge.emit("patient.archived", canvasPatientId=ADA.patient)
    failed = await bridge.attempt(status="failed")
    assert (await bridge.get("/overview")).json()["needs_attention"]
    logged.lines.clear()

    assert (await erase(bridge, patient=ADA.patient))["ended"]["sync"] == 1
    assert not (await bridge.get("/overview")).json()["needs_attention"]
    await rows.reopen(sql, failed["id"])

    assert (await bridge.attempt(status="abandoned"))["resolution"] == "erased"
    assert [line for line in logged.lines if line["level"] == "error"] == []


async def test_an_email_reaches_all_of_its_lead_but_no_other_lead_with_that_phone(
    receiver, start_bridge, desk, core, sql
):
    bridge = await start_bridge("api", "relay", "leads", "outbound")
    await subscribe(bridge, receiver.url(), full_event=True)
    for answers, identity in (
        (ADA.answers, "ada"),
        (ADA.answers | {"email": ""}, "ada"),
        (BEN.answers | {"phone": ADA.phone}, "ben"),
    ):
        await desk.reaches(await desk.submit(answers, identity=identity), "stored")
    await receiver.received(3)
    of_ben = await mentions(core, BEN.name)
    await desk.submit(ADA.answers | {"email": "", "message": "In flight"}, identity="ada")

    await erase(bridge, email=ADA.email.upper())

    assert (await mentions(core, ADA.name)).keys() <= {"webhook_payloads"}  # From the bus, later.
    assert await mentions(core, "veneers") == of_ben == await mentions(core, BEN.name)
    assert of_ben == {"outbox_payloads": 2, "webhook_payloads": 1, "leads": 1}


async def test_erasing_an_emergency_contact_leaves_the_lead_that_names_them(
    start_bridge, desk, core
):
    bridge = await start_bridge("api", "relay", "leads")
    answers = BEN.answers | {"emergency_contact_phone": ADA.phone}
    await desk.reaches(await desk.submit(answers), "stored")

    done = await erase(bridge, phone=ADA.phone)

    assert done["removed"]["leads"] == 0
    assert await mentions(core, ADA.phone) == {"leads": 1}


async def test_a_phone_reaches_both_sides_of_a_direct_chat_and_its_own_part_of_a_group(api, core):
    hidden, own = {"platform_id": "7@lid"}, {"sender_phone": ADA.phone}
    sent = [
        ADA.says("question", **hidden, **own, observed_at="2026-03-01T09:00:00Z"),
        ADA.says("answer", **hidden, is_outgoing=True, observed_at="2026-03-01T09:01:00Z"),
        whatsapp.message(ADA.name, **own, chat_type="group"),
        whatsapp.message(BEN.name, sender_phone=BEN.phone, chat_type="group"),
    ]
    await whatsapp.send(api, *sent)

    await erase(api, phone="(202) 555-0141")

    assert "created" not in await whatsapp.outcomes(api, *sent)
    assert await mentions(core, ADA.name) == {}
    assert await mentions(core, BEN.name) == {"whatsapp_messages": 1, "outbox_payloads": 1}


async def test_a_hold_refuses_its_person_and_keeps_the_rows_shared_with_them(api, desk, core):
    await send_patient(api, ADA, link=[{"other": {"reference": f"Patient/{BEN.patient}"}}])
    await api.post("/outbox/tick")
    await desk.submit(BEN.answers)
    wanted = {"patient": BEN.patient, "phone": BEN.phone, "reference": "case-14"}
    hold = (await api.post("/legal-holds", json=wanted)).json()

    for named in ({"patient": BEN.patient}, {"email": BEN.email}):
        refused = await api.post("/erasures", json=named)
        assert (refused.status_code, hold["id"] in refused.text) == (409, True)
    assert (await erase(api, patient=ADA.patient))["held"] == {"captures": 1, "events": 1}
    assert await api.items("/legal-holds") == [hold]
    assert BEN.patient not in json.dumps([hold, await api.items("/audit-events")])

    assert (await api.post(f"/legal-holds/{hold['id']}/release")).json()["released_at"]
    await erase(api, patient=ADA.patient)
    assert await mentions(core, ADA.name) == {}


async def test_what_names_nobody_clearly_is_refused_without_being_quoted(api):
    for body in (
        {},
        {"email": "hunter2"},
        {"email": f"hunter2 <{ADA.email}>"},
        {"phone": "2025550141 hunter2"},
        {"patient": " "},
        {"patient": "hunter2" * 100},
        {"patient": "hunter2", "dryRun": True},
        {"patient": "hunter2", "dry_run": "yes"},
    ):
        response = await api.post("/erasures", json=body)
        assert (response.status_code, "hunter2" in response.text) == (422, False), body
    assert (await api.post("/erasures?dry_run=true", json=ADA.identifiers)).status_code == 400


@pytest.mark.parametrize("blank", ["", "\n"])
async def test_a_blank_on_standard_input_is_refused(blank):
    result = await invoke("erase", "--email", "-", input=blank)

    assert "email: must be a bare email address" in str(result.exception)


async def test_the_commands_hold_release_and_erase(api, core):
    await send_patient(api, ADA)
    await api.post("/outbox/tick")
    by_input = {"input": f"{ADA.patient}\n"}

    hold = await printed("hold", "add", "--patient", "-", "--reference", "case-14", **by_input)
    assert (await printed("hold", "list"))["items"] == [hold]
    assert hold["id"] in str((await invoke("erase", "--patient", ADA.patient)).exception)
    assert "released" in (await invoke("hold", "release", hold["id"])).stdout
    assert (await invoke("erase", "--patient", "a", "--patient", "b")).exit_code == 2
    planned = await invoke("erase", "--patient", ADA.patient, "--dry-run")
    done = await printed("erase", "--patient", "-", **by_input)

    assert "Would remove: captures 1, events 1" in planned.stdout
    assert "backups" in planned.stdout
    assert (done["removed"]["captures"], await mentions(core, ADA.name)) == (1, {})


async def test_erasure_gives_way_to_a_writer_that_locks_its_rows_in_another_order(api, core, sql):
    for _ in range(2):
        await api.send_webhook(webhook("Patient.updated", resource=None, resourceId=ADA.patient))
    first, second = [row[0] for row in await sql.fetch("SELECT id FROM jobs ORDER BY id")]
    lock = "SELECT FROM jobs WHERE id = $1 FOR UPDATE"
    waiting = "SELECT FROM pg_stat_activity WHERE $1 = ANY (pg_blocking_pids(pid))"

    # As the journal does, when it puts back the later job and then finishes the earlier.
    async with core.database.transaction() as journal:
        await journal.execute(lock, second)
        erasing = asyncio.create_task(erase(api, patient=ADA.patient))
        await eventually(lambda: sql.fetch(waiting, journal.get_server_pid()))
        await journal.execute(lock, first)

    done = await erasing
    assert (done["removed"]["jobs"], done["ended"]["jobs"]) == (2, 2)

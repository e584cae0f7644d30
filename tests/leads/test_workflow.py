"""From the queue to a stored lead, its event and the admin API."""

import asyncio
import json
from datetime import UTC, datetime

import pytest

from bridge.leads.workflow.contracts import LeadSubmitted
from tests.support.lead_workflow import ZOE, Desk
from tests.support.people import printed
from tests.support.queues import Queue
from tests.support.waiting import eventually


@pytest.fixture
def desk(core, aws, sql):
    return Desk(core, aws, sql)


async def test_a_submission_becomes_one_lead_and_one_event_however_often_it_is_delivered(
    desk, start_bridge, aws, sql, core, logged
):
    engagement = await Queue.subscribed(aws, {"source": ["leads"]})
    page_url = "https://calm.example/?utm_source=url&utm_campaign=spring+sale"
    receipt = await desk.submit({"utm_source": "form"}, event_id="e-1", page_url=page_url)
    queue = await desk.queue()
    for _ in range(8):
        await queue.send({"payload_v": 1, "submission_id": receipt.submission_id})

    bridge = await start_bridge("api", "relay", "leads")
    (event,) = await engagement.events(1)
    await eventually(queue.is_empty)

    (lead,) = await bridge.items("/leads")
    assert lead.items() >= (ZOE | {"event_id": "e-1", "lead_id": lead["id"]}).items()
    assert lead["utm"] == {"source": "form", "campaign": "spring sale"}
    assert lead["place"]["phone"]["country"] == "US"
    assert (event["source"], event["detail-type"]) == ("leads", "lead.submitted")
    detail = LeadSubmitted.model_validate(event["detail"])
    assert (detail.lead_id, detail.kind, detail.applied) == (lead["id"], "new", True)
    assert (detail.payload.lead.email, detail.enrichment.utm) == (ZOE["email"], lead["utm"])
    assert await desk.announcements() == 1
    submission = await desk.reaches(receipt, "stored")
    assert (submission["content"], submission["lead_id"]) == (None, lead["id"])
    row = await sql.fetchrow("SELECT * FROM leads")
    people = {core.hasher.email(ZOE["email"]), core.hasher.phone(ZOE["phone"])}
    assert {subject.hex for subject in row["subjects"]} == people
    assert "quillfeather" not in (str(dict(row)) + json.dumps(logged.lines)).lower()


async def test_edits_and_follow_ups_stored_at_once_all_land_on_their_leads(desk, start_bridge):
    versions = [
        {"answers": {"message": f"v{day}"}, "submitted_at": datetime(2026, 3, day, tzinfo=UTC)}
        for day in (2, 5, 1, 4, 3)
    ]
    receipts = [await desk.submit(identity="form-7", **version) for version in versions]
    first = await desk.submit(tenant="metro", terms={"allots_lead_id": True})
    follows = {"tenant": "metro", "terms": {"follows_lead_id": first.lead_id}}
    for n, message in enumerate(["Evenings", "Evenings", ZOE["message"], "Or Fridays"]):
        receipts.append(await desk.submit({"message": message}, repeat_key=str(n), **follows))

    bridge = await start_bridge("api", "relay", "leads")
    for receipt in (first, *receipts):
        await desk.reaches(receipt, "stored")

    (edited,) = await bridge.items("/leads", tenant="calm")
    (followed,) = await bridge.items("/leads", tenant="metro")
    assert edited["message"] == "v5"
    assert (followed["id"], followed["message"]) == (first.lead_id, ZOE["message"])
    assert sorted(followed["further_messages"]) == ["Evenings", "Or Fridays"]
    assert await desk.announcements() == 10


async def test_leads_are_filtered_paged_and_audited(desk, start_bridge, sql):
    await sql.execute("SELECT setval('leads_id_seq', greatest(nextval('leads_id_seq'), 3e9::int8))")
    bridge = await start_bridge("api", "relay", "leads")
    event_ids = ["e-1", None, "zoe's form #2"]
    for event_id in event_ids:
        await desk.reaches(await desk.submit(event_id=event_id, repeat_key=str(event_id)), "stored")

    first = (await bridge.get("/leads", limit=2)).json()
    rest = (await bridge.get("/leads", limit=2, cursor=first["next_cursor"])).json()
    *_, oldest = listed = first["items"] + rest["items"]
    assert [lead["event_id"] for lead in listed] == event_ids[::-1]
    assert await sql.fetchval("SELECT array_agg(event_id) FROM leads WHERE event_id > ''") == [
        "e-1"
    ]
    assert (await bridge.get(f"/leads/{oldest['id']}")).json() == oldest
    audited = await sql.fetch("SELECT action, target_id, details FROM audit_events ORDER BY id")
    assert [(action, target, json.loads(details)) for action, target, details in audited][1:] == [
        ("lead.list", None, {"lead_ids": str(oldest["id"])}),
        ("lead.read", str(oldest["id"]), {}),
    ]
    assert await bridge.items("/leads", event_id="e-1", provider="generic") == [oldest]
    assert await bridge.items("/leads", provider="wix") == []
    missing = await asyncio.gather(*(bridge.get(f"/leads/{i}") for i in (0, "x", "²", "9" * 19)))
    assert {response.status_code for response in missing} == {404}

    await sql.execute("UPDATE leads SET content = content || 'x' WHERE event_id = 'e-1'")
    faults = [lead["unreadable"] for lead in await bridge.items("/leads")]
    assert faults == [None, None, "stored data failed its integrity check"]


async def test_a_restore_queues_a_waiting_lead_again_and_gives_out_no_id_twice(
    desk, start_bridge, sql
):
    receipt = await desk.submit()
    await desk.leads.relay.tick()
    queue = await desk.queue()
    await queue.events(1)  # Taken off the queue after the backup.

    await printed("restored")
    await start_bridge("relay", "leads")

    assert (await desk.reaches(receipt, "stored"))["lead_id"] > 10_000_000


@pytest.mark.parametrize("last_id", [5, 10**9], ids=["never restored", "restored before"])
async def test_a_second_restore_of_one_backup_skips_the_ids_given_since_the_first(
    environment, sql, last_id
):
    async def next_id_after_a_restore():
        await sql.execute("SELECT setval('leads_id_seq', $1)", last_id)  # As in the backup.
        await printed("restored")
        return await sql.fetchval("SELECT nextval('leads_id_seq')")

    first = await next_id_after_a_restore()

    async def is_skipped():
        return await next_id_after_a_restore() > first

    await eventually(is_skipped)

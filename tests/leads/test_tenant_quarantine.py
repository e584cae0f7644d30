"""Submissions that give no lead at first: fetched from their provider, or held and re-run."""

import asyncio
import json

import pytest
from starlette.responses import JSONResponse
from starlette.routing import Route, Router

from tests.support.leads import add_tenant, deliver, leads_of
from tests.support.serving import listener, serving
from tests.support.waiting import eventually

ROLES = ("api", "relay", "leads")
PAGE, PAGE_TOKEN = "1001", "the-page-token"


@pytest.fixture
async def graph(configure):
    """Meta's Graph API, as the list of the ids that it was asked for."""
    asked = []

    async def lead(request):
        lead_id = request.path_params["path"].rpartition("/")[2]
        asked.append(lead_id)
        if request.headers.get("authorization") != f"Bearer {PAGE_TOKEN}":
            return JSONResponse({"error": {"code": 190}}, 400)
        answers = [{"name": "email", "values": [f"lead{lead_id}@example.com"]}]
        return JSONResponse({"id": lead_id, "field_data": answers})

    sock, url = listener()
    configure(meta_graph_url=url)
    async with serving(Router([Route("/{path:path}", lead)]), sock):
        yield asked


def leadgen(*pages_and_ids):
    changes = [
        {"field": "leadgen", "value": {"page_id": page, "leadgen_id": str(lead_id)}}
        for page, lead_id in pages_and_ids
    ]
    return json.dumps({"object": "page", "entry": [{"id": PAGE, "changes": changes}]}).encode()


async def held(bridge, hook):
    filters = {"role": "support", "tenant": hook.tenant, "status": "quarantined"}
    return await eventually(lambda: bridge.items("/lead-submissions", **filters))


async def test_a_body_without_a_lead_is_held_and_rerun_once_the_map_is_fixed(start_bridge, core):
    bridge = await start_bridge(*ROLES)
    hook, other = await add_tenant(core), await add_tenant(core)
    bodies = [json.dumps({"emergency_phone": f"20255501{n:02}"}).encode() for n in range(55)]
    replies = await asyncio.gather(*(deliver(bridge, hook, body) for body in [*bodies, b"{"]))
    await deliver(bridge, other, bodies[0])
    assert {reply.status_code for reply in replies} == {202}
    assert len(await held(bridge, hook)) == 56

    correlation_id = replies[0].json()["correlation_id"]
    (row,) = await bridge.items("/lead-submissions", correlation_id=correlation_id)
    path = f"/lead-submissions/{row['id']}"
    assert "phone" in row["reason"]
    (answer,) = (await bridge.get(f"{path}/answers")).json()["answers"]
    assert (answer["key"], answer["value"]) == ("emergency_phone", "2025550100")
    assert (await bridge.post(f"{path}/rerun")).json()["status"] == "quarantined"

    await bridge.request(
        "PATCH", f"/tenants/{hook.tenant}", json={"field_map": {"phone": "emergency_phone"}}
    )
    assert (await bridge.post(f"{path}/rerun")).json()["reason"] is None
    assert (await leads_of(bridge, hook, 1))[0]["phone"] == "+12025550100"
    assert (await bridge.post(f"{path}/rerun")).status_code == 409
    assert (await bridge.get(f"{path}/answers")).status_code == 409
    rest = await bridge.post(f"/tenants/{hook.tenant}/rerun")

    assert rest.json() == {"queued": 54, "fetching": 0, "quarantined": 1}
    assert len(await held(bridge, other)) == 1
    actions = [e["action"] for e in await bridge.items("/audit-events", actor="test-superadmin")]
    assert {"lead.read_answers", "lead.rerun", "tenant.change", "tenant.rerun"} <= set(actions)


async def test_only_the_tenants_own_page_is_fetched(graph, start_bridge, core):
    bridge = await start_bridge(*ROLES)
    hook = await add_tenant(core, "meta", account_id=PAGE, api_token=PAGE_TOKEN)

    assert (await deliver(bridge, hook, leadgen((PAGE, 1), ("2002", 2)))).status_code == 200

    (lead,), (foreign,) = await leads_of(bridge, hook, 1), await held(bridge, hook)
    assert (lead["email"], lead["event_id"]) == ("lead1@example.com", "1")
    assert "not from this tenant's page" in foreign["reason"]
    assert graph == ["1"]


async def test_a_fetch_that_lacks_something_says_what_and_resumes(graph, start_bridge, core):
    bridge = await start_bridge(*ROLES)
    hook = await add_tenant(core, "meta")

    async def supply(**options):
        await add_tenant(core, "meta", hook.tenant, **options)
        assert (await bridge.post(f"/tenants/{hook.tenant}/rerun")).json()["fetching"] == 1

    await deliver(bridge, hook, leadgen((PAGE, 1)))
    assert "--account-id" in (await held(bridge, hook))[0]["reason"]
    await supply(account_id=PAGE)
    assert "--api-token" in (await held(bridge, hook))[0]["reason"]
    assert graph == []
    await supply(api_token="an-expired-token")
    await eventually(lambda: bridge.items("/jobs", status="parked"))
    await supply(api_token=PAGE_TOKEN)

    assert (await leads_of(bridge, hook, 1))[0]["email"] == "lead1@example.com"


async def test_full_batches_are_stored_before_the_reply_and_crowd_nobody_out(
    start_bridge, core, sql
):
    bridge = await start_bridge("api", max_waiting_requests=150)
    hook = await add_tenant(core, "meta")
    batches = [leadgen(*((PAGE, start + n) for n in range(1000))) for start in (1, 501)]

    replies = await asyncio.gather(*(deliver(bridge, hook, batch) for batch in batches))

    assert [reply.status_code for reply in replies] == [200, 200]
    assert await sql.fetchval("SELECT count(*) FROM jobs") == 1500
    too_many = leadgen(*((PAGE, n + 1) for n in range(1001)))
    assert (await deliver(bridge, hook, too_many)).status_code == 200
    assert "at most 1000" in (await held(bridge, hook))[0]["reason"]

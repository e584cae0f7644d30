"""What the API-key endpoints store, and what they answer."""

import asyncio
import re

from bridge.leads.sealing import open_envelope
from bridge.local.ports import free_port
from tests.support.api_keys import CAPTURE, FORMS, ZOE, create_key, outcome, submit
from tests.support.waiting import eventually


async def envelopes(bridge, sql, condition="true"):
    query = f"SELECT id::text, content FROM lead_submissions WHERE {condition} ORDER BY id"
    return [open_envelope(bridge.service.core, *row) for row in await sql.fetch(query)]


async def test_a_form_becomes_the_lead_that_the_reply_named(start_bridge, sql, logged):
    bridge = await start_bridge("api", "relay", "leads")
    key = await create_key(bridge, tenant="calm")

    response = await submit(bridge, key, {"form_id": "contact", "fields": ZOE}, FORMS)

    (lead,) = await eventually(lambda: bridge.items("/leads", tenant="calm"))
    assert (lead["first_name"], lead["email"]) == ("Zoe", "zoe@example.com")
    reply = response.json()
    assert re.fullmatch(r"[0-9a-f]{16}\.\.\.", reply.pop("idempotency_key"))
    assert reply == {
        "success": True,
        "lead_id": lead["id"],
        "message": "Form submitted successfully",
        "deduplicated": False,
    }
    stored = await sql.fetch(
        "SELECT k::text FROM api_keys k UNION SELECT a::text FROM audit_events a"
    )
    assert not re.search(f"{key['key'][4:]}|zoe", str([*map(tuple, stored), logged.lines]), re.I)


async def test_a_repeat_has_the_same_operation_tenant_person_and_form_within_a_day(
    start_bridge, sql
):
    bridge = await start_bridge("api")
    key, sibling = await create_key(bridge), await create_key(bridge)
    foreign = await create_key(bridge, tenant="metro")

    copies = await asyncio.gather(*(submit(bridge, key) for _ in range(50)))
    copies += [
        await submit(bridge, sibling, {"email": " ZOE@Example.com", "name": "Another Name"}),
        await submit(bridge, key, path=CAPTURE.replace("/api", "/api/v1")),
    ]
    others = [
        await submit(bridge, foreign),
        await submit(bridge, key, {"fields": ZOE}, FORMS),
        await submit(bridge, key, ZOE | {"form_id": 7}),
        await submit(bridge, key, ZOE | {"source": "newsletter"}),
        await submit(bridge, key, {"email": "yan@example.com"}),
        await submit(bridge, key, {"phone": "+12025550124"}),
        await submit(bridge, key, {"phone": "+12025550123"}),
    ]
    same_phone = await submit(bridge, key, {"phone": "(202) 555-0123"})
    await sql.execute("UPDATE lead_claims SET expires_at = expires_at - interval '1439 minutes'")
    copies.append(await submit(bridge, key))
    await sql.execute("UPDATE lead_claims SET expires_at = expires_at - interval '1 minute'")
    next_day = await submit(bridge, key)

    assert sorted(r.json()["deduplicated"] for r in copies) == [False] + [True] * 52
    assert len({(r.json()["lead_id"], r.json()["idempotency_key"]) for r in copies}) == 1
    assert len({r.json()["lead_id"] for r in (copies[0], *others, next_day)}) == 9
    assert len({r.json()["idempotency_key"] for r in (copies[0], *others)}) == 8
    assert same_phone.json() == others[-1].json() | {"deduplicated": True}


async def test_a_repeats_new_message_is_stored_once_before_the_reply(start_bridge, sql):
    bridge = await start_bridge("api")
    key = await create_key(bridge)
    first = await submit(bridge, key, ZOE | {"message": "Call me"})

    for message in ("Call me", "After five", "After five", "", "Call me", "Not on Monday"):
        repeat = await submit(bridge, key, ZOE | {"message": message})
        assert repeat.json() == first.json() | {"deduplicated": True}

    kept = await envelopes(bridge, sql, f"is_follow_up AND lead_id = {first.json()['lead_id']}")
    assert [e.payload.lead.message for e in kept] == ["After five", "Not on Monday"]


async def test_only_a_browsers_address_is_taken_for_the_leads(start_bridge, sql):
    bridge = await start_bridge("api")
    key = await create_key(bridge)

    await submit(bridge, key, ZOE | {"source": "browser"}, origin="https://example.com")
    await submit(bridge, key, ZOE | {"source": "server"})

    assert [(e.source_ids.form_id, e.payload.lead.ip) for e in await envelopes(bridge, sql)] == [
        ("browser", "127.0.0.1"),
        ("server", None),
    ]


async def test_every_failure_has_the_contracts_shape_and_openapi_says_so(start_bridge, sql):
    bridge = await start_bridge("api")
    key = await create_key(bridge)

    for body, expected in [
        (b"", (400, "INVALID_JSON")),
        (b"[]", (400, "INVALID_JSON")),
        (b"email=zoe@example.com", (400, "INVALID_JSON")),
        (b'{"a":' + b"[" * 5000, (400, "INVALID_JSON")),
        (ZOE | {"message": "x" * 65536}, (413, "BODY_TOO_LARGE")),
        ({"fields": {"name": "Zoe Sample"}}, (422, "NO_USABLE_LEAD")),
        ({"fields": {"email": "zoe"}}, (422, "NO_USABLE_LEAD")),
        (ZOE | {"form_id": "x" * 301}, (422, "INVALID_FIELDS")),
    ]:
        response = await submit(bridge, key, body, FORMS)
        assert outcome(response) == expected
        assert "zoe" not in response.text.lower()
    assert await sql.fetchval("SELECT count(*) FROM lead_submissions") == 0
    assert outcome(await bridge.http.get(FORMS)) == (405, "METHOD_NOT_ALLOWED")
    odd = rb'{"email": "zoe@example.com", "source": "\u0000\ud800", "page_url": {"a": 1.0}}'
    assert outcome(await submit(bridge, key, odd)) == (200, None)

    cut_off = await start_bridge("api", database_url=f"postgresql://127.0.0.1:{free_port()}/none")
    unavailable = await submit(cut_off, key)
    assert outcome(unavailable) == (503, "UNAVAILABLE")
    assert unavailable.headers["Retry-After"] == "1"

    paths = (await bridge.http.get("/openapi.json")).json()["paths"]
    shapes = {
        status: response["content"]["application/json"]["schema"]["$ref"].rpartition("/")[2]
        for status, response in paths[FORMS]["post"]["responses"].items()
    }
    failures = ["400", "401", "403", "408", "413", "422", "429", "500", "503"]
    # 431 is the server's answer, given before any route is known.
    assert shapes == {"200": "FormAccepted", "431": "ErrorReply"} | dict.fromkeys(
        failures, "FormRefused"
    )
    assert paths[FORMS]["options"]["responses"].keys() == {"204", "431"}
    names = [operation["operationId"] for path in paths.values() for operation in path.values()]
    assert len(names) == len(set(names))

"""The operators' view of what was captured."""

import base64
import json
import uuid
from pathlib import Path

from jsonschema import Draft202012Validator, FormatChecker

from tests.support.bridge import webhook

LIST = "/canvas-webhook-events"
OPENAPI = json.loads((Path(__file__).parents[3] / "contracts" / "openapi.json").read_text())


async def test_only_a_superadmin_lists_reads_and_replays(api, store):
    await api.send_webhook(webhook())
    one = f"{LIST}/{await store.last_id()}"

    for method, path in (("GET", LIST), ("GET", one), ("POST", f"{one}/replay")):
        replies = [await api.request(method, path, role) for role in (None, "support", "service")]
        assert [reply.status_code for reply in replies] == [401, 403, 403]
    assert await store.audited() == []
    assert len(await store.payloads()) == 1


async def test_a_capture_is_shown_byte_for_byte_and_each_read_is_audited(api, store):
    bodies = [b'\xef\xbb\xbf{ "z":1.50,\r\n"a":"\\u0000", "z":2 }', bytes(range(256)), b""]
    headers = {"X-Note": "kept", "Authorization": "Bearer hidden", "Cookie": "hidden"}
    for body in bodies:
        await api.send_webhook(body, "wrong", headers)
    listed = (await api.items(LIST))[::-1]
    assert await store.audited() == []

    shown = [(await api.get(f"{LIST}/{item['id']}")).json() for item in listed]

    assert [item["raw_body_base64"] for item in shown] == [
        base64.b64encode(body).decode() for body in bodies
    ]
    assert set(shown[0]) - set(listed[0]) == {"raw_body_base64", "headers", "replays"}
    assert "x-note: kept" in shown[0]["headers"]
    assert "hidden" not in str(shown)
    assert await store.audited() == [
        ("test-superadmin", "canvas_webhook_event.read", item["id"]) for item in listed
    ]


async def test_no_body_leaves_and_nothing_is_replayed_without_an_audit_row(api, store, sql):
    await api.send_webhook(webhook())
    one = f"{LIST}/{await store.last_id()}"
    await sql.execute("ALTER TABLE audit_events ADD CONSTRAINT broken CHECK (false)")
    try:
        replies = [await api.get(path) for path in (one, f"{one}/resource")]
        replies.append(await api.post(f"{one}/replay"))
    finally:
        await sql.execute("ALTER TABLE audit_events DROP CONSTRAINT broken")

    assert [reply.status_code for reply in replies] == [500] * 3
    assert len(await store.payloads()) == 1


async def test_filters_are_named_after_columns(api, store):
    task = webhook(resource={"id": "t-1"})
    await api.send_webhook(task)
    await api.send_webhook(task, headers={"X-Correlation-Id": "trace-1"})
    await api.send_webhook(webhook("Patient.updated", resource={"id": "p-1"}), "wrong")
    await api.send_webhook(b"{")
    captures = await store.captures()
    ids = [str(capture["id"]) for capture in captures]
    third_time = captures[2]["received_at"].isoformat()

    for filters, positions in [
        ({}, [3, 2, 1, 0]),
        ({"outcome": "malformed"}, [3]),
        ({"signature_valid": "false"}, [2]),
        ({"resource_type": "Task"}, [1, 0]),
        ({"resource_type": "Task", "outcome": "dispatched"}, [0]),
        ({"resource_id": "p-1"}, [2]),
        ({"resource_id": "' OR true --"}, []),
        ({"canvas_event_name": "Patient.updated"}, [2]),
        ({"dispatched_outbox_id": str(captures[0]["dispatched_outbox_id"])}, [0]),
        ({"duplicate_of": ids[0]}, [1]),
        ({"correlation_id": "trace-1"}, [1]),
        ({"since": third_time}, [3, 2]),
        ({"until": third_time}, [1, 0]),
    ]:
        found = [item["id"] for item in await api.items(LIST, **filters)]
        assert found == [ids[position] for position in positions], filters
    for unusable in ({"raw_body": "x"}, {"outcome": "x"}, {"resource_id": "\0"}, {"limit": 501}):
        assert (await api.get(LIST, **unusable)).status_code == 400


async def test_pages_neither_skip_nor_repeat_while_webhooks_arrive(api):
    sent = [(await api.send_webhook(webhook())).json()["webhookEventId"] for _ in range(5)]
    seen, position = [], {}

    for _ in range(3):
        page = (await api.get(LIST, limit=2, **position)).json()
        seen += [item["id"] for item in page["items"]]
        position = {"cursor": page["next_cursor"]}
        await api.send_webhook(webhook())

    assert (seen, page["next_cursor"]) == (sent[::-1], None)


async def test_an_unknown_id_is_a_404(api):
    for unknown in (uuid.uuid4(), "nonsense", "%00"):
        assert (await api.get(f"{LIST}/{unknown}")).status_code == 404
        assert (await api.get(f"{LIST}/{unknown}/resource")).status_code == 404
        assert (await api.post(f"{LIST}/{unknown}/replay")).status_code == 404


async def test_replies_match_the_openapi_document(api, store):
    body = webhook()
    replies = [await api.send_webhook(body, "wrong")]
    replies += [await api.send_webhook(sent) for sent in (body, body, b"{", bytes(11 * 2**20))]
    for capture in await store.captures():
        one = f"{LIST}/{capture['id']}"
        replies += [await api.post(f"{one}/replay"), await api.get(one)]
        replies += [await api.get(f"{one}/resource")]
    replies += [await api.get(LIST, role) for role in ("superadmin", "support", None)]

    for reply in replies:
        parts = reply.request.url.path.split("/")
        if reply.request.url.path.startswith(f"{LIST}/"):
            parts[2] = "{id}"
        operation = OPENAPI["paths"]["/".join(parts)][reply.request.method.lower()]
        content = operation["responses"][str(reply.status_code)]["content"]
        schema = content[reply.headers["content-type"]]["schema"]
        with_components = schema | {"components": OPENAPI["components"]}
        Draft202012Validator(with_components, format_checker=FormatChecker()).validate(reply.json())
    assert {reply.status_code for reply in replies} == {200, 400, 401, 403, 404, 409, 410, 413}

"""Both clients: against a real bridge, and against the faults of a network."""

import asyncio
import inspect
import json
from datetime import UTC, datetime

import httpx
import pytest

from bridge.local.canvas import SAMPLE_PATIENT_ID, sample_create, sample_patient
from bridge_client import (
    AccessError,
    AsyncClient,
    Client,
    InvalidEventError,
    KeyReusedError,
    NotFoundError,
    RefusedError,
    UnavailableError,
    exchange,
)
from tests.support.clients import client_of
from tests.support.feed import publish

pytestmark = pytest.mark.parametrize("kind", [Client, AsyncClient])

URL = "http://127.0.0.1/bridge"
PENDING = {"writeId": "w-1", "status": "pending"}


async def call(method, *arguments, **options):
    if inspect.iscoroutinefunction(method):
        return await method(*arguments, **options)
    return await asyncio.to_thread(method, *arguments, **options)


def scripted(kind, *replies, token="secret-token", **options):
    requests, waiting = [], list(replies)

    def answer(request):
        requests.append(request)
        if isinstance(reply := waiting.pop(0), Exception):
            raise reply
        return reply

    return kind(URL, token, transport=httpx.MockTransport(answer), **options), requests


@pytest.fixture(autouse=True)
def _short_pauses(monkeypatch):
    monkeypatch.setattr(exchange, "_LONGEST_PAUSE_SECONDS", 0.001)


async def test_it_writes_and_reads_and_its_errors_say_what_to_do(kind, start_bridge, canvas):
    canvas.add(sample_patient(id=SAMPLE_PATIENT_ID))
    canvas.advance(5)
    bridge = await start_bridge("api", "relay", "sync", canvas_writable_types="Patient,Task")
    service, reader = (client_of(bridge, role, kind) for role in ("service", "consumer"))
    task, patient = sample_create("Task"), sample_create("Patient")
    archive = f"Patient/{SAMPLE_PATIENT_ID}", [{"set": "active", "value": False}]

    asked = await call(service.create, "task", task)
    created = await call(service.get_write, asked.write_id, wait=20)
    updated = await call(service.update, "a", *archive, wait=20, occurred_at=datetime.now(UTC))
    person = await call(service.find_or_create, "person", patient, wait=20)
    told = [await publish(bridge, name) for name in ("Task.created", "Consent.created") * 2]
    page = await call(reader.events, types=["canvas.task.*"], limit=1)
    rest = await call(reader.events, page.next_cursor)

    assert (created.status, created.key) == ("succeeded", "task")
    assert canvas.get("Task", created.resource_id)["description"] == task["description"]
    assert await call(service.create, "task", task) == created
    assert (updated.resolution, person.resolution) == ("updated", "created")
    assert canvas.get("Patient", SAMPLE_PATIENT_ID)["active"] is False
    assert [event.detail for event in page.events + rest.events] == told
    with pytest.raises(KeyReusedError, match="its own key"):
        await call(service.create, "task", task | {"description": "another"})
    with pytest.raises(RefusedError, match="BRIDGE_CANVAS_WRITABLE_TYPES"):
        await call(service.create, "visit", sample_create("Appointment"))
    with pytest.raises(AccessError, match="--role service"):
        await call(reader.create, "task", task)
    with pytest.raises(NotFoundError, match="no such write"):
        await call(service.get_write, "unknown")
    for client in (service, reader):
        await call(client.close if kind is Client else client.aclose)


@pytest.mark.parametrize("method", ["create", "find_or_create"])
async def test_a_create_can_say_when_it_was_first_asked_for(kind, method, start_bridge, sql):
    bridge = await start_bridge("api", canvas_writable_types="Patient")
    service, then = client_of(bridge, "service", kind), datetime(2020, 3, 1, tzinfo=UTC)

    await call(getattr(service, method), "key", sample_create("Patient"), occurred_at=then)

    assert await sql.fetchval("SELECT occurred_at FROM canvas_sync_attempts") == then
    await call(service.close if kind is Client else service.aclose)


async def test_a_write_is_repeated_unchanged_and_then_waited_for(kind):
    tokens = iter("abcdefg")
    client, requests = scripted(
        kind,
        httpx.ReadTimeout("lost"),
        httpx.Response(503, headers={"Retry-After": "1"}, json={"message": "busy"}),
        httpx.Response(502, text="<html>a proxy</html>"),
        httpx.Response(202, json=PENDING),
        httpx.Response(200, json=PENDING),
        httpx.Response(200, json=PENDING | {"status": "succeeded"}),
        token=lambda: next(tokens),
    )

    write = await call(client.create, "key", {"resourceType": "Task"}, wait=100)

    assert write.status == "succeeded"
    assert [json.loads(each.content) for each in requests[:4]] == [
        {"key": "key", "create": {"resourceType": "Task"}}
    ] * 4
    assert {str(each.url) for each in requests[4:]} == {f"{URL}/canvas-writes/w-1?wait=30.000"}
    assert requests[-1].headers["Authorization"] == "Bearer f"


async def test_retries_end_with_an_error_that_holds_no_secret(kind):
    client, requests = scripted(kind, *[httpx.ConnectError("secret-token")] * 3, retries=2)

    with pytest.raises(UnavailableError, match=r"3 tries \(ConnectError\).*keep its key") as raised:
        await call(client.create, "secret-key", {})

    assert len(requests) == 3
    assert "secret" not in str(raised.value)


async def test_a_resource_is_fetched_only_from_the_clients_own_bridge(kind):
    client, requests = scripted(kind, httpx.Response(200, json={"id": "r"}))

    resource = await call(client.fetch_resource, "https://public.example/canvas-resources/e-1")

    assert resource == {"id": "r"}
    with pytest.raises(InvalidEventError):
        await call(client.fetch_resource, f"{URL}/leads")
    assert [str(each.url) for each in requests] == [f"{URL}/canvas-resources/e-1"]

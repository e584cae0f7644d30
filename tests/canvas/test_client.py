"""The Canvas client, against the simulator."""

import asyncio
import json
from datetime import timedelta
from email.utils import format_datetime

import pytest
from starlette.requests import Request
from starlette.responses import Response

from bridge.canvas.client import CanvasClient
from bridge.canvas.errors import (
    CanvasAuthError,
    CanvasConflictError,
    CanvasNotFoundError,
    CanvasRateLimitError,
    CanvasTransientError,
    CanvasValidationError,
)
from bridge.canvas.settings import CanvasSettings
from bridge.canvas.transport import Transport
from bridge.core.errors import describe
from bridge.local.canvas import SimulatedFault, sample_patient
from tests.support.egress import requests_to
from tests.support.serving import listener, serving
from tests.support.waiting import ManualClock


class Caller:
    """A client whose waits are recorded, and move the simulator's clock."""

    def __init__(self, canvas, call_seconds=30, **overrides):
        async def sleep(seconds):
            self.waits.append(seconds)
            canvas.advance(seconds)

        settings = {
            "fhir_url": canvas.url,
            "token_url": canvas.token_url,
            "client_id": canvas.client_id,
            "client_secret": canvas.client_secret,
        }
        self.waits, self.guarded_writes, self.clock = [], 0, ManualClock()
        self.before_write = lambda: None
        self.transport = Transport(CanvasSettings(**settings | overrides), call_seconds, self.clock)
        self.client = CanvasClient(self.transport, sleep)

    async def __aenter__(self):
        return self

    async def __aexit__(self, *_):
        await self.transport.close()

    async def read(self, patient_id):
        return await self.transport.request("GET", f"Patient/{patient_id}")

    async def archive(self, patient_id):
        def change(patient):
            patient.pop("photo", None)
            return patient | {"active": False} if patient["active"] else None

        return await self.client.modify("Patient", patient_id, change, self._guard)

    async def create(self, resource):
        return await self.client.create(resource, self._guard)

    async def _guard(self, send):
        self.guarded_writes += 1
        self.before_write()
        return await send()


@pytest.fixture
async def caller(canvas):
    async with Caller(canvas) as opened:
        yield opened


@pytest.fixture
def patient(canvas):
    return canvas.add(sample_patient())["id"]


@pytest.fixture
async def scripted(canvas):
    """A caller whose every read is answered with `reply`, and whose writes land in `written`."""

    async def app(scope, receive, send):
        request = Request(scope, receive)
        if request.method == "PUT":
            opened.written.append(await request.body())
        body = opened.reply if request.method == "GET" else b"null"
        await Response(body, headers=opened.headers)(scope, receive, send)

    sock, url = listener()
    async with serving(app, sock), Caller(canvas, fhir_url=url) as opened:
        opened.written, opened.headers = [], {}
        yield opened


async def test_one_token_serves_simultaneous_and_later_calls(caller, canvas, patient):
    await asyncio.gather(*(caller.read(patient) for _ in range(10)))
    await caller.archive(patient)

    assert canvas.tokens_issued == 1


async def test_calls_that_find_the_token_expired_share_one_refresh(caller, canvas, patient):
    await caller.read(patient)
    canvas.expire_tokens()

    replies = await asyncio.gather(*(caller.read(patient) for _ in range(10)))

    assert [reply.status for reply in replies] == [200] * 10
    assert canvas.tokens_issued == 2


async def test_a_token_is_renewed_before_it_expires(caller, canvas, patient):
    await caller.read(patient)
    caller.clock.advance(canvas.tokens.seconds - 60)

    await caller.read(patient)

    assert canvas.tokens_issued == 2


async def test_a_token_that_expires_between_read_and_write_costs_nothing(caller, canvas, patient):
    caller.before_write = lambda: caller.guarded_writes == 1 and canvas.expire_tokens()

    await caller.archive(patient)

    assert [put.status for put in requests_to(canvas, "PUT")] == [401, 200]


async def test_a_second_refusal_is_an_auth_error(caller, canvas, patient):
    canvas.fail(SimulatedFault(401, path="/Patient", times=None))

    with pytest.raises(CanvasAuthError):
        await caller.archive(patient)

    assert (canvas.tokens_issued, len(requests_to(canvas, "GET"))) == (2, 2)


async def test_a_wrong_secret_is_an_auth_error_that_does_not_quote_it(canvas, patient):
    async with Caller(canvas, client_secret="mistyped") as caller:
        with pytest.raises(CanvasAuthError) as raised:
            await caller.archive(patient)

    assert str(raised.value) == "the token request was answered 401"
    assert len(canvas.requests) == 1


@pytest.mark.parametrize("html", [False, True])
@pytest.mark.parametrize(
    ("status", "kind", "puts"),
    [
        (302, CanvasTransientError, 3),
        (400, CanvasValidationError, 1),
        (403, CanvasAuthError, 2),
        (404, CanvasNotFoundError, 1),
        (409, CanvasConflictError, 1),
        (422, CanvasValidationError, 1),
        (429, CanvasRateLimitError, 1),
        (500, CanvasTransientError, 3),
    ],
)
async def test_a_status_has_its_error_and_none_of_canvas_words(
    caller, canvas, patient, status, kind, puts, html
):
    canvas.fail(SimulatedFault(status, "PUT", times=None, html=html))
    if html and status != 429:  # A firewall's page is no refusal by Canvas.
        kind, puts = CanvasTransientError, 6 if status == 403 else 3  # Each with two tokens.

    with pytest.raises(kind) as raised:
        await caller.archive(patient)

    assert describe(raised.value) == f"{kind.__name__}: PUT Patient was answered {status}"
    assert raised.value.status == status
    assert len(requests_to(canvas, "PUT")) == puts


@pytest.mark.parametrize("method", ["POST", "GET", "PUT"])
async def test_a_firewalls_page_under_200_is_no_success(caller, canvas, patient, method):
    canvas.fail(SimulatedFault(200, method, html=True, times=None))

    with pytest.raises(CanvasTransientError):
        await caller.archive(patient)

    assert canvas.writes == []


async def test_a_blip_is_ridden_out(caller, canvas, patient):
    canvas.fail(SimulatedFault(503, "GET", times=2))

    await caller.archive(patient)

    assert len(canvas.writes) == 1
    assert sum(caller.waits) <= 1


@pytest.mark.parametrize(
    ("status", "kind"), [(429, CanvasRateLimitError), (503, CanvasTransientError)]
)
@pytest.mark.parametrize(
    ("header", "seconds"), [("120", 120), ("9" * 400, 6 * 3600)], ids=["2m", "huge"]
)
async def test_retry_after_in_seconds_is_handed_to_the_caller(
    caller, canvas, patient, status, kind, header, seconds
):
    canvas.fail(SimulatedFault(status, "GET", retry_after=header))

    with pytest.raises(kind) as raised:
        await caller.archive(patient)

    assert (raised.value.retry_after_seconds, caller.waits) == (seconds, [])


async def test_retry_after_as_a_date_is_read_by_canvas_clock(caller, canvas, patient):
    canvas.advance(3600)
    date = format_datetime(canvas.clock.now() + timedelta(seconds=300), usegmt=True)
    canvas.fail(SimulatedFault(429, "GET", retry_after=date))

    with pytest.raises(CanvasRateLimitError) as raised:
        await caller.archive(patient)

    assert 270 <= raised.value.retry_after_seconds <= 300


@pytest.mark.parametrize("clock_offset", [-3600, 0, 3600])
async def test_an_edit_between_read_and_write_is_kept(caller, canvas, patient, clock_offset):
    def edit():
        if caller.guarded_writes == 1:
            canvas.change("Patient", patient, birthDate="1975-01-02")

    canvas.advance(clock_offset)
    before, caller.before_write = canvas.get("Patient", patient), edit

    await caller.archive(patient)

    assert canvas.get("Patient", patient) == before | {"birthDate": "1975-01-02", "active": False}
    assert [put.status for put in requests_to(canvas, "PUT")] == [412, 200]
    assert caller.waits == [2]


async def test_a_conflict_is_terminal_after_three_retries(caller, canvas, patient):
    caller.before_write = lambda: canvas.change("Patient", patient, gender="other")

    with pytest.raises(CanvasConflictError):
        await caller.archive(patient)

    assert [request.method for request in canvas.requests] == ["POST", *["GET", "PUT"] * 4]
    assert (caller.waits, canvas.writes) == ([2, 2, 2], [])


async def test_a_write_whose_reply_is_lost_is_not_sent_again(caller, canvas, patient):
    canvas.fail(SimulatedFault(method="PUT", drop="after"))

    await caller.archive(patient)

    assert [request.method for request in canvas.requests] == ["POST", "GET", "PUT", "GET"]
    assert len(canvas.writes) == 1


async def test_a_lost_write_is_resent_only_after_a_new_read_and_the_guard(caller, canvas, patient):
    canvas.fail(SimulatedFault(method="PUT", drop="before"))

    await caller.archive(patient)

    assert [request.method for request in canvas.requests] == ["POST", *["GET", "PUT"] * 2]
    assert (caller.guarded_writes, len(canvas.writes)) == (2, 1)


async def test_a_call_that_hangs_ends_at_its_deadline(canvas, patient):
    canvas.fail(SimulatedFault(hang=True, times=None))

    async with Caller(canvas, call_seconds=0.05) as caller:
        with pytest.raises(CanvasTransientError, match="TimeoutError"):
            await caller.archive(patient)
    canvas.recover()


async def test_numbers_and_unknown_fields_are_written_back_as_they_came(scripted):
    scripted.reply = (
        b'{"resourceType":"Patient","id":"p","active":true,"novel":{"a":null},"numbers":'
        b"[0.700,1.50,120,120.0,1.2E+2,0.00000001,-0,123456789012345678901234567890]}"
    )

    await scripted.archive("p")

    assert scripted.written == [scripted.reply.replace(b"true", b"false")]


@pytest.mark.parametrize(
    "reply",
    [
        b"null",
        b"",
        b"{}",
        b'{"resourceType":"OperationOutcome","id":"p","active":true}',
        b'{"resourceType":"Patient","id":"someone-else","active":true}',
        b'{"resourceType":"Patient","id":"p","active":true,"score":NaN}',
        b'{"resourceType":"Patient","id":"p","active":true,"telecom":[',
    ],
)
async def test_nothing_but_the_resource_asked_for_is_written_back(scripted, reply):
    scripted.reply = reply

    with pytest.raises(CanvasTransientError):
        await scripted.archive("p")

    assert scripted.written == []


async def test_a_read_rides_out_a_blip_but_not_a_missing_record(caller, canvas, patient):
    canvas.fail(SimulatedFault(503, "GET", times=2))

    assert await caller.client.read("Patient", patient) == canvas.get("Patient", patient)
    with pytest.raises(CanvasNotFoundError):
        await caller.client.read("Patient", "0" * 32)


@pytest.mark.parametrize(("count", "sizes"), [(0, [0]), (100, [100]), (201, [100, 100, 1])])
async def test_a_search_yields_every_match_once(caller, canvas, count, sizes):
    canvas.add({"resourceType": "Task", "status": "completed"})
    ids = [canvas.add({"resourceType": "Task", "status": "requested"})["id"] for _ in range(count)]

    pages = [page async for page in caller.client.search("Task", [("status", "requested")])]

    assert [len(page.resources) for page in pages] == sizes
    assert [task["id"] for page in pages for task in page.resources] == ids


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        ({"resourceType": "OperationOutcome"}, "not a Bundle"),
        ({"resourceType": "Bundle", "link": [{"relation": "next", "url": "/Task?p=2"}]}, "loop"),
    ],
)
async def test_a_broken_search_does_not_pass_for_an_empty_one(scripted, reply, cause):
    scripted.reply = json.dumps(reply)

    with pytest.raises(CanvasTransientError, match=cause):
        _ = [page async for page in scripted.client.search("Task", [])]


async def test_a_refused_search_is_described_without_its_query(caller):
    with pytest.raises(CanvasValidationError) as refusal:
        await anext(caller.client.search("Task", [("modified", "Fictionwell")]))

    assert describe(refusal.value) == "CanvasValidationError: GET Task was answered 400"


@pytest.mark.parametrize("fault", [{"drop": "before"}, {"drop": "after"}, {"status": 503}])
async def test_a_create_is_never_repeated(caller, canvas, fault):
    canvas.fail(SimulatedFault(method="POST", path="/Task", **fault))

    with pytest.raises(CanvasTransientError):
        await caller.create({"resourceType": "Task"})

    assert [request.path for request in canvas.requests].count("/Task") == 1
    assert caller.guarded_writes == 1


@pytest.mark.parametrize("location", ["Task/t-1", "/r4/Task/t-1", "/Task/t-1/_history/1"])
async def test_a_create_takes_its_id_from_the_location(scripted, location):
    scripted.headers = {"Location": location}

    assert await scripted.create({"resourceType": "Task"}) == ("Task", "t-1", 200)


@pytest.mark.parametrize("headers", [{}, {"Location": "/login"}])
async def test_a_create_that_names_nothing_is_not_a_success(scripted, headers):
    scripted.headers = headers

    with pytest.raises(CanvasTransientError, match="names no new Task"):
        await scripted.create({"resourceType": "Task"})


async def test_capabilities_are_those_of_the_moment(caller, canvas):
    assert (await caller.client.capabilities())["MedicationRequest"] == {"read", "search-type"}
    canvas.medication_request_update = True

    assert "update" in (await caller.client.capabilities())["MedicationRequest"]


@pytest.mark.parametrize(
    ("sent", "text"),
    [
        ("[ 1.50,\n 1e999, -0 ]", "[1.50,1e999,-0]"),
        (f'{{ "a b" : {2**70} }}', f'{{"a b":{2**70}}}'),
        ('"Zoë"', '"Zo\\u00eb"'),
        ('"Patient\\u002fp1 \\ud83d"', '"Patient/p1 \\ud83d"'),
    ],
)
async def test_a_resources_text_is_compact_ascii_and_keeps_its_numbers(scripted, sent, text):
    scripted.reply = f' {{"resourceType": "Task", "id": "t", "x": {sent}}}\n'.encode()

    _, found = await scripted.client.read_with_text("Task", "t")

    assert found == f'{{"resourceType":"Task","id":"t","x":{text}}}'

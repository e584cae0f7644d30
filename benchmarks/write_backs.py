"""Writes a second through one `sync` process, to a Canvas that is slow to answer each call."""

import asyncio
import json
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AsyncExitStack
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import uvloop
from starlette.requests import Request
from starlette.responses import Response

from benchmarks.comparison import Bench, Finding, alternate, ratio, with_more_rows
from benchmarks.rig import Rig, copy_of
from benchmarks.write_backs_queue import LeanQueue
from bridge.canvas.settings import CanvasSettings
from bridge.canvas.writes import control
from bridge.core.formats.times import format_time, utc_now
from bridge.local.canvas import CanvasSimulator, SimulatedFault, sample_create, sample_patient
from bridge.local.canvas.fhir import Resource

CONCURRENCY: int = CanvasSettings.model_fields["sync_concurrency"].default
NAMED_TARGET, GENERAL_TARGET = 0.92, 0.85
WRITE_BACKS = 1400  # In each round, on each side.

_WARM_UP = 48
_PRACTITIONER_ID = "5a3b1e00c0de4a11b0a7000000000002"
_SUCCEEDED = "SELECT count(*) FROM canvas_sync_attempts WHERE status = 'succeeded'"
_IS_PENDING = "SELECT EXISTS (SELECT FROM canvas_sync_attempts WHERE status = 'pending')"
_WAKE = "SELECT pg_notify('canvas_bridge', $1)"
_PAUSE = "UPDATE canvas_write_control SET paused_at = CASE WHEN $1 THEN now() END"


class WriteBack(NamedTuple):
    event_name: str
    detail: dict[str, Any]
    calls_needed: int  # The fewest that can do it safely. Any more count against us.
    effect: tuple[str, str]

    def as_message(self) -> str:
        now = utc_now()
        return json.dumps(
            {
                "version": "0",
                "id": str(uuid.uuid4()),
                "detail-type": self.event_name,
                "source": "care.members",
                "account": "123456789012",
                "time": format_time(now.replace(microsecond=0)),
                "region": "us-east-1",
                "resources": [],
                "detail": self.detail | {"occurredAt": format_time(now)},
            }
        )


class SlowCanvas(CanvasSimulator):
    """Delays every call, and notes the most that were in flight at once."""

    def __init__(self, client_id: str, client_secret: str, call_seconds: float) -> None:
        super().__init__(client_id, client_secret)
        self.call_seconds = call_seconds
        self.fail(SimulatedFault(delay=call_seconds, times=None))
        self.calls = self.most_in_flight = self._in_flight = 0

    async def _answer(self, request: Request, body: bytes) -> Response | None:
        self.calls += 1
        self._in_flight += 1
        self.most_in_flight = max(self.most_in_flight, self._in_flight)
        try:
            return await super()._answer(request, body)
        finally:
            self._in_flight -= 1


def mixed_work(canvas: CanvasSimulator) -> Iterator[WriteBack]:
    """Four kinds in turn, each on a patient of its own, whom it adds to Canvas."""
    while True:
        for name, active in (("patient.archived", False), ("patient.restored", True)):
            patient_id = canvas.add(sample_patient(active=not active))["id"]
            yield WriteBack(name, {"canvasPatientId": patient_id}, 2, (patient_id, str(active)))

        patient_id = canvas.add(sample_patient())["id"]
        membership = {
            "membershipId": str(uuid.uuid4()),
            "canvasPatientId": patient_id,
            "canvasPractitionerId": _PRACTITIONER_ID,
        }
        yield WriteBack("physician.membership_granted", membership, 1, (patient_id, "Task"))

        patient_id = canvas.add(sample_patient())["id"]
        prescription = canvas.add(
            {
                "resourceType": "MedicationRequest",
                "status": "active",
                "subject": {"reference": f"Patient/{patient_id}"},
                "requester": {"reference": f"Practitioner/{_PRACTITIONER_ID}"},
            }
        )
        saga = {"sagaId": str(uuid.uuid4()), "canvasMedicationRequestId": prescription["id"]}
        yield WriteBack("saga.aborted", saga, 2, (patient_id, "Task"))


def updates(canvas: CanvasSimulator) -> Iterator[WriteBack]:
    """Each changes one patient's mobile number, and makes them inactive."""
    mobile = {"system": "phone", "use": "mobile"}
    changes = [
        {"upsert": "telecom", "where": mobile, "value": {"value": "4155550199"}},
        {"set": "active", "value": False},
    ]
    while True:
        patient_id = canvas.add(sample_patient())["id"]
        detail = {"key": str(uuid.uuid4()), "update": f"Patient/{patient_id}", "changes": changes}
        yield WriteBack("write.requested", detail, 2, (patient_id, "False"))


def creates(canvas: CanvasSimulator) -> Iterator[WriteBack]:
    """A Task takes a marker. A Condition takes none, so the patient's others are listed first."""
    while True:
        for name, calls in (("Task", 1), ("Condition", 2)):
            patient_id = canvas.add(sample_patient())["id"]
            detail = {"key": str(uuid.uuid4()), "create": sample_create(name, patient_id)}
            yield WriteBack("write.requested", detail, calls, (patient_id, name))


def effect_of(written: Resource) -> tuple[str, str]:
    if patient := written.get("for") or written.get("subject"):
        return patient["reference"].removeprefix("Patient/"), written["resourceType"]
    return written["id"], str(written["active"])


class Load(NamedTuple):
    work: Callable[[CanvasSimulator], Iterator[WriteBack]]
    from_ledger: bool = False  # No message brings it to the worker, as with `POST /canvas-writes`.


class Side(NamedTuple):
    stand: Rig
    canvas: SlowCanvas
    queue: LeanQueue

    async def percent_of_limit(self, load: Load, count: int) -> float:
        stand, canvas = self.stand, self.canvas
        work = list(islice(load.work(canvas), count))
        canvas.writes.clear()
        canvas.calls = 0
        await stand.sql("CHECKPOINT")
        succeeded_before = await stand.sql(_SUCCEEDED)
        needed = sum(each.calls_needed for each in work)
        at_the_limit = needed * canvas.call_seconds / CONCURRENCY
        try:
            async with asyncio.timeout(30 + 10 * at_the_limit):
                run = self._work_ledger if load.from_ledger else self.queue.deliver
                seconds = await run([each.as_message() for each in work])
        except TimeoutError:
            raise SystemExit("some write-backs never ended") from None

        effects = Counter(effect_of(write.resource) for write in canvas.writes)
        if effects != Counter(each.effect for each in work):
            raise SystemExit(f"{count} write-backs were not each made once: {effects.total()} were")
        if (succeeded := await stand.sql(_SUCCEEDED) - succeeded_before) != count:
            raise SystemExit(f"{count} were acknowledged, but {succeeded} rows succeeded")
        if canvas.most_in_flight > CONCURRENCY:
            raise SystemExit(f"{canvas.most_in_flight} calls were in flight, over {CONCURRENCY}")
        print(f"    {count / seconds:.1f} a second; {canvas.calls} calls, of {needed} needed")
        return 100 * at_the_limit / seconds

    async def _work_ledger(self, messages: list[str]) -> float:
        """Takes them in while writes are paused. Gives the seconds from then until all ended."""
        await self.stand.sql(_PAUSE, True)
        await self.queue.deliver(messages)
        await self.stand.sql(_PAUSE, False)
        started = time.perf_counter()
        await self.stand.sql(_WAKE, control.LOOP)  # As `bridge writes resume` does.
        while True:
            if len(self.canvas.writes) >= len(messages) and not await self.stand.sql(_IS_PENDING):
                return time.perf_counter() - started
            await asyncio.sleep(0.02)


async def start(stand: Rig, servers: AsyncExitStack, call_seconds: float) -> Side:
    client_id, secret = (
        stand.environment[f"BRIDGE_CANVAS_CLIENT_{part}"] for part in ("ID", "SECRET")
    )
    canvas = await servers.enter_async_context(SlowCanvas(client_id, secret, call_seconds))
    queue = await servers.enter_async_context(LeanQueue())
    stand.environment |= {
        "AWS_ENDPOINT_URL": queue.url,
        "AWS_REGION": "us-east-1",
        "AWS_ACCESS_KEY_ID": "local",
        "AWS_SECRET_ACCESS_KEY": "local",
        "BRIDGE_CANVAS_SYNC_QUEUE": f"{queue.url}/123456789012/sync",
        "BRIDGE_CANVAS_FHIR_URL": canvas.url,
        "BRIDGE_CANVAS_TOKEN_URL": canvas.token_url,
        "BRIDGE_CANVAS_REQUESTS_PER_SECOND": "10000",
        "BRIDGE_CANVAS_WRITABLE_TYPES": "Patient,Task,Condition",
        "BRIDGE_CANVAS_RECONCILE_SECONDS": "0",  # Its searches would be counted among the calls.
    }
    child, _ = await asyncio.to_thread(stand.start, "bridge", "serve", "--role", "sync")
    servers.push_async_callback(asyncio.to_thread, child.stop)  # Before what it talks to.
    return Side(stand, canvas, queue)


def compare(bench: Bench) -> list[Finding]:
    with copy_of(bench.small) as small, copy_of(bench.large) as large:
        loads = {"small": (small, Load(mixed_work)), "large": (large, Load(mixed_work))}
        percents = _measure(bench, loads)
    return [
        _against_the_limit(bench, "Write-backs", percents["small"], NAMED_TARGET),
        with_more_rows("Write-backs", percents["large"], percents["small"]),
    ]


def compare_general(bench: Bench) -> list[Finding]:
    with copy_of(bench.small) as stand:
        loads = {
            f"General {work.__name__} from the {source}": (stand, Load(work, source == "ledger"))
            for work in (updates, creates)
            for source in ("queue", "ledger")
        }
        percents = _measure(bench, loads)
    return [_against_the_limit(bench, *each, GENERAL_TARGET) for each in percents.items()]


def _measure(bench: Bench, loads: dict[str, tuple[Rig, Load]]) -> dict[str, list[float]]:
    count = max(round(WRITE_BACKS * bench.scale), _WARM_UP)
    servers, sides = AsyncExitStack(), dict[str, Side]()
    # The servers live in this loop, so every round runs in it.
    with asyncio.Runner(loop_factory=uvloop.new_event_loop) as runner:

        def measure(stand: Rig, load: Load) -> float:
            return runner.run(sides[stand.url].percent_of_limit(load, count))

        try:
            for stand, load in loads.values():
                if stand.url not in sides:
                    sides[stand.url] = runner.run(start(stand, servers, bench.call_seconds))
                # Gets a token, fills the pools and loads the models.
                runner.run(sides[stand.url].percent_of_limit(load, _WARM_UP))
            return alternate(
                {n: partial(measure, *each) for n, each in loads.items()}, bench.rounds
            )
        finally:
            runner.run(servers.aclose())


def _against_the_limit(bench: Bench, work: str, percents: list[float], target: float) -> Finding:
    work = f"{work}, to a Canvas that takes {bench.call_seconds * 1000:.0f} ms a call"
    limit = f"the limit of {CONCURRENCY} calls at once"
    return ratio(work, limit, percents, [100] * bench.rounds, target)

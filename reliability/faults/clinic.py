"""The Canvas simulator with faults in front of it, and staff who edit patients meanwhile."""

import asyncio
import json
import time
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import datetime
from email.utils import format_datetime
from functools import partial
from random import Random

from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from bridge.core.formats import jsontext
from bridge.local.canvas import CanvasSimulator, SimulatedFault, sample_patient
from bridge.local.canvas.api import TOKEN_PATH, answer
from bridge.local.canvas.server import Server
from bridge.local.canvas.store import Clock, ResourceStore
from bridge.local.ports import LOOPBACK
from reliability.checker.records import Chart, Journal, Json
from reliability.faults.settings import CREATE_WAIT_SECONDS, LEASE_SECONDS, MARKER, STALE_SECONDS
from reliability.faults.traps import Effect, Point, Traps

_REFUSALS = {
    Effect.FAIL: SimulatedFault(500),
    Effect.THROTTLE: SimulatedFault(429, retry_after="1"),
}
# After the worker has given up waiting, and within the lease that it keeps for such a write.
_LATE_SECONDS, _TOO_LATE_SECONDS = 0.62 * LEASE_SECONDS, 0.66 * LEASE_SECONDS
# After its lease has ended, and within the time for which an unanswered create is awaited.
_LANDS_SECONDS, _LANDS_TOO_LATE_SECONDS = 0.6 * CREATE_WAIT_SECONDS, 0.7 * CREATE_WAIT_SECONDS
_SHARE_EDITED, _SHARE_STALE = 0.3, 0.5
_GENERAL_CREATES = ("/Appointment", "/Patient", "/PaymentNotice")


class _StoreWithHistory(ResourceStore):
    def __init__(self, clock: Clock) -> None:
        super().__init__(clock, None)
        self.history: dict[str, list[Json]] = {}

    def put(self, resource: Json, modified: datetime) -> Json:
        stored = super().put(resource, modified)
        if stored["resourceType"] != "PaymentNotice":  # Canvas has no event for one.
            states = self.history.setdefault(f"{stored['resourceType']}/{stored['id']}", [])
            # A state shares its unchanged members with the one before, to save memory.
            last = states[-1] if states else {}
            states.append(
                {
                    name: last[name] if name in last and last[name] == value else _as_read(value)
                    for name, value in stored.items()
                }
            )
        return stored


class Clinic:
    def __init__(self, journal: Journal, traps: Traps, random: Random) -> None:
        self.canvas = CanvasSimulator()
        self.canvas.store = store = _StoreWithHistory(self.canvas.clock)
        self.history = store.history
        self.made_by_staff: set[str] = set()
        self.aborted: set[str] = set()  # The prescriptions of aborted sagas.
        self.landing: set[asyncio.Task[None]] = set()
        self.writes: Counter[tuple[str, str]] = Counter()
        self.staff_edits = 0
        self.has_stale_reads = True  # Of what the service has written.
        self._journal = journal
        self._traps = traps
        self._random = random
        self._to_edit: set[str] = set()
        self._servers: dict[str, Server] = {}

    @asynccontextmanager
    async def serving(self, process: str) -> AsyncIterator[str]:
        """Each process has an address of its own, so that a fault knows whom it has caught."""
        self._servers[process] = server = Server(partial(self._serve, process))
        port = await server.start(LOOPBACK, 0)
        try:
            yield f"http://{LOOPBACK}:{port}"
        finally:
            await server.stop()

    def admit(self, patient_id: str) -> Chart:
        chart = Chart(_plain(self.canvas.add(sample_patient(id=patient_id))))
        self._journal.charts[patient_id] = chart
        if self._random.random() < _SHARE_EDITED:
            self._to_edit.add(patient_id)
        return chart

    def add_unwatched(self, resource: Json) -> None:
        """For a record that no search finds, and whose one webhook is checked as it was sent."""
        self.canvas.add(resource)
        del self.history[f"{resource['resourceType']}/{resource['id']}"]

    def has_task_for(self, named: str) -> bool:
        return any(named in task["description"] for task in self.canvas.store.of_type("Task"))

    def contents(self) -> list[Json]:
        """What the service's writes may have made or changed."""
        types = ("Patient", "Task", "Consent", "Appointment", "PaymentNotice")
        held = (resource for name in types for resource in self.canvas.store.of_type(name))
        return [_plain(resource) for resource in held if resource["id"] not in self.made_by_staff]

    async def _serve(self, process: str, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope, receive)
        try:
            body = await request.body()
        except ClientDisconnect:
            return
        if response := await self._suffer(process, request, body):
            response.headers["Date"] = format_datetime(self.canvas.clock.now(), usegmt=True)
            await response(scope, receive, send)
        else:
            await self._servers[process].cut(scope, receive)

    async def _suffer(self, process: str, request: Request, body: bytes) -> Response | None:
        """None if the connection is to be cut."""
        path, arrived = request.url.path, time.monotonic()
        effect = None
        if request.method == "POST" and path in _GENERAL_CREATES:
            effect = self._traps.effect(Point.GENERAL_CREATE, process)
        subject = path.rpartition("/")[2]
        effect = effect or self._traps.effect(self._point_of(request), process, subject)
        match effect:
            case None:
                return self._answer(request, body)
            case Effect.FAIL | Effect.THROTTLE:
                return _REFUSALS[effect].reply(path, body)
            case Effect.HANG:
                await asyncio.sleep(2 * LEASE_SECONDS)
            case Effect.APPLY_LATE:
                await asyncio.sleep(_LATE_SECONDS)
                if time.monotonic() - arrived < _TOO_LATE_SECONDS:
                    self._answer(request, body)
            case Effect.TIME_OUT_AND_APPLY:
                task = asyncio.create_task(self._land(request, body, arrived))
                self.landing.add(task)
                task.add_done_callback(self.landing.discard)
                return SimulatedFault(504).reply(path, body)
            case Effect.DROP_REPLY:
                self._answer(request, body)
        return None

    async def _land(self, request: Request, body: bytes, arrived: float) -> None:
        await asyncio.sleep(_LANDS_SECONDS)
        if time.monotonic() - arrived < _LANDS_TOO_LATE_SECONDS:
            self._answer(request, body)

    def _answer(self, request: Request, body: bytes) -> Response:
        """What the service has written, or staff meanwhile, may be read stale like any edit."""
        is_stale = self.has_stale_reads and self._random.random() < _SHARE_STALE
        self.canvas.stale_seconds = STALE_SECONDS if is_stale else 0
        response = answer(self.canvas, request, body)
        resource_type, _, resource_id = request.url.path[1:].partition("/")
        if self._point_of(request) is Point.CANVAS_WRITE and response.status_code < 300:
            patient = json.loads(body).get("patient", {}).get("reference", resource_id)
            self.writes[resource_type, patient.removeprefix("Patient/")] += 1
        elif request.method == "GET" and resource_id in self._to_edit:
            self._edit(resource_id)
        self.canvas.stale_seconds = 0
        return response

    def _edit(self, patient_id: str) -> None:
        """Between the worker's read and its write, so that writing back that read would undo it."""
        self._to_edit.remove(patient_id)
        edit = {"name": [{"use": "official", "family": MARKER, "given": ["Corrected"]}]}
        self.canvas.change("Patient", patient_id, **edit)
        self._journal.charts[patient_id].record |= edit
        self.staff_edits += 1

    def _point_of(self, request: Request) -> Point:
        if request.method != "GET" and request.url.path != TOKEN_PATH:
            return Point.CANVAS_WRITE
        if request.url.path.removeprefix("/MedicationRequest/") in self.aborted:
            return Point.PRESCRIPTION_READ
        return Point.CANVAS_READ


def _as_read(value: object) -> object:
    """As a consumer's JSON parser gives it."""
    return value if isinstance(value, str) else json.loads(jsontext.dumps(value))


def _plain(resource: Json) -> Json:
    """Decimals stay text, so that `1.50` turning into `1.5` shows."""
    plain: Json = json.loads(jsontext.dumps(resource), parse_float=str)
    return plain

"""The simulator as its users see it, and the way of each request through it."""

import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from email.utils import format_datetime
from pathlib import Path
from typing import Any, Self

from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from bridge.canvas.resource_types import resource_type_of
from bridge.core.formats import jsontext
from bridge.core.formats.times import format_time
from bridge.local.canvas import plugin
from bridge.local.canvas.api import TOKEN_PATH, answer, authorize, interact
from bridge.local.canvas.appointments import rescheduled
from bridge.local.canvas.catalogue import SIDE_EFFECTS
from bridge.local.canvas.chart_writes import encounter_of
from bridge.local.canvas.controls import CONTROL_PREFIX, control
from bridge.local.canvas.faults import Faults, LateWrites, SimulatedFault
from bridge.local.canvas.fhir import (
    RefusedError,
    Resource,
    copied,
    new_id,
    parse,
    require,
    without_empty,
)
from bridge.local.canvas.heartbeats import HEARTBEAT_SECONDS, Heartbeats
from bridge.local.canvas.patients import with_entry_ids
from bridge.local.canvas.server import Server
from bridge.local.canvas.store import LONG_AGO, Clock, ResourceStore
from bridge.local.canvas.tokens import Tokens
from bridge.local.canvas.webhooks import WebhookSender

LOG_LENGTH = 10_000
CORRELATION_ID = "fumage-correlation-id"


@dataclass(slots=True)
class LoggedRequest:
    """Logged on arrival. `status` is None while it waits, and for good if it is dropped."""

    method: str
    path: str
    query: str
    status: int | None = None
    correlation_id: str = ""


@dataclass(frozen=True, slots=True)
class LoggedWrite:
    """A write through the API that took effect, with the resource as it was then stored."""

    method: str
    path: str
    resource: Resource
    sent: Resource | None = None


class CanvasSimulator:
    """Serves inside the caller's event loop for the length of an `async with`.

    Resources come and go as copies. Their decimals are `jsontext.Verbatim`, so serialise them
    with `jsontext.dumps`.
    """

    url: str

    def __init__(
        self,
        client_id: str = "simulator-client",
        client_secret: str = "simulator-secret",
        *,
        webhook_url: str | None = None,
        webhook_secret: str | None = None,
        state_file: Path | None = None,
        token_seconds: float = 36000,
        host: str = "127.0.0.1",
        port: int = 0,
    ) -> None:
        self.client_id = client_id
        self.client_secret = client_secret
        self.webhook_url = webhook_url
        self.webhook_secret = webhook_secret
        # False stands for a sender other than the plugin, which has no default choice of events.
        self.thin_webhooks = True
        # Patterns such as `Condition.*`, in place of the plugin's default.
        self.events: list[str] | None = None
        # For how long, by `clock`, FHIR shows the state before an edit, and hides a new draft.
        self.stale_seconds = self.draft_seconds = 0.0
        # How many further `updated` events follow each edit.
        self.burst = 0
        self.drop_webhook: Callable[[dict[str, Any]], bool] | None = None
        self.medication_request_update = False
        self.requests: list[LoggedRequest] = []
        self.writes: list[LoggedWrite] = []
        self.clock = Clock()
        self.store = ResourceStore(self.clock, state_file)
        self.setup = self.store.setup
        self.tokens = Tokens(self.clock, token_seconds)
        self._host = host
        self._port = port
        self._faults = Faults()
        self._late_writes = LateWrites(self.clock)
        self._busy_encounters: set[str | None] = set()
        self._webhooks = WebhookSender()
        self._heartbeats = Heartbeats(
            self._webhooks, self.clock, lambda: plugin.chosen_types(self.events)
        )
        self._server = Server(self._serve)

    async def __aenter__(self) -> Self:
        self._port = await self._server.start(self._host, self._port)
        host = f"[{self._host}]" if ":" in self._host else self._host
        self.url = f"http://{host}:{self._port}"
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self._server.stop()
        self._late_writes.stop()
        await self._heartbeats.stop()
        await self._webhooks.close()

    @property
    def token_url(self) -> str:
        return self.url + TOKEN_PATH

    @property
    def tokens_issued(self) -> int:
        return self.tokens.issued

    def add(self, resource: Resource) -> Resource:
        """Seed a resource, unchecked, as if last changed long ago. Sends no webhook."""
        seeded = _identified(resource)
        if seeded["resourceType"] == "Task":
            seeded.setdefault("lastModified", LONG_AGO.isoformat())
        return self._put(seeded, LONG_AGO)

    def get(self, resource_type: str, resource_id: str) -> Resource:
        return copied(self.store.read(resource_type, resource_id).resource)

    def create(self, resource: Resource, action: str | None = None) -> Resource:
        """A clinician's new record, unchecked, with the webhooks that Canvas sends for it.

        `action` takes the place of the usual ending, as `refill_denied` does of `activated`.
        """
        resource = _identified(resource)
        resource_type = resource["resourceType"]
        actions = [] if action is None else [_known(resource_type, action)]
        if resource_type_of(resource_type).drafts:
            self.store.lag(resource_type, resource["id"], self.draft_seconds)
            updates = ["updated"] * plugin.UPDATES_AFTER_A_DRAFT
            actions = updates + (actions or plugin.commit_actions(resource))
        stored = self._commit(resource)
        self._announce_each(actions, stored)
        return stored

    def change(self, resource_type: str, resource_id: str, /, **fields: Any) -> Resource:
        """A clinician's edit, which sends a webhook. None deletes a field."""
        identity = {"resourceType": resource_type, "id": resource_id}
        before = self.store.read(resource_type, resource_id).resource
        return self._commit(without_empty(before | fields | identity))

    def delete(self, resource_type: str, resource_id: str) -> None:
        """As staff can delete a consent. FHIR itself deletes nothing."""
        self._announce_each(["deleted"], self.store.delete(resource_type, resource_id))

    def reschedule(self, appointment_id: str, /, **fields: Any) -> Resource:
        """Cancel an appointment and return its replacement, as Canvas's calendar does."""
        old, new = rescheduled(
            self.get("Appointment", appointment_id), new_id("Appointment"), fields
        )
        self._commit(old)
        return self._commit(new)

    def announce(self, event: str, resource_id: str) -> None:
        """Send an event that changes nothing in FHIR, such as `MedicationRequest.errored`."""
        resource_type, _, action = event.partition(".")
        self._announce_each([_known(resource_type, action)], self.get(resource_type, resource_id))

    def fail(self, fault: SimulatedFault) -> None:
        self._faults.add(fault)

    def recover(self) -> None:
        """Forget every fault, and let hanging requests proceed, even if their clients left."""
        self._faults.clear()

    def expire_tokens(self) -> None:
        self.tokens.expire_all()

    def advance(self, seconds: float) -> None:
        self.clock.ahead += timedelta(seconds=seconds)
        self._late_writes.land_those_due()

    def start_heartbeats(self, seconds: float = HEARTBEAT_SECONDS) -> None:
        """Send them from now on, if there is a `webhook_url`."""
        if self.webhook_url is not None:
            self._heartbeats.start(self.webhook_url, self.webhook_secret, seconds)

    async def heartbeat_accepted(self) -> None:
        await self._heartbeats.accepted.wait()

    async def webhooks_settled(self) -> None:
        await self._webhooks.settled()

    def apply(self, request: Request, resource: Resource, sent: Resource | None = None) -> None:
        """Store what a write through the API came to."""
        stored = self._commit(resource)
        self.writes.append(LoggedWrite(request.method, request.url.path, stored, sent))
        del self.writes[:-LOG_LENGTH]
        if side_effects := SIDE_EFFECTS.get(stored["resourceType"]):
            for other in side_effects(self.store, stored):
                self._commit(other)
        if stored["resourceType"] == "PaymentNotice":
            payer = require(stored, "request.reference").removeprefix("Patient/")
            self.announce("Patient.payment_processed", payer)

    def _put(self, resource: Resource, modified: datetime) -> Resource:
        if resource["resourceType"] in ("Patient", "Practitioner"):
            resource = with_entry_ids(resource)
        return copied(self.store.put(resource, modified))

    def _commit(self, resource: Resource) -> Resource:
        now = self.clock.now()
        before = self.store.find(resource["resourceType"], resource["id"])
        if resource["resourceType"] == "Task":
            resource = resource | {"lastModified": now.isoformat()}
        if before is not None:
            self.store.lag(resource["resourceType"], resource["id"], self.stale_seconds)
        stored = self._put(resource, now)
        if event := plugin.event_name(before.resource if before else None, stored):
            self._announce(event, stored)
        if before is not None:
            self._announce_each(["updated"] * self.burst, stored)
        return stored

    def _announce_each(self, actions: list[str], resource: Resource) -> None:
        for action in actions:
            if action in plugin.actions_of(resource["resourceType"]):
                self._announce(f"{resource['resourceType']}.{action}", resource)

    def _announce(self, event: str, resource: Resource) -> None:
        chosen = ["*"] if self.events is None and not self.thin_webhooks else self.events
        if self.webhook_url is None or not plugin.is_chosen(event, chosen):
            return
        news = event, resource, format_time(self.clock.now())
        webhooks = (
            plugin.thin_webhooks(*news) if self.thin_webhooks else [plugin.full_webhook(*news)]
        )
        for webhook in webhooks:
            if self.drop_webhook is None or not self.drop_webhook(webhook):
                body = jsontext.dumps(webhook).encode()
                self._webhooks.send(self.webhook_url, self.webhook_secret, body)

    async def _serve(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope, receive)
        try:
            body = await request.body()
        except ClientDisconnect:
            return
        is_control = request.url.path.startswith(CONTROL_PREFIX)
        response = control(self, request, body) if is_control else await self._answer(request, body)
        if response is None:
            await self._server.cut(scope, receive)
        else:
            response.headers["Date"] = format_datetime(self.clock.now(), usegmt=True)
            await response(scope, receive, send)

    async def _answer(self, request: Request, body: bytes) -> Response | None:
        """Canvas's reply, or a fault's. None if the connection is to be cut."""
        logged = LoggedRequest(request.method, request.url.path, request.url.query)
        logged.correlation_id = request.headers.get(CORRELATION_ID) or str(uuid.uuid4())
        self.requests.append(logged)
        del self.requests[:-LOG_LENGTH]
        encounter = _encounter_written_to(request, body)
        response: Response | None
        if encounter and encounter in self._busy_encounters:
            # Canvas forbids this, and does not say what comes of it.
            response = RefusedError(422, f"Another create is running on {encounter}").reply()
        else:
            self._busy_encounters.add(encounter)
            try:
                response = await self._suffer_or_answer(request, body)
            finally:
                self._busy_encounters.discard(encounter)
        if response is not None:
            logged.status = response.status_code
            if response.media_type == "application/json":  # HTML is not from Canvas itself.
                response.headers[CORRELATION_ID] = logged.correlation_id
        return response

    async def _suffer_or_answer(self, request: Request, body: bytes) -> Response | None:
        fault = await self._faults.suffer(request.method, request.url.path)
        if fault is None:
            return answer(self, request, body)
        if fault.lands_after is not None:
            with suppress(RefusedError):
                authorize(self, request)  # Now, as the token may expire before the write lands.
                self._late_writes.add(fault.lands_after, lambda: self._land(request, body))
        elif fault.drop == "after":
            answer(self, request, body)
        if fault.drop is not None:
            return None
        return fault.reply(request.url.path, body) or answer(self, request, body)

    def _land(self, request: Request, body: bytes) -> None:
        with suppress(RefusedError):  # Nobody is left to hear it.
            interact(self, request, body)


def _encounter_written_to(request: Request, body: bytes) -> str | None:
    if request.method == "POST" and request.url.path != TOKEN_PATH:
        with suppress(RefusedError):
            return encounter_of(parse(body))
    return None


def _identified(resource: Resource) -> Resource:
    resource_type, given_id = resource.get("resourceType"), resource.get("id", "")
    if not (resource_type and isinstance(resource_type, str) and isinstance(given_id, str)):
        raise RefusedError(400, "A resource needs a resourceType, and its id must be text")
    return resource | {"id": given_id or new_id(resource_type)}


def _known(resource_type: str, action: str) -> str:
    if action not in plugin.actions_of(resource_type):
        raise RefusedError(400, f"Canvas has no event for {resource_type}.{action}")
    return action

"""Staff who keep editing records, and the plugin that tells of most of it, sooner or later."""

import asyncio
import hmac
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta
from random import Random
from typing import NamedTuple

from bridge.core.formats import jsontext
from bridge.local.canvas import sample_resource
from reliability.checker.records import Json, Sent, Source
from reliability.faults.senders import Senders
from reliability.faults.settings import MARKER, RECONCILED, STALE_SECONDS
from reliability.faults.traffic import perhaps_twice
from reliability.faults.world import World

_SHARE_FULL, _SHARE_STALE, _SHARE_NEVER_SENT, _SHARE_LATE = 0.1, 0.3, 0.15, 0.2
_LATE_SECONDS = 2  # Later webhooks and searches overtake it.
_ROUND_SECONDS = 1  # Canvas sends from a queue, in the background.
# With many more, one turn of this process's loop outlasts the service's time-outs.
_CONNECTIONS = 64

WEBHOOKS_PER_RECORD = 6  # About so many are sent.


class _Work(NamedTuple):
    weight: int
    member: str  # That staff edit.
    # A step is an action's name, or `edit` for one edit, or `edits` for up to six.
    courses: tuple[str, ...] = ("created edits", "created edits edits")


_WORK = {
    "Appointment": _Work(
        6,
        "description",
        ("booked edits edits checked_in", "booked cancelled", "booked cancelled booked cancelled"),
    ),
    "MedicationRequest": _Work(
        2, "note", ("activated", "activated edit", "activated edit cancelled")
    ),
    "Task": _Work(
        1, "description", ("created edits completed", "created cancelled", "created edits")
    ),
    "Patient": _Work(2, "name"),
    "Coverage": _Work(1, "subscriberId"),
    # No search makes up for anything of these, so each of their webhooks must be published.
    "Encounter": _Work(3, "reasonCode"),
    "Claim": _Work(2, "supportingInfo"),
    "DocumentReference": _Work(2, "description"),
    "Observation": _Work(2, "note", ("created", "created edits")),
    "Condition": _Work(1, "note"),
    "AllergyIntolerance": _Work(1, "note"),
    "MedicationStatement": _Work(1, "note"),
}
# In rounds, so that even a short run has every type, and the reconciled ones first.
_TYPES = [name for turn in range(6) for name, work in _WORK.items() if work.weight > turn]
_STATUSES = {"checked_in": "arrived"}  # The others are named as their actions.


class Staff:
    def __init__(self, world: World, senders: Senders, random: Random) -> None:
        self._world = world
        self._senders = senders
        self._random = random
        self._canvas = world.clinic.canvas
        self._withheld: dict[str, list[Json]] = {}  # By the record's id.
        self._noted: dict[bytes, Sent] = {}  # An activation comes twice, and is one event.
        self._connections = asyncio.Semaphore(_CONNECTIONS)
        self._sending: set[asyncio.Task[None]] = set()

    @asynccontextmanager
    async def plugin(self) -> AsyncIterator[None]:
        """Takes over the simulator's webhooks, those for the service's own writes too."""
        self._canvas.events, self._canvas.drop_webhook = ["*"], self._take
        self._canvas.webhook_url = self._world.api_urls["api-1"]
        try:
            yield
        finally:
            self._canvas.webhook_url = None
            await asyncio.gather(*self._sending)

    @property
    def unsent(self) -> int:
        return len(self._sending)

    async def record(self, number: int, random: Random) -> None:
        """A few changes in quick succession and none later, so that none covers up a lost one."""
        name = _TYPES[number % len(_TYPES)]
        opening, *course = random.choice(_WORK[name].courses).split()
        steps = [each for step in course for each in _spelt_out(step, random)]
        record = sample_resource(name, f"{random.getrandbits(128):032x}")
        if name == "Appointment":
            record |= tomorrow()
        self._world.clinic.made_by_staff.add(record["id"])
        actions = self._world.journal.actions[f"{name}/{record['id']}"] = [opening]
        # Not left to chance, so that even a short run has webhooks that a search has overtaken.
        if name in RECONCILED and (number < 5 or number % 100 == 0):
            self._withheld[record["id"]] = []
        self._canvas.create(record)
        for position, step in enumerate(steps):
            await asyncio.sleep(random.choice((0.005, 0.05, 0.5, 1.5)))
            if step == "edit":
                self._change(record, _edit(_WORK[name].member, f"{MARKER} {position}"), random)
            else:
                actions.append(step)
                self._change(record, {"status": _STATUSES.get(step, step)}, random)

    def _change(self, record: Json, fields: Json, random: Random) -> None:
        canvas = self._canvas
        canvas.thin_webhooks = random.random() >= _SHARE_FULL
        is_stale = record["resourceType"] in RECONCILED and random.random() < _SHARE_STALE
        canvas.stale_seconds = STALE_SECONDS if is_stale else 0
        canvas.change(record["resourceType"], record["id"], **fields)
        canvas.thin_webhooks, canvas.stale_seconds = True, 0

    def _take(self, webhook: Json) -> bool:
        if _type_in(webhook) in RECONCILED and self._random.random() < _SHARE_NEVER_SENT:
            self._world.journal.never_sent += 1
        elif _id_in(webhook) in self._withheld:
            self._withheld[_id_in(webhook)].append(webhook)
        else:
            self._start(webhook, _LATE_SECONDS if self._random.random() < _SHARE_LATE else 0)
        return True

    def send_withheld(self) -> None:
        while self._withheld:
            for webhook in self._withheld.popitem()[1]:
                self._start(webhook, 0)

    def _start(self, webhook: Json, delay: float) -> None:
        until_round = -time.monotonic() % _ROUND_SECONDS
        task = asyncio.create_task(self.send(webhook, delay + until_round))
        self._sending.add(task)
        task.add_done_callback(self._sending.discard)

    async def send(self, webhook: Json, delay: float = 0) -> None:
        if delay:
            await asyncio.sleep(delay)
        sent = self._note(webhook)
        secret = self._world.secrets["BRIDGE_CANVAS_WEBHOOK_SECRETS"].encode()
        headers = {"X-Canvas-Signature": hmac.new(secret, sent.body, "sha256").hexdigest()}

        async def post() -> None:
            if told := await self._senders.post("/webhooks/canvas", sent.body, headers, [sent]):
                sent.told_ids.add(told["webhookEventId"])

        async with self._connections:
            await perhaps_twice(post, self._random)

    def _note(self, webhook: Json) -> Sent:
        body = jsontext.dumps(webhook).encode()
        if body not in self._noted:
            source = Source.PLUGIN_FULL if "resource" in webhook else Source.PLUGIN
            reference = f"{_type_in(webhook)}/{_id_in(webhook)}"
            action = webhook["event"].partition(".")[2]
            self._noted[body] = sent = Sent(source, reference, body, type=action)
            self._world.journal.plugin_webhooks.append(sent)
        return self._noted[body]


def tomorrow() -> Json:
    """An appointment's times, within what reconciliation searches."""
    start = datetime.now(UTC).replace(microsecond=0) + timedelta(days=1)
    return {"start": start.isoformat(), "end": (start + timedelta(minutes=30)).isoformat()}


def _spelt_out(step: str, random: Random) -> list[str]:
    return ["edit"] * random.randint(1, 6) if step == "edits" else [step]


def _type_in(webhook: Json) -> str:
    return str(webhook["event"].partition(".")[0])


def _id_in(webhook: Json) -> str:
    return str(webhook.get("resourceId") or webhook["resource"]["id"])


def _edit(member: str, text: str) -> Json:
    shapes = {
        "note": [{"text": text}],
        "reasonCode": [{"text": text}],
        "name": [{"use": "official", "family": text}],
        "supportingInfo": [{"sequence": 1, "category": {"text": "Note"}, "valueString": text}],
    }
    return {member: shapes.get(member, text)}

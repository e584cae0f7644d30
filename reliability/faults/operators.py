"""What operators do to a running service. They repeat whatever a fault has cut short."""

import asyncio
import json
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import datetime
from random import Random

import asyncpg

from bridge.local.canvas import sample_create
from reliability.checker import database
from reliability.checker.records import Json, Sent, Source, reference_of
from reliability.faults.consumers import Consumers
from reliability.faults.senders import Senders
from reliability.faults.settings import LEASE_SECONDS, MARKER
from reliability.faults.staff import Staff
from reliability.faults.world import World

_TRIES = 20
_FEW_RECORDS = 100
_PATIENCE_SECONDS = 300
_LOOK_SECONDS = 0.3


class NotDoneError(Exception):
    """An operator has given up."""


class Operators:
    def __init__(self, world: World, senders: Senders, staff: Staff, consumers: Consumers) -> None:
        self.world = world
        self.senders = senders
        self.consumers = consumers
        self._staff = staff

    async def pause_writes(self) -> int:
        """Counts the writes that were waiting when it ended."""
        await self.run("writes", "pause")
        await asyncio.sleep(LEASE_SECONDS / 2)
        held = await self.fetch(f"SELECT FROM {database.UNFINISHED['ledger rows']}")
        await self.run("writes", "resume")
        return len(held)

    async def backfill(self) -> int:
        """It gives way to live events, so at volume it would not get through a whole type."""
        history, options = self.world.clinic.history, ["--type=MedicationRequest", "--type=Task"]
        if len(history) > _FEW_RECORDS:
            last = next(name for name in reversed(history) if name.startswith("MedicationRequest/"))
            patient_id = history[last][0]["subject"]["reference"].removeprefix("Patient/")
            options.append(f"--patient={patient_id}")
        return int((await self.run("canvas", "backfill", *options))["published"])

    async def backfill_all(self) -> None:
        """Hold the traffic meanwhile, for the same reason."""
        types = {reference.partition("/")[0] for reference in self.world.clinic.history}
        await self.run("canvas", "backfill", *(f"--type={name}" for name in sorted(types)))

    async def erase(self, random: Random) -> int:
        """A patient whom consumers know, and whom every later search of Canvas finds again."""
        return await self.erase_patient(await self.introduce_patient(random))

    async def introduce_patient(self, random: Random) -> str:
        """Gives the id once consumers have it. An event that is erased sooner is never told."""
        name = [{"use": "official", "family": MARKER, "given": ["New"]}]
        patient_id = f"{random.getrandbits(128):032x}"
        self.world.clinic.canvas.add(
            sample_create("Patient", "") | {"id": patient_id, "name": name}
        )
        reference, events = f"Patient/{patient_id}", self.world.aws.events
        earlier = len(events)
        webhook = {"id": patient_id, "event": "Patient.created", "resourceId": patient_id}
        await self._staff.send(webhook)
        await self.wait_until(lambda: self.consumers.has_from_feed(reference))
        await self.wait_until(lambda: reference in map(reference_of, events[earlier:]))
        return patient_id

    async def erase_patient(self, patient_id: str) -> int:
        reference = f"Patient/{patient_id}"
        self.world.journal.erased[reference] = sent = Sent(Source.ERASURE, reference)
        body = json.dumps({"patient": patient_id}).encode()
        headers = {"Authorization": f"Bearer {self.senders.token}"}
        return int(await self.senders.post("/erasures", body, headers, [sent]) is not None)

    async def run(self, *arguments: str, settings: Mapping[str, str] = {}) -> Json:
        """What `bridge ARGUMENTS --json` prints."""
        for _ in range(_TRIES):
            if printed := await self.world.command(*arguments, "--json", settings=settings):
                return dict(json.loads(printed))
        raise NotDoneError(f"`bridge {' '.join(arguments)}` keeps failing: see operator.log")

    async def call(self, method: str, path: str, body: Json | None = None) -> Json:
        answer = await self.senders.admin(method, path, body)
        if answer.status != 200:
            raise NotDoneError(f"{method} {path} was answered {answer.status}: {answer.body}")
        return answer.body

    async def act_on_all(self, path: str, filters: dict[str, str]) -> None:
        """The list's bulk action, page by page."""
        while True:
            action = {"path": path, "filters": filters, "dry_run": False}
            if not (cursor := (await self.call("POST", "/bulk-actions", action))["next_cursor"]):
                return
            filters = filters | {"cursor": cursor}

    async def fetch(
        self, statement: str, *, without_triggers: bool = False
    ) -> list[asyncpg.Record]:
        settings = {"session_replication_role": "replica"} if without_triggers else {}
        async with asyncio.timeout(_PATIENCE_SECONDS):
            while True:
                with suppress(*database.INTERRUPTIONS):
                    url = self.world.postgres.url
                    connection = await asyncpg.connect(url, server_settings=settings)
                    try:
                        return await connection.fetch(statement)
                    finally:
                        connection.terminate()
                await asyncio.sleep(_LOOK_SECONDS)

    async def wait_until(self, is_so: Callable[[], bool]) -> None:
        until = time.monotonic() + _PATIENCE_SECONDS
        while not is_so():
            if time.monotonic() > until:
                raise NotDoneError(f"waited in vain for {is_so.__qualname__}")
            await asyncio.sleep(_LOOK_SECONDS)

    async def wait_for_none(self, rows: str) -> None:
        until = time.monotonic() + _PATIENCE_SECONDS
        while await self.fetch(f"SELECT FROM {rows} LIMIT 1"):
            if time.monotonic() > until:
                raise NotDoneError(f"there are still {rows}")
            await asyncio.sleep(_LOOK_SECONDS)

    async def wait_for_work_before(self, moment: datetime) -> None:
        """Until what came before then has been published, with the events that its jobs end in."""
        waiting = database.UNFINISHED
        early = f"received_at <= '{moment}'"
        await self.wait_for_none(f"{waiting['captures without a verdict']} AND {early}")
        dispatched = f"SELECT dispatched_outbox_id FROM canvas_webhook_events WHERE {early}"
        for rows in (waiting["jobs"], waiting["outbox rows"]):
            await self.wait_for_none(
                f"{rows} AND (created_at <= '{moment}' OR id IN ({dispatched}))"
            )

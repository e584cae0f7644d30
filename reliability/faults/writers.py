"""A team's services, which ask for general writes over HTTP and on the bus."""

import asyncio
import json
from datetime import UTC, datetime
from random import Random

from bridge.local.canvas import sample_create, sample_patient
from reliability.checker.records import Json, Sent, Source, Write
from reliability.faults.senders import Senders
from reliability.faults.settings import MARKER
from reliability.faults.staff import tomorrow
from reliability.faults.traffic import perhaps_twice
from reliability.faults.world import World

_MOST_WAITS = 90


class Writers:
    def __init__(self, world: World, senders: Senders) -> None:
        self._world = world
        self._senders = senders

    async def write(self, number: int, random: Random) -> None:
        kinds = (self._visit, self._sign_up, self._payment, self._new_email, self._off_and_on)
        await kinds[number % len(kinds)](f"{MARKER}-{number}", random)

    async def _sign_up(self, key: str, random: Random) -> None:
        """Two services ask for one person at once."""
        email = f"{key.lower()}@example.org"
        person = sample_create("Patient", "") | {
            "name": [{"use": "official", "family": f"{MARKER}{_letters(random)}", "given": ["Al"]}],
            "birthDate": f"19{random.randint(30, 70)}-0{random.randint(1, 9)}-15",
            "telecom": [{"system": "email", "value": email}],
        }
        request = {"findOrCreate": person}
        await asyncio.gather(
            *(self._ask(f"{key}-{by}", request, "Patient", email, random) for by in "ab")
        )

    async def _visit(self, key: str, random: Random) -> None:
        patient_id = self._new_patient()
        visit = sample_create("Appointment", patient_id) | tomorrow()
        await self._ask(key, {"create": visit}, "Appointment", patient_id, random)

    async def _payment(self, key: str, random: Random) -> None:
        patient_id = self._new_patient()
        payment = sample_create("PaymentNotice", patient_id)
        await self._ask(key, {"create": payment}, "PaymentNotice", patient_id, random)

    async def _new_email(self, key: str, random: Random) -> None:
        email, where = f"{key.lower()}@example.org", {"system": "email", "use": "work"}
        change = {"upsert": "telecom", "where": where, "value": {"value": email}}
        request = {"update": f"Patient/{self._new_patient()}", "changes": [change]}
        await self._ask(key, request, "Patient", email, random)

    async def _off_and_on(self, key: str, random: Random) -> None:
        """The second is asked for as soon as the first has ended, when reads may still be stale."""
        patient_id = f"{random.getrandbits(128):032x}"
        chart = self._world.clinic.admit(patient_id)
        for active in (False, True):
            chart.intents.append((datetime.now(UTC), active))
            changes = [{"set": "active", "value": active}]
            request = {"key": f"{key}-{active}", "update": f"Patient/{patient_id}"}
            sent = Sent(Source.WRITE, request["key"])
            mark = chart.record["telecom"][0]["id"]
            self._world.journal.writes[request["key"]] = Write("Patient", mark, sent)
            if not await self._until_ended(_stamped(request | {"changes": changes}), sent):
                return

    async def _until_ended(self, body: str, sent: Sent) -> bool:
        headers = {"Authorization": f"Bearer {self._senders.token}"}
        for _ in range(_MOST_WAITS):
            told = await self._senders.post("/canvas-writes?wait=2", body.encode(), headers, [sent])
            if told is None:
                break
            sent.told_ids.add(told["writeId"])
            if told["status"] != "pending":
                return True
        return False

    def _new_patient(self) -> str:
        return str(self._world.clinic.canvas.add(sample_patient())["id"])

    async def _ask(self, key: str, request: Json, name: str, mark: str, random: Random) -> None:
        body, sent = _stamped({"key": key} | request), Sent(Source.WRITE, key)
        self._world.journal.writes[key] = Write(name, mark, sent)
        headers = {"Authorization": f"Bearer {self._senders.token}"}

        async def send() -> None:
            if random.random() < 0.3:
                self._world.aws.publish("care.app", "write.requested", body)
                sent.answers.append(200)
            elif told := await self._senders.post("/canvas-writes", body.encode(), headers, [sent]):
                sent.told_ids.add(told["writeId"])

        await perhaps_twice(send, random)


def _stamped(request: Json) -> str:
    """By its time, a request that is sent again after a restore is known for an old one."""
    return json.dumps(request | {"occurredAt": datetime.now(UTC).isoformat()})


def _letters(random: Random) -> str:
    return "".join(random.choices("abcdefghijklmnopqrstuvwxyz", k=10))

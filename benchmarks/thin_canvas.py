"""Thin webhooks, and a Canvas that has a 1.3 KB prescription for any id, on the bus's own port."""

import asyncio
import hmac
import json
import re
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from benchmarks import load
from benchmarks.drain_bus import AcknowledgingBus, BusConnection, acknowledging_bus
from benchmarks.ingress import webhooks

_EXAMPLE = json.loads(next(webhooks("")).partition(b"\r\n\r\n")[2])
_RESOURCE = json.dumps(_EXAMPLE["resource"], separators=(",", ":")).encode()
_ITS_ID = _EXAMPLE["resource"]["id"].encode()
_ITS_PATIENT = _EXAMPLE["resource"]["subject"]["reference"].removeprefix("Patient/").encode()
# A resource's own id, in a page of the feed or in the string `Detail`.
_SHOWN = re.compile(rb'MedicationRequest\\?",\\?"id\\?":\\?"([0-9a-f-]{36})')
_LONG_POLL_SECONDS = 5


def thin_webhooks(secret: str) -> Iterator[bytes]:
    """Each names another resource, so that no read serves two events."""
    while True:
        record = uuid.uuid4()
        ids = {"id": str(uuid.uuid4()), "resourceId": str(record), "patientId": record.hex}
        body = json.dumps({name: _EXAMPLE[name] for name in ("event", "timestamp")} | ids).encode()
        signature = hmac.new(secret.encode(), body, "sha256").hexdigest()
        yield load.post("/webhooks/canvas", body, {"X-Canvas-Signature": signature})


def note_resources(arrivals: dict[bytes, float], body: bytes) -> None:
    """An event has arrived only if its resource has."""
    now = time.perf_counter()
    for resource_id in _SHOWN.findall(body):
        arrivals.setdefault(resource_id, now)


class StandIns:
    environment: dict[str, str]

    def __init__(self, read_seconds: float) -> None:
        self.read_seconds = read_seconds
        self.arrivals: dict[bytes, float] = {}  # At the bus.
        self.reading = self.most_reading = 0


class _Connection(BusConnection):
    def __init__(self, stand_ins: StandIns, bus: AcknowledgingBus) -> None:
        super().__init__(bus)
        self._stand_ins = stand_ins

    def on_url(self, url: bytes) -> None:
        self._url = url

    def answer(self, body: bytes) -> None:
        stand_ins, later = self._stand_ins, asyncio.get_running_loop().call_later
        if self._url.startswith(b"/fhir/"):
            stand_ins.reading += 1
            stand_ins.most_reading = max(stand_ins.most_reading, stand_ins.reading)
            later(stand_ins.read_seconds, self._serve, self._url.rpartition(b"/")[2])
        elif self._url == b"/token":
            self.reply(b'{"access_token":"benchmark","expires_in":36000}')
        elif b'"QueueUrl"' in body:  # The `sync` role also waits for writes, of which none come.
            later(_LONG_POLL_SECONDS, self.reply, b"{}")
        else:
            note_resources(stand_ins.arrivals, body)
            super().answer(body)

    def _serve(self, resource_id: bytes) -> None:
        self._stand_ins.reading -= 1
        patient_id = resource_id.replace(b"-", b"")
        self.reply(_RESOURCE.replace(_ITS_ID, resource_id).replace(_ITS_PATIENT, patient_id))


@contextmanager
def canvas_and_bus(read_seconds: float = 0) -> Iterator[StandIns]:
    stand_ins = StandIns(read_seconds)
    with acknowledging_bus(partial(_Connection, stand_ins)) as bus:
        url = bus.environment["AWS_ENDPOINT_URL"]
        stand_ins.environment = bus.environment | {
            "BRIDGE_CANVAS_FHIR_URL": f"{url}/fhir",
            "BRIDGE_CANVAS_TOKEN_URL": f"{url}/token",
            "BRIDGE_CANVAS_SYNC_QUEUE": f"{url}/123456789012/sync",
            "BRIDGE_CANVAS_REQUESTS_PER_SECOND": "100000",
            "BRIDGE_CANVAS_RECONCILE_SECONDS": "0",
        }
        yield stand_ins

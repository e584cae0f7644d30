"""Canvas webhooks a second through one `api` process, against three yardsticks."""

import hmac
import json
import uuid
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice, repeat

import uvloop

from benchmarks import load
from benchmarks.comparison import Bench, Finding, alternate, ratio, with_more_rows
from benchmarks.rig import Rig, copy_of

CONNECTIONS = 64
BODY_BYTES = 1300

_SECONDS = 6
# What each is, the table that it stores requests in, and how many times its rate ours should be.
_PEERS = {
    "plain": ("the plain ORM flow", "plain_outbox", 8),
    "pgqueuer": ("verify and one PgQueuer enqueue", "pgqueuer", 2),
    "empty": ("an empty Starlette handler", None, 0.35),
}
_MOST_STORED_PER_SECOND = 10_000


def webhooks(secret: str) -> Iterator[bytes]:
    """Signed prescriptions, each with its own event id, resource id and patient."""
    coding = [
        {"system": "urn:example:drugs", "code": str(n), "display": "a drug"} for n in range(4)
    ]
    while True:
        resource = {
            "resourceType": "MedicationRequest",
            "id": str(uuid.uuid4()),
            "status": "active",
            "intent": "order",
            "medicationCodeableConcept": {"coding": coding},
            "subject": {"reference": f"Patient/{uuid.uuid4().hex}", "type": "Patient"},
            "encounter": {"reference": f"Encounter/{uuid.uuid4()}", "type": "Encounter"},
            "requester": {"reference": f"Practitioner/{uuid.uuid4().hex}", "type": "Practitioner"},
            "authoredOn": "2026-03-01T09:29:58.123456+00:00",
            "dispenseRequest": {"numberOfRepeatsAllowed": 2, "quantity": {"value": 30.0}},
            "dosageInstruction": [{"text": "PADDING"}],
        }
        event = {"id": str(uuid.uuid4()), "event": "MedicationRequest.activated"}
        text = json.dumps(event | {"timestamp": "2026-03-01T09:30:00Z", "resource": resource})
        body = text.replace("PADDING", "x" * (BODY_BYTES - len(text) + len("PADDING"))).encode()
        signature = hmac.new(secret.encode(), body, "sha256").hexdigest()
        yield load.post("/webhooks/canvas", body, {"X-Canvas-Signature": signature})


async def measure(stand: Rig, port: int, table: str | None, seconds: float) -> float:
    """Requests a second. It fails unless `table` has gained a row for each."""
    secret = stand.environment["BRIDGE_CANVAS_WEBHOOK_SECRETS"]
    if table is None:
        measured = await load.saturate(port, repeat(next(webhooks(secret))), CONNECTIONS, seconds)
        measured.require(200)
        return measured.per_second
    requests = list(islice(webhooks(secret), int(_MOST_STORED_PER_SECOND * seconds)))
    # No side should pay for writing out another's pages.
    await stand.sql("CHECKPOINT")
    before = await stand.sql(f"SELECT count(*) FROM {table}")
    measured = await load.saturate(port, requests, CONNECTIONS, seconds)
    measured.require(200)
    stored = await stand.sql(f"SELECT count(*) FROM {table}") - before
    if stored != len(measured.latencies):
        raise SystemExit(f"{len(measured.latencies)} were acknowledged, but {stored} stored")
    return measured.per_second


def compare(bench: Bench) -> list[Finding]:
    seconds = max(_SECONDS * bench.scale, 1)

    def run(original: Rig, command: Sequence[str], table: str | None) -> float:
        with copy_of(original) as stand:
            port = stand.serve(*command)
            uvloop.run(measure(stand, port, table, 1))  # Fills the pools.
            return uvloop.run(measure(stand, port, table, seconds))

    api, theirs = ("bridge", "serve", "--role", "api"), bench.small.another_database("peers")
    sides = {
        "bridge": partial(run, bench.small, api, "outbox"),
        "large": partial(run, bench.large, api, "outbox"),
    }
    for name, (_, table, _) in _PEERS.items():
        sides[name] = partial(run, theirs, ("benchmarks.ingress_peers", name), table)
    rates = alternate(sides, bench.rounds)
    return [
        *(
            ratio("Canvas ingress", against, rates["bridge"], rates[name], target)
            for name, (against, _, target) in _PEERS.items()
        ),
        with_more_rows("Canvas ingress", rates["large"], rates["bridge"]),
    ]

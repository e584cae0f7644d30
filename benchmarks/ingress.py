"""Canvas webhooks a second through one `api` process, against the same flow written plainly."""

import hmac
import json
import statistics
import uuid
from collections.abc import Iterator
from itertools import islice

import click
import uvloop

from benchmarks import load
from benchmarks.rig import Rig, rig

CONNECTIONS = 64
BODY_BYTES = 1300
TARGET = 4

_MOST_PER_SECOND = 15_000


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


async def measure(stand: Rig, port: int, outbox: str, seconds: float) -> load.Measured:
    secret = stand.environment["BRIDGE_CANVAS_WEBHOOK_SECRETS"]
    requests = list(islice(webhooks(secret), int(_MOST_PER_SECOND * seconds)))
    # Neither side should pay for writing out the other's pages.
    await stand.sql("CHECKPOINT")
    before = await stand.sql(f"SELECT count(*) FROM {outbox}")
    measured = await load.saturate(port, requests, CONNECTIONS, seconds)
    measured.require(200)
    stored = await stand.sql(f"SELECT count(*) FROM {outbox}") - before
    if stored != len(measured.latencies):
        raise SystemExit(f"{len(measured.latencies)} were acknowledged, but {stored} stored")
    return measured


@click.command(help=__doc__)
@click.option("--seconds", default=8.0, show_default=True, help="Of each side, in each round.")
@click.option("--rounds", default=3, show_default=True)
def main(seconds: float, rounds: int) -> None:
    with rig() as stand:
        sides = {
            "bridge": (stand.serve("bridge", "serve", "--role", "api"), "outbox"),
            "plain": (stand.serve("benchmarks.plain_ingress"), "plain_outbox"),
        }
        for side in sides.values():
            uvloop.run(measure(stand, *side, seconds=1))  # Fills the pools.
        ratios = []
        for number in range(1, rounds + 1):
            results = {name: uvloop.run(measure(stand, *sides[name], seconds)) for name in sides}
            ratios.append(results["bridge"].per_second / results["plain"].per_second)
            figures = (
                f"{name} {result.per_second:,.0f}/s (p99 {result.milliseconds(99):.0f} ms)"
                for name, result in results.items()
            )
            print(f"round {number}: {', '.join(figures)}: {ratios[-1]:.1f} times")
    print(f"median: {statistics.median(ratios):.1f} times the plain flow (target: {TARGET})")


if __name__ == "__main__":
    main()

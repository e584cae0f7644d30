"""Signed lead submissions at a constant rate through the `api` role, and how long they wait."""

import hmac
import json
import subprocess
import sys
import time
import uuid
from collections.abc import Iterator
from itertools import count, islice

import click
import uvloop

from benchmarks import load
from benchmarks.rig import Rig, rig
from bridge.local.aws import AwsEmulator

TENANT = "calm-dental"
CONNECTIONS = 256
TARGET_P95_MILLISECONDS = 100

_WARM_UP_SECONDS = 2
_AREA_CODES = (202, 212, 305, 312, 404, 415, 512, 617, 702, 808)
_QUEUED = """
SELECT count(*) FROM lead_submissions JOIN outbox ON outbox.id = outbox_id
WHERE lead_submissions.status = 'queued'
"""


def submissions(secret: str) -> Iterator[bytes]:
    """A contact form, filled in by another fictional person each time."""
    for number in count():
        area = _AREA_CODES[number % len(_AREA_CODES)]
        form = {
            "form_id": "new-patient",
            "page_url": "https://www.example.com/veneers?utm_source=search&utm_campaign=spring",
            "submitted_at": "2026-03-01T09:30:00Z",
            "fields": {
                "First name": "Zoë",
                "Last name": "Sample",
                "Email address": f"zoe.sample{number}@example.com",
                "Mobile phone": f"({area}) 555-{number // len(_AREA_CODES) % 10_000:04}",
                "How can we help?": f"I chipped a tooth and would like a visit. Enquiry {number}.",
                "Preferred location": "Downtown",
                "Insurance": "None",
                "I agree to the terms": True,
                "Send me news and offers": number % 2 == 0,
            },
        }
        body, timestamp = json.dumps(form).encode(), str(time.time_ns() // 10**6)
        signature = hmac.new(secret.encode(), f"{timestamp}.".encode() + body, "sha256")
        headers = {
            "X-Rover-Timestamp": timestamp,
            "X-Rover-Signature": signature.hexdigest(),
            "X-Provider-Event-Id": str(uuid.uuid4()),
        }
        yield load.post(f"/v1/webhooks/{TENANT}/generic", body, headers)


def add_tenant(stand: Rig) -> str:
    """Returns its signing secret."""
    command = [sys.executable, "-m", "bridge", "tenant", "add", TENANT, "--provider", "generic"]
    output = subprocess.check_output([*command, "--json"], env=stand.environment)
    return str(json.loads(output)["secret"])


async def measure(stand: Rig, ports: list[int], requests: list[bytes], rate: int) -> load.Measured:
    before = await stand.sql(_QUEUED)
    measured = await load.at_rate(ports, requests, rate, CONNECTIONS)
    measured.require(202)
    # A duplicate or a quarantined body is answered 202 as well, and costs less.
    if (stored := await stand.sql(_QUEUED) - before) != len(requests):
        raise SystemExit(f"{len(requests)} were acknowledged, but {stored} stored as leads")
    return measured


@click.command(help=__doc__)
@click.option("--rate", default=1000, show_default=True, help="Requests a second.")
# Requests are signed beforehand, and a signature lasts five minutes.
@click.option("--seconds", type=click.IntRange(1, 240), default=30, show_default=True)
@click.option("--workers", default=2, show_default=True, help="Processes of the `api` role.")
def main(rate: int, seconds: int, workers: int) -> None:
    with rig() as stand, AwsEmulator() as emulator:
        stand.environment |= emulator.environment
        requests = submissions(add_tenant(stand))
        # A port each, with the connections spread evenly, as behind a load balancer.
        ports = [stand.serve("bridge", "serve", "--role", "api") for _ in range(workers)]
        for duration in (_WARM_UP_SECONDS, seconds):
            batch = list(islice(requests, rate * duration))
            measured = uvloop.run(measure(stand, ports, batch, rate))
    latencies = ", ".join(f"p{n} {measured.milliseconds(n):.1f} ms" for n in (50, 95, 99))
    print(f"{len(batch):,} sent at {rate:,}/s to {workers} api worker(s), and all stored")
    print(f"achieved {measured.per_second:,.0f}/s: {latencies}")
    print(f"target: p95 under {TARGET_P95_MILLISECONDS} ms")


if __name__ == "__main__":
    main()

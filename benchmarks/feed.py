"""A page of the feed over HTTP, with few events against many.

The events at both ends are real: sent as webhooks, and decrypted for each page. Those between
are copies made in SQL, which no measured page returns.
"""

import asyncio
import hmac
import json
import time
import uuid
from datetime import timedelta
from typing import Any

import click
import httpx
from pydantic import SecretStr

from benchmarks.drain_bus import acknowledging_bus
from benchmarks.growth import FEW, compare
from benchmarks.rig import Rig, rig
from bridge.core.config.roles import Role
from bridge.core.config.settings import AuthSettings
from bridge.core.web.auth import mint_token
from bridge.local.ports import LOOPBACK

_PAGE = 100
_AT_EACH_END = 3 * _PAGE
_BATCH = 250_000
_PATIENCE_SECONDS = 120
_HEAD = "SELECT max(position) FROM canvas_events"

# Sixty types and a patient for every fifty events. A third are of the type that counts as common.
_COPIES = f"""
INSERT INTO canvas_events (id, position, detail_type, patient_id, state_hash, size, envelope)
SELECT lpad(to_hex(head + n), 32, '0')::uuid, head + n,
    CASE WHEN n % 3 = 0 THEN 'canvas.task.updated' ELSE 'canvas.other.action_' || n % 89 END,
    md5((n::bigint * 7919 % $2)::text), state_hash, size, envelope
FROM generate_series(1, $1::int) AS n, ({_HEAD}) AS last (head),
    (SELECT state_hash, size, envelope FROM canvas_events ORDER BY position LIMIT 1) AS real
"""

# By label: the filter, and where its page begins.
_PAGES: dict[str, tuple[dict[str, str], str]] = {
    f"{label}, {end}": (query, end)
    for label, query in {
        "all": {},
        "a common type": {"type": "canvas.task.updated"},
        "two types by wildcard": {"type": "canvas.task.*"},
        "a patient": {"patient": "common"},
    }.items()
    for end in ("oldest", "newest")
} | {
    "a rare type, from both ends": ({"type": "canvas.consent.created"}, "oldest"),
    "a rare patient, from both ends": ({"patient": "rare"}, "oldest"),
}


class _Side:
    def __init__(self, stand: Rig, events: int) -> None:
        self._stand = stand
        port = stand.serve("bridge", "serve", "--role", "api", "--role", "relay")
        auth = AuthSettings(jwt_secret=SecretStr(stand.environment["BRIDGE_JWT_SECRET"]))
        token = mint_token(auth, "benchmark", Role.CONSUMER, timedelta(days=1))
        client = httpx.Client(base_url=f"http://{LOOPBACK}:{port}", trust_env=False, timeout=60)
        client.headers["Authorization"] = f"Bearer {token}"
        self._client = stand.running.enter_context(client)
        self._publish()
        for left in range(events - 2 * _AT_EACH_END, 0, -_BATCH):
            self._sql(_COPIES, min(left, _BATCH), events // 50)
        self._cursors = {"oldest": 0, "newest": self._sql(_HEAD)}
        self._publish()
        self._sql("VACUUM ANALYZE canvas_events")
        self._sql("CHECKPOINT")

    def milliseconds(self, page: tuple[dict[str, str], str]) -> float:
        query, end = page
        started = time.perf_counter()
        params = query | {"after": str(self._cursors[end]), "limit": str(_PAGE)}
        response = self._client.get("/canvas-events", params=params).raise_for_status()
        elapsed = time.perf_counter() - started
        if len(response.json()["items"]) != _PAGE:
            raise SystemExit(f"the page for {params} is not full")
        return 1000 * elapsed

    def _publish(self) -> None:
        before = self._sql(_HEAD) or 0
        secret = self._stand.environment["BRIDGE_CANVAS_WEBHOOK_SECRETS"].encode()
        for number in range(_AT_EACH_END):
            body = _webhook(number)
            signed = {"X-Canvas-Signature": hmac.new(secret, body, "sha256").hexdigest()}
            self._client.post("/webhooks/canvas", content=body, headers=signed).raise_for_status()
        count = "SELECT count(*) FROM canvas_events WHERE position > $1"
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while self._sql(count, before) < _AT_EACH_END:
            if time.monotonic() > deadline:
                raise SystemExit("webhooks were accepted, but never reached the feed")
            time.sleep(0.1)

    def _sql(self, statement: str, *arguments: object) -> Any:
        return asyncio.run(self._stand.sql(statement, *arguments))


def _webhook(number: int) -> bytes:
    """One in six is rare, so the two ends together hold one page of those."""
    event = ("Consent.created", "Task.created", *["Task.updated"] * 4)[number % 6]
    patient = {"reference": "Patient/common" if number % 6 else "Patient/rare"}
    resource = {
        "resourceType": event.partition(".")[0],
        "id": str(uuid.uuid4()),
        "for" if number % 6 else "patient": patient,
        "description": "Call about the next visit. " * 40,
    }
    return json.dumps({"id": str(uuid.uuid4()), "event": event, "resource": resource}).encode()


@click.command(help=__doc__)
@click.option("--events", default=10_000_000, show_default=True, type=click.IntRange(min=FEW))
@click.option("--rounds", default=25, show_default=True, type=click.IntRange(min=1))
def main(events: int, rounds: int) -> None:
    with acknowledging_bus() as bus, rig() as stand:
        stand.environment |= bus.environment
        few = _Side(stand.another_database("few"), FEW)
        many = _Side(stand.another_database("many"), events)
        print(f"{FEW:>10,} {events:>10,}  ratio  (median ms for {_PAGE} events)")
        compare(_PAGES, few.milliseconds, many.milliseconds, rounds)


if __name__ == "__main__":
    main()

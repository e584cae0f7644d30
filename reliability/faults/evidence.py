"""Waits for the service to come to rest, then gathers what everyone holds."""

import asyncio
import math
import time
from base64 import b64decode
from contextlib import suppress
from random import Random

from reliability.checker import database, markers
from reliability.checker.records import Evidence
from reliability.faults.senders import Senders
from reliability.faults.settings import MARKER, RECONCILED, STALE_SECONDS
from reliability.faults.staff import Staff
from reliability.faults.world import World

_STALLED_SECONDS = 180  # A report that timed out is sent again after up to 90.
_SAMPLE_SHARE, _LEAST_SAMPLE = 0.01, 40


async def wait_for_baseline(world: World) -> None:
    """A record that the first search finds is from before the service's time, and is not told."""
    searched = {"types": "canvas_reconciliation_positions"}
    async with asyncio.timeout(_STALLED_SECONDS):
        while True:
            with suppress(*database.INTERRUPTIONS):
                if (await database.count(world.postgres.url, searched))["types"] == len(RECONCILED):
                    return
            await asyncio.sleep(0.1)


async def come_to_rest(world: World, staff: Staff) -> dict[str, int]:
    """Ends with a search by command, as one that met a fault puts off the next for long."""
    unfinished, _ = await asyncio.gather(_wait_for_rest(world, staff), asyncio.sleep(STALE_SECONDS))
    if any(unfinished.values()):
        return unfinished
    has_searched = await world.command("canvas", "reconcile")
    staff.send_withheld()
    return await _wait_for_rest(world, staff) | {"last searches": int(has_searched is None)}


async def gather(
    world: World, senders: Senders, credentials: list[str], seed: int, unfinished: dict[str, int]
) -> Evidence:
    url = world.postgres.url
    secrets = [value for name, value in world.secrets.items() if not name.endswith("_ID")]
    webhooks = (sent for _, sent in world.journal.requests if sent.body)
    kept = (sent for sent in webhooks if sent.content not in world.journal.erased)
    told_ids = [told_id for sent in kept for told_id in sent.told_ids]
    size = min(len(told_ids), max(int(len(told_ids) * _SAMPLE_SHARE), _LEAST_SAMPLE))
    bodies = {each: await _body(senders, each) for each in Random(seed).sample(told_ids, size)}
    page = f"/canvas-webhook-events?outcome=bad_signature&was_replayed=false&limit={_LEAST_SAMPLE}"
    forgeries = (await senders.admin("GET", page)).body["items"]
    return Evidence(
        bus=world.aws.events,
        deliveries=world.receivers.deliveries,
        canvas=world.clinic.contents(),
        canvas_writes=world.clinic.writes,
        captured_bodies=bodies,
        captured_forgeries=[await _body(senders, each["id"]) or b"" for each in forgeries],
        captures=(await database.count(url, {"all": "canvas_webhook_events"}))["all"],
        history=world.clinic.history,
        ledger=await database.ledger(url),
        left_of_erased={
            each: await _left_of(world, senders, each) for each in world.journal.erased
        },
        unfinished=unfinished,
        given_up=await database.count(url, database.GIVEN_UP),
        leaks=[
            *await database.tables_holding(url, [MARKER, *credentials]),
            *markers.logs_holding(world.logs, [MARKER, *credentials, *secrets]),
        ],
    )


async def _wait_for_rest(world: World, staff: Staff) -> dict[str, int]:
    """What is unfinished when nothing has been for three looks in a row, or work has stalled."""
    least, least_at, quiet_looks = math.inf, time.monotonic(), 0
    while True:
        unfinished = await database.count(world.postgres.url, database.UNFINISHED)
        unfinished |= {f"messages on {name}": q.depth for name, q in world.aws.queues.items()}
        unfinished["requests on their way"] = staff.unsent + len(world.clinic.landing)
        total = sum(unfinished.values())
        if total < least:
            least, least_at = total, time.monotonic()
        quiet_looks = 0 if total else quiet_looks + 1
        if quiet_looks == 3 or time.monotonic() > least_at + _STALLED_SECONDS:
            return unfinished
        await asyncio.sleep(0.3)


async def _left_of(world: World, senders: Senders, reference: str) -> int:
    page = await senders.admin("GET", f"/canvas-events?patient={reference.partition('/')[2]}")
    webhooks = (sent for sent in world.journal.plugin_webhooks if sent.content == reference)
    bodies = [await _body(senders, told_id) for sent in webhooks for told_id in sent.told_ids]
    return len(page.body["items"]) + sum(map(bool, bodies))


async def _body(senders: Senders, capture_id: str) -> bytes | None:
    answer = await senders.admin("GET", f"/canvas-webhook-events/{capture_id}")
    encoded = answer.body.get("raw_body_base64")
    return b64decode(encoded) if encoded else None

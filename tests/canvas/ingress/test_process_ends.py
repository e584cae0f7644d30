"""A real process, killed or told to stop."""

import asyncio
from contextlib import suppress

import httpx

from tests.support.bridge import webhook
from tests.support.waiting import eventually


async def test_after_kill_9_under_load_every_acknowledged_webhook_is_on_the_bus(
    spawn_bridge, subscriber, store
):
    bridge = await spawn_bridge("api", "relay", lease_seconds=2)
    acknowledged = set()

    async def send_until_it_dies():
        with suppress(httpx.TransportError):
            while True:
                reply = await bridge.send_webhook(webhook())
                if reply.status_code == 200:
                    acknowledged.add(reply.json()["webhookEventId"])
                if len(acknowledged) >= 150:
                    bridge.process.kill()

    await asyncio.gather(*(send_until_it_dies() for _ in range(16)))
    assert await asyncio.to_thread(bridge.process.wait) == -9

    await spawn_bridge("relay", "maintenance")

    async def missing():
        on_the_bus = {event["detail"]["webhookEventId"] for event in await subscriber.drain()}
        # Those that were captured but never answered must arrive as well.
        captured = {str(capture["id"]) for capture in await store.captures()}
        return (acknowledged | captured) - on_the_bus

    async def none_missing():
        return not await missing()

    await eventually(none_missing, 60)
    assert len(acknowledged) >= 150


async def test_sigterm_finishes_the_requests_in_flight_and_exits_with_0(
    holding, spawn_bridge, store
):
    bridge = await spawn_bridge("api", shutdown_seconds=60)

    async def all_captured():
        return len(await store.captures()) == 8

    async def has_stopped_listening():
        return not await bridge.is_listening()

    async with holding("outbox"):
        sending = asyncio.gather(*(bridge.send_webhook(webhook()) for _ in range(8)))
        await eventually(all_captured)
        bridge.process.terminate()
        await eventually(has_stopped_listening)

    answered = [reply.json()["webhookEventId"] for reply in await sending]
    assert sorted(answered) == sorted(await store.published_ids())
    assert await asyncio.to_thread(bridge.process.wait, 30) == 0

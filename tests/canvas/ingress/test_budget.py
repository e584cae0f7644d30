"""Strangers cannot fill the disk. Addresses other than loopback appear only in headers here."""

from ipaddress import ip_address

from bridge.canvas.ingress.budget import FailureBudget
from bridge.canvas.settings import CanvasSettings
from tests.support.bridge import webhook
from tests.support.waiting import ManualClock

BUDGET = 10_000
OVER_HALF = webhook(note="x" * 6000)


async def fail(bridge, store, forwarded_for=None):
    """Send a failing request, and return its capture."""
    headers = {"X-Forwarded-For": forwarded_for} if forwarded_for else {}
    assert (await bridge.send_webhook(OVER_HALF, "wrong", headers)).status_code == 401
    return (await store.captures())[-1]


async def bodies_kept(bridge, store, *senders):
    return [(await fail(bridge, store, sender))["raw_body"] is not None for sender in senders]


async def test_past_the_budget_only_size_hash_and_headers_are_kept(start_bridge, store, logged):
    api = await start_bridge("api", canvas_failure_budget_bytes=BUDGET)

    first, second, third = [await fail(api, store) for _ in range(3)]

    assert None not in (first["raw_body"], second["raw_body"])
    path = f"/canvas-webhook-events/{third['id']}"
    shown = (await api.get(path)).json()
    assert (shown["raw_body_base64"], shown["outcome"]) == (None, "bad_signature")
    assert (shown["body_size"], shown["body_hash"]) == (len(OVER_HALF), first["body_hash"])
    assert f"content-length: {len(OVER_HALF)}" in shown["headers"]
    assert "budget" in shown["error"]
    assert len(logged.named("canvas.webhook.signature_invalid")) == 3
    assert (await api.post(f"{path}/replay")).status_code == 410


async def test_signed_requests_neither_spend_the_budget_nor_suffer_from_it(start_bridge, store):
    api = await start_bridge("api", canvas_failure_budget_bytes=BUDGET)
    for body in (OVER_HALF, OVER_HALF[:-1]) * 2:
        await api.send_webhook(body)
    assert await bodies_kept(api, store, None, None, None) == [True, True, False]

    replies = [await api.send_webhook(body) for body in (webhook(), b"{")]

    assert [reply.status_code for reply in replies] == [200, 400]
    assert all(capture["raw_body"] for capture in (await store.captures())[-2:])


async def test_processes_share_one_budget(start_bridge, store):
    one = await start_bridge("api", canvas_failure_budget_bytes=BUDGET)
    other = await start_bridge("api")
    await fail(one, store)

    assert await bodies_kept(other, store, None, None) == [True, False]


async def test_forwarding_headers_from_a_stranger_are_ignored(start_bridge, store):
    api = await start_bridge(
        "api", canvas_failure_budget_bytes=BUDGET, canvas_addresses="192.0.2.0/24"
    )

    kept = await bodies_kept(api, store, "192.0.2.1", "192.0.2.2", "192.0.2.3")

    assert kept == [True, True, False]
    assert {capture["remote_address"] for capture in await store.captures()} == {"127.0.0.1"}


async def test_behind_a_proxy_each_sender_has_a_budget_and_canvas_is_exempt(start_bridge, store):
    api = await start_bridge(
        "api",
        canvas_failure_budget_bytes=BUDGET,
        canvas_addresses="192.0.2.0/24",
        trusted_proxies="127.0.0.1",
    )
    posing_as_canvas = "192.0.2.1, 203.0.113.9"
    one_network = ["2001:db8::1", "2001:db8::2", "2001:db8::3"]

    assert await bodies_kept(api, store, *["192.0.2.1"] * 3) == [True] * 3
    assert await bodies_kept(api, store, *[posing_as_canvas] * 3) == [True, True, False]
    assert await store.last_id() in str(
        await api.items("/canvas-webhook-events", remote_address="203.0.113.9")
    )
    assert await bodies_kept(api, store, *one_network) == [True, True, False]
    assert await bodies_kept(api, store, "203.0.113.10", "2001:db8:0:1::1") == [True, True]


async def test_the_budget_is_a_hundred_megabytes_an_hour(core, sql):
    clock, address = ManualClock(), ip_address("203.0.113.9")
    budget = FailureBudget(core.limiter, CanvasSettings(), clock)

    await budget.charge(address, 99_999_999)
    assert not budget.is_spent(address)
    await budget.charge(address, 1)
    clock.advance(3500)
    assert budget.is_spent(address)

    clock.advance(101)
    await sql.execute("UPDATE usage_windows SET ends_at = ends_at - interval '3601s'")
    await budget.charge(address, 1)
    assert not budget.is_spent(address)

"""Captures that were left without a verdict."""

import asyncio

import pytest

from bridge.canvas.ingress.judge import Judge
from bridge.canvas.ingress.service import Ingress
from bridge.canvas.settings import CanvasSettings
from tests.support.bridge import WEBHOOK_SECRET, webhook
from tests.support.waiting import eventually


@pytest.fixture
def strand(api, monkeypatch):
    """Sends a webhook whose handling ends between capture and verdict."""

    async def send(body, secret=WEBHOOK_SECRET, headers=None):
        with monkeypatch.context() as patch:
            patch.setattr(Judge, "judge", lambda *_: 1 / 0)
            assert (await api.send_webhook(body, secret, headers)).status_code == 500

    return send


@pytest.fixture
def sweep(core):
    return lambda: Ingress(core, CanvasSettings()).sweeper.sweep()


async def tamper(sql, statement):
    await sql.execute(f"SET LOCAL session_replication_role = replica; {statement}")


async def let_a_minute_pass(sql):
    await tamper(sql, "UPDATE canvas_webhook_events SET received_at = received_at - interval '1m'")


async def test_each_stranded_capture_gets_the_verdict_that_its_request_would_have(
    api, strand, sweep, store, sql, logged
):
    retried = webhook()
    await strand(webhook(), headers={"X-Correlation-Id": "trace-1"})
    await strand(webhook(), "wrong", {"X-Correlation-Id": "trace-2"})
    await strand(b"{")
    await strand(retried)
    retry = await api.send_webhook(retried)
    await let_a_minute_pass(sql)

    await sweep()

    first, *_ = captures = await store.captures()
    outcomes = ["dispatched", "bad_signature", "malformed", "duplicate", "dispatched"]
    assert [capture["outcome"] for capture in captures] == outcomes
    assert await store.published_ids() == [retry.json()["webhookEventId"], str(first["id"])]
    query = "SELECT correlation_id FROM outbox WHERE id = $1"
    assert await sql.fetchval(query, first["dispatched_outbox_id"]) == "trace-1"
    (warning,) = logged.named("canvas.webhook.signature_invalid")
    assert (warning["correlation_id"], warning["remote_address"]) == ("trace-2", "127.0.0.1")


async def test_the_maintenance_role_sweeps_all_but_young_captures(
    strand, sweep, start_bridge, store, sql
):
    await strand(webhook())
    await sweep()
    assert await store.outcomes() == [None]
    await let_a_minute_pass(sql)

    await start_bridge("maintenance")

    assert await eventually(store.published_ids) == [await store.last_id()]


async def test_sweepers_that_race_publish_once(strand, sweep, store, sql):
    for _ in range(5):
        await strand(webhook(id=None, timestamp=None))
    await let_a_minute_pass(sql)

    await asyncio.gather(sweep(), sweep(), sweep())

    assert sorted(await store.published_ids()) == [str(c["id"]) for c in await store.captures()]


async def test_a_capture_that_cannot_be_settled_holds_up_no_other(
    strand, sweep, store, sql, logged, monkeypatch
):
    await strand(webhook())
    await tamper(sql, "UPDATE canvas_webhook_events SET raw_body = 'damaged'")
    await strand(b"fatal")
    await strand(webhook())
    await let_a_minute_pass(sql)
    judge = Judge.judge
    monkeypatch.setattr(Judge, "judge", lambda s, c: 1 / 0 if c.body == b"fatal" else judge(s, c))

    await sweep()

    assert await store.outcomes() == [None, None, "dispatched"]
    assert len(logged.named("canvas.webhook.unsettled")) == 2


@pytest.mark.parametrize(
    ("sweepers_secret", "status", "published"), [(WEBHOOK_SECRET, 200, 1), ("outdated", 503, 0)]
)
async def test_a_request_overtaken_by_the_sweeper_gets_200_only_if_it_was_published(
    api, sweep, store, sql, configure, monkeypatch, sweepers_secret, status, published
):
    judge = Judge.judge
    configure(canvas_webhook_secrets=sweepers_secret)

    async def judge_late(self, capture):
        monkeypatch.setattr(Judge, "judge", judge)
        await let_a_minute_pass(sql)
        await sweep()
        return await judge(self, capture)

    monkeypatch.setattr(Judge, "judge", judge_late)

    reply = await api.send_webhook(webhook(id=None, timestamp=None))

    assert reply.status_code == status
    assert await store.published_ids() == [reply.json().get("webhookEventId")] * published

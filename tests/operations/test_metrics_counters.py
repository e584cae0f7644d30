"""What `/metrics` counts, in one process and in several."""

import asyncio
import signal
import stat

from bridge.app import FEATURES
from bridge.local.canvas import sample_patient
from bridge.operations.metrics.requests import source_of
from tests.support import api_keys, leads, whatsapp
from tests.support.bridge import webhook
from tests.support.event_webhooks import subscribe
from tests.support.metrics import scrape
from tests.support.receiver import Receiver
from tests.support.waiting import eventually


async def test_requests_count_by_source_tenant_and_status_and_strangers_name_no_label(start_bridge):
    bridge = await start_bridge("api", WHATSAPP_INGEST_HMAC_SECRET="a secret for the collector")
    endpoint = await leads.add_tenant(bridge.service.core)
    key, body = await api_keys.create_key(bridge, tenant=endpoint.tenant), leads.lead_body()
    before = await scrape(bridge)

    await bridge.send_webhook(webhook())
    await bridge.send_webhook(webhook(), secret="wrong")
    await leads.deliver(bridge, endpoint)
    await leads.deliver(bridge, endpoint, body, leads.signed(body, "wrong"))
    await leads.deliver(bridge, endpoint, headers={"Authorization": "Bearer wrong"})
    await bridge.http.post("/v1/webhooks/quixotewood/generic")
    await api_keys.submit(bridge, key)
    await api_keys.submit(bridge, None)
    await whatsapp.send(bridge, whatsapp.message())
    await bridge.get("/outbox/quixotewood")
    await bridge.get("/quixotewood")

    after, tenant = await scrape(bridge), endpoint.tenant
    assert after.growth(before, "requests_total") == {
        ("canvas", "2xx", ""): 1,
        ("canvas", "4xx", ""): 1,
        ("leads", "2xx", tenant): 1,
        ("leads", "4xx", tenant): 2,
        ("leads", "4xx", ""): 1,
        ("api-key", "2xx", tenant): 1,
        ("api-key", "4xx", ""): 1,
        ("whatsapp", "4xx", ""): 1,
        ("admin", "4xx", ""): 1,
        ("unknown", "4xx", ""): 1,
        ("probe", "2xx", ""): 1,
    }
    assert after.growth(before, "signature_failures_total") == {
        ("canvas", ""): 1,
        ("leads", tenant): 1,
        ("whatsapp", ""): 1,
    }
    assert after.values("request_duration_seconds_count", source="leads", tenant=tenant) == [3]
    assert after.total("request_duration_seconds_sum", source="leads", tenant=tenant) > 0
    assert "quixotewood" not in after.text


def test_a_route_counts_as_admin_if_and_only_if_it_needs_a_token():
    for endpoint in (e for api in FEATURES.apis for e in api.endpoints if e.path != "/metrics"):
        assert (source_of(endpoint.path) == "admin") == bool(endpoint.roles), endpoint.path


async def test_publications_writes_and_deliveries_count_by_how_they_ended(
    start_bridge, canvas, tmp_path
):
    async with Receiver(tmp_path) as receiver:
        bridge = await start_bridge(
            outbound_allow_cidrs="127.0.0.1/32", outbound_ca_file=receiver.ca_file
        )
        await subscribe(bridge, receiver.url(), "patient.restored")
        before = await scrape(bridge)

        await bridge.emit("patient.archived", canvasPatientId=canvas.add(sample_patient())["id"])
        await bridge.emit("patient.restored", canvasPatientId="nobody")

        expected = {
            "outbox_results_total": {("bus", "accepted"): 4},  # With their two outcomes.
            "sync_dispositions_total": {("succeeded",): 1, ("failed",): 1},
            "delivery_outcomes_total": {("event", "delivered"): 1},
        }

        async def all_is_counted():
            after = await scrape(bridge)
            return {name: after.growth(before, name) for name in expected} == expected

        await eventually(all_is_counted)


async def test_two_workers_give_exact_totals_and_leave_no_files(spawn_bridge, tmp_path):
    bridge = await spawn_bridge("api", arguments=["--workers=2"], TMPDIR=tmp_path)
    bridge.http.headers["Connection"] = "close"  # So that either worker may take each request.
    (directory,) = tmp_path.glob("bridge-metrics-*")
    await eventually(lambda: bridge.log_file.read_text().count("service.started") == 2, 60)
    sent = 0

    async def both_have_served():
        nonlocal sent
        await asyncio.gather(*(bridge.send_webhook(webhook(), secret="wrong") for _ in range(10)))
        sent += 10
        # A worker's file names this series once it has answered a Canvas request.
        return sum(b'"canvas"' in f.read_bytes() for f in directory.glob("histogram_*")) == 2

    await eventually(both_have_served, 60)

    async def all_is_counted():  # A request counts just after its reply has left.
        return (await scrape(bridge)).total(
            "request_duration_seconds_count", source="canvas"
        ) >= sent

    await eventually(all_is_counted)
    for found in await asyncio.gather(*(scrape(bridge) for _ in range(6))):
        assert found.values("requests_total", source="canvas", status="4xx") == [sent]
        assert found.values("request_duration_seconds_count", source="canvas") == [sent]
        assert found.values("signature_failures_total", source="canvas") == [sent]
        assert found.values("state_readable") == [1]
    assert stat.S_IMODE(directory.stat().st_mode) == 0o700
    bridge.process.send_signal(signal.SIGTERM)
    assert await asyncio.to_thread(bridge.process.wait, 30) == 0
    assert not directory.exists()

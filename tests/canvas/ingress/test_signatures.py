"""Which requests are believed, and what is left of the others."""

import asyncio

from bridge.core.errors import UnavailableError
from tests.support.bridge import sign, webhook


async def send_with_header(bridge, body, value):
    """The status. This is written by hand, since a client would refuse or tidy odd values."""
    reader, writer = await asyncio.open_connection(
        bridge.http.base_url.host, bridge.http.base_url.port
    )
    head = b"POST /webhooks/canvas HTTP/1.1\r\nHost: bridge\r\nContent-Length: %d\r\n" % len(body)
    writer.write(head + b"X-Canvas-Signature: " + value + b"\r\n\r\n" + body)
    status_line = await reader.readline()
    writer.close()
    return int(status_line.split()[1])


async def test_a_signature_is_hex_with_or_without_its_prefix(api):
    body = webhook()
    good = sign(body).encode()

    for value in (good, b"sha256=" + good, good.upper(), b"SHA256=" + good, b" " + good + b" \t"):
        assert await send_with_header(api, body, value) == 200, value


async def test_any_odd_header_is_a_plain_recorded_401(api, store):
    body = webhook()
    good = sign(body).encode()
    values = [
        *(b"", b"sha256=", good[:-1], good + b"0", b"z" * 64, b"none", b"a" * 20_000),
        *(b"sha1=" + good, b"sha256=sha256=" + good, good + b"," + good),
        *(b"\xff\xfe", "é".encode() * 32, "\uff11".encode() * 64, b"\xed\xa0\x80", good + b"\xa0"),
        good + b" " * 300 + b"more",
    ]

    statuses = [await send_with_header(api, body, value) for value in values]

    assert statuses == [401] * len(values)
    captures = await store.captures()
    assert [(c["outcome"], c["signature_valid"]) for c in captures] == [
        ("bad_signature", False)
    ] * len(values)
    assert max(len(capture["signature_header"]) for capture in captures) == 256
    assert await store.payloads() == []


async def test_the_signature_covers_the_raw_bytes(api):
    body = webhook()

    for same_json in (body + b"\n", b"\xef\xbb\xbf" + body, body.replace(b",", b", ")):
        reply = await api.send_webhook(same_json, headers={"X-Canvas-Signature": sign(body)})
        assert (reply.status_code, reply.json()["error"]) == (401, "invalid_signature")


async def test_an_unsigned_sender_learns_nothing_about_its_body(api, store):
    replies = [await api.send_webhook(body, secret=None) for body in (webhook(), b"{", b"")]

    assert {(reply.status_code, reply.text) for reply in replies} == {(401, replies[0].text)}
    assert [capture["error"] for capture in await store.captures()] == ["no signature"] * 3


async def test_several_secrets_are_valid_at_once(start_bridge):
    api = await start_bridge("api", canvas_webhook_secrets="the new one, the old one,")
    secrets = ["the new one", "the old one", "a third", "the new one, the old one,"]

    statuses = [(await api.send_webhook(webhook(), secret)).status_code for secret in secrets]

    assert statuses == [200, 200, 401, 401]
    body = webhook()
    assert await send_with_header(api, body, sign(body, secret="").encode()) == 401


async def test_a_bad_signature_logs_one_warning_under_its_correlation_id(api, store, logged):
    body = webhook()
    await api.send_webhook(webhook())

    reply = await api.send_webhook(body, "wrong", {"X-Correlation-Id": "trace-7"})

    (line,) = logged.named("canvas.webhook.signature_invalid")
    assert line == {
        "time": line["time"],
        "level": "warning",
        "event": "canvas.webhook.signature_invalid",
        "correlation_id": "trace-7",
        "webhook_event_id": await store.last_id(),
        "remote_address": "127.0.0.1",
        "body_size": len(body),
    }
    assert reply.headers["x-correlation-id"] == "trace-7"
    assert (await store.captures())[-1]["correlation_id"] == "trace-7"


async def test_the_warning_is_logged_even_if_the_budget_cannot_be_charged(api, logged, monkeypatch):
    async def unavailable(*_):
        raise UnavailableError("Postgres is unavailable")

    monkeypatch.setattr(api.service.core.limiter, "add", unavailable)

    await api.send_webhook(webhook(), "wrong")

    assert len(logged.named("canvas.webhook.signature_invalid")) == 1

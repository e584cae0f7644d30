"""What the server does about a request before any route sees it."""

import asyncio
import json

import pytest
from starlette.responses import PlainTextResponse

from bridge.core.web import protocol
from bridge.core.web.protocol import MAX_HEAD_BYTES
from tests.support.serving import listener, serving

GET = b"GET / HTTP/1.1\r\nHost: x\r\n"
CHUNKED = b"POST / HTTP/1.1\r\nHost: x\r\nTransfer-Encoding: chunked\r\n\r\n"


async def count_the_body(scope, receive, send):
    size = 0
    while scope["path"] != "/unread":
        message = await receive()
        size += len(message.get("body", b""))
        if not message.get("more_body"):
            break
    await PlainTextResponse(f"{size}.")(scope, receive, send)


@pytest.fixture
async def connect(request):
    sock, _ = listener()
    writers = []

    async def opened():
        reader, writer = await asyncio.open_connection(*sock.getsockname())
        writers.append(writer)
        return reader, writer

    async with serving(count_the_body, sock, **getattr(request, "param", {})):
        yield opened
        for writer in writers:
            writer.close()


async def rest_of(reader):
    """All that comes until the server hangs up, as it may do with our bytes still unread."""
    received = b""
    try:
        async with asyncio.timeout(20):
            while more := await reader.read(2**16):
                received += more
    except ConnectionError:
        pass
    return received


def error_in(reply):
    head, _, body = reply.partition(b"\r\n\r\n")
    return int(head[9:12]), json.loads(body)["error"]


@pytest.mark.parametrize(
    "head",
    [
        GET + b"X: " + b"x" * MAX_HEAD_BYTES + b"\r\n\r\n",
        GET + b"X: " + b"x" * MAX_HEAD_BYTES,
        GET + b"X: y\r\n" * (MAX_HEAD_BYTES // 5) + b"\r\n",
        b"GET /" + b"x" * MAX_HEAD_BYTES,
    ],
    ids=["whole", "unfinished", "many", "url"],
)
async def test_oversize_headers_are_refused(connect, head):
    reader, writer = await connect()
    writer.write(head)

    assert error_in(await rest_of(reader)) == (431, "headers_too_large")


async def test_the_limit_on_headers_is_for_each_request_and_spares_bodies(connect):
    reader, writer = await connect()
    padding, size = b"X: " + b"x" * (MAX_HEAD_BYTES - 100), 5 * MAX_HEAD_BYTES
    for _ in range(3):
        writer.write(GET + padding + b"\r\nContent-Length: %d\r\n\r\n" % size + b"x" * size)

        assert (await reader.readuntil(b"%d." % size)).startswith(b"HTTP/1.1 200")


async def test_trailers_without_end_close_the_connection(connect):
    reader, writer = await connect()
    writer.write(CHUNKED + b"1\r\nx\r\n0\r\n" + b"X: y\r\n" * 5 * MAX_HEAD_BYTES)

    assert await rest_of(reader) == b""


async def test_headers_that_never_finish_are_refused(connect, monkeypatch):
    monkeypatch.setattr(protocol, "REQUEST_DEADLINE_SECONDS", 0.05)
    reader, writer = await connect()
    writer.write(GET + b"\r\n")
    await reader.readuntil(b"0.")
    writer.write(GET)

    assert error_in(await rest_of(reader)) == (408, "request_too_slow")


async def test_a_body_that_nobody_reads_cannot_hold_its_connection(connect, monkeypatch):
    monkeypatch.setattr(protocol, "REQUEST_DEADLINE_SECONDS", 0.5)
    reader, writer = await connect()
    writer.write(b"POST /unread HTTP/1.1\r\nHost: x\r\nContent-Length: 9\r\n\r\nx")

    assert (await rest_of(reader)).count(b"HTTP/1.1 ") == 1


@pytest.mark.parametrize("connect", [{"timeout_keep_alive": 0.05}], indirect=True)
async def test_a_connection_that_says_nothing_is_closed(connect):
    reader, _ = await connect()

    assert await rest_of(reader) == b""


async def test_a_sender_that_asks_first_is_told_to_continue(connect):
    reader, writer = await connect()
    writer.write(GET + b"Expect: 100-continue\r\nContent-Length: 2\r\nConnection: close\r\n\r\n")

    assert await reader.readuntil(b"\r\n\r\n") == b"HTTP/1.1 100 Continue\r\n\r\n"
    writer.write(b"xx")
    assert (await rest_of(reader)).endswith(b"\r\n\r\n2.")

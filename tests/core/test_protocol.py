"""What the server does about a request before any route sees it."""

import asyncio
import json

import pytest
from starlette.requests import Request
from starlette.responses import PlainTextResponse

from bridge.core.web import budget, protocol
from bridge.core.web.protocol import MAX_HEAD_BYTES, MAX_HEADERS
from bridge.core.web.requests import SHARE, free_room, make_room
from tests.support.serving import listener, serving
from tests.support.waiting import eventually

GET = b"GET / HTTP/1.1\r\nHost: x\r\n"
LARGE_REPLY = "x" * 20 * 2**20
CHUNKED = b"POST / HTTP/1.1\r\nHost: x\r\nTransfer-Encoding: chunked\r\n\r\n"


async def count_the_body(scope, receive, send):
    if scope["path"] == "/costly":  # A reply that took all the room there is to make.
        await make_room(Request(scope), budget.MAX_BYTES)
        await PlainTextResponse(LARGE_REPLY)(scope, receive, send)
        free_room(scope[SHARE])
        return
    size = 0
    while scope["path"] != "/unread":
        message = await receive()
        size += len(message.get("body", b""))
        if not message.get("more_body"):
            break
    answers = {"/large": LARGE_REPLY, "/headers": f"{len(scope['headers'])}."}
    await PlainTextResponse(answers.get(scope["path"], f"{size}."))(scope, receive, send)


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
        await eventually(lambda: budget.budget.used == 0)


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
        GET + b"X: y\r\n" * MAX_HEADERS + b"\r\n",
        GET + b"X: y\r\n" * 2 * MAX_HEADERS,
        b"GET /" + b"x" * MAX_HEAD_BYTES,
    ],
    ids=["whole", "unfinished", "many", "many unfinished", "url"],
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


@pytest.mark.parametrize("connect", [{"timeout_keep_alive": 0.5}], indirect=True)
async def test_a_connection_is_closed_once_idle_and_never_within_a_request(connect):
    reader, writer = await connect()
    writer.write(GET + b"Content-Length: 2\r\n\r\nx")
    later, _ = await connect()
    assert await rest_of(later) == b""  # So the first connection's timer has fired too.

    writer.write(b"x")

    assert (await rest_of(reader)).endswith(b"\r\n\r\n2.")


async def test_a_sender_that_asks_first_is_told_to_continue(connect):
    reader, writer = await connect()
    writer.write(GET + b"Expect: 100-continue\r\nContent-Length: 2\r\nConnection: close\r\n\r\n")

    assert await reader.readuntil(b"\r\n\r\n") == b"HTTP/1.1 100 Continue\r\n\r\n"
    writer.write(b"xx")
    assert (await rest_of(reader)).endswith(b"\r\n\r\n2.")


async def test_what_is_not_http_gets_an_error_in_our_shape(connect):
    reader, writer = await connect()
    writer.write(b"hello\r\n\r\n")

    assert error_in(await rest_of(reader)) == (400, "invalid_http")


async def test_trailers_do_not_pass_for_headers(connect):
    reader, writer = await connect()
    writer.write(CHUNKED.replace(b"/ ", b"/headers ") + b"0\r\nX-Forwarded-For: 192.0.2.1\r\n\r\n")

    await reader.readuntil(b"\r\n\r\n")
    assert await reader.readexactly(2) == b"2."


@pytest.mark.parametrize(
    "sent",
    [
        (GET + b"\r\n") * 5000,
        GET + b"\r\nhello\r\n\r\n",
        GET + b"Connection: upgrade\r\nUpgrade: h2c\r\n\r\n",
    ],
    ids=["pipelined", "followed by rubbish", "upgrade"],
)
async def test_one_request_is_answered_and_its_sender_told_that_no_more_will_be(connect, sent):
    reader, writer = await connect()
    writer.write(sent)

    received = await rest_of(reader)

    assert (received.count(b"HTTP/1.1 "), received[9:12]) == (1, b"200")
    assert b"connection: close" in received


@pytest.mark.parametrize("closing", [b"", b"Connection: close\r\n"])
async def test_a_reply_that_is_not_read_is_given_up(connect, monkeypatch, closing):
    monkeypatch.setattr(protocol, "REPLY_DEADLINE_SECONDS", 0.5)
    reader, writer = await connect()
    writer.write(GET.replace(b"/ ", b"/large ") + closing + b"\r\n")

    await eventually(lambda: budget.budget.used > 0)
    await eventually(lambda: budget.budget.used == 0)
    assert len(await rest_of(reader)) < len(LARGE_REPLY)


async def test_a_large_reply_arrives_whole_before_its_connection_closes(connect):
    reader, writer = await connect()
    writer.write(GET.replace(b"/ ", b"/large ") + b"Connection: close\r\n\r\n")
    await eventually(lambda: budget.budget.used > 0)

    assert (await rest_of(reader)).endswith(LARGE_REPLY.encode())


async def test_the_longest_idle_connection_makes_way_for_a_new_one(connect, monkeypatch):
    monkeypatch.setattr(protocol, "MAX_CONNECTIONS", 2)
    peers = []
    for _ in range(3):
        peers.append(await connect())
        peers[-1][1].write(GET + b"\r\n")
        await peers[-1][0].readuntil(b"\r\n0.")

    assert await rest_of(peers[0][0]) == b""
    peers[1][1].write(GET + b"\r\n")
    assert (await peers[1][0].readline()).startswith(b"HTTP/1.1 200")


async def test_a_costly_reply_arrives_whole_on_a_connection_that_then_closes(connect):
    reader, writer = await connect()
    writer.write(b"GET /costly HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n")

    assert len((await reader.read()).partition(b"\r\n\r\n")[2]) == len(LARGE_REPLY)


async def test_a_body_that_comes_with_an_upgrade_is_refused_and_never_taken_for_empty(connect):
    reader, writer = await connect()
    writer.write(GET + b"Connection: upgrade\r\nUpgrade: h2c\r\nContent-Length: 2\r\n\r\nxx")

    assert error_in(await rest_of(reader)) == (400, "invalid_http")

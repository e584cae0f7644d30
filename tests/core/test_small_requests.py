"""A small POST that comes in one piece skips ASGI's messages, and must not be told apart by it."""

import asyncio
import re

import pytest

from bridge.core.web.api import OPEN, Api
from bridge.core.web.middleware import RequestContext
from bridge.core.web.replies import json_response
from bridge.core.web.requests import SMALL_BODY, read_body
from bridge.core.web.routing import Routes
from tests.support.serving import listener, serving
from tests.support.waiting import eventually

HEAD = b"POST /echo HTTP/1.1\r\nHost: x\r\nX-Correlation-Id: c1\r\nContent-Length: %d\r\n%b\r\n"

api = Api("Test")


@api.endpoint("POST", "/echo", roles=OPEN, returns=None)
async def echo(request, were_small):
    were_small.append(SMALL_BODY in request.scope)
    body = await read_body(request, 20)
    response = json_response(body.decode())
    if body.startswith(b"header"):
        response.headers["X-Own"] = body.decode()
    return response


@pytest.fixture
async def exchange():
    """Sends requests on one connection. Gives each reply, less its date."""
    sock, _ = listener()
    were_small = []
    async with serving(RequestContext(Routes(api.routes(were_small, None))), sock):
        reader, writer = await asyncio.open_connection(*sock.getsockname())

        async def send(body, headers=b"", *, in_one_piece=True):
            head, seen = HEAD % (len(body), headers), len(were_small)
            writer.write(head + body if in_one_piece else head)
            await eventually(lambda: len(were_small) > seen)
            assert were_small[-1] == in_one_piece
            writer.write(b"" if in_one_piece else body)
            reply = await reader.readuntil(b"\r\n\r\n")
            reply += await reader.readexactly(int(re.search(rb"content-length: (\d+)", reply)[1]))
            return re.sub(rb"date: .*\r\n", b"date\r\n", reply)

        send.reader = reader
        yield send
        writer.close()


@pytest.mark.parametrize(("body", "status"), [(b"{}", 200), (b"header", 200), (b"x" * 21, 413)])
async def test_the_reply_is_the_same_byte_for_byte(exchange, body, status):
    reply = await exchange(body)

    assert reply.startswith(b"HTTP/1.1 %d " % status)
    assert b"x-correlation-id: c1\r\n" in reply
    assert reply == await exchange(body, in_one_piece=False)


async def test_a_connection_that_asked_to_be_closed_is(exchange):
    assert b"connection: close\r\n" in await exchange(b"{}", b"Connection: close\r\n")
    assert await exchange.reader.read() == b""


async def test_a_views_own_header_is_still_checked(exchange):
    with pytest.raises(asyncio.IncompleteReadError) as cut:
        await exchange(b"header\r\nX-Other: 1")

    assert cut.value.partial == b""

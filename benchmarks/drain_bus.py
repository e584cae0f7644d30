"""An EventBridge that only acknowledges, and notes when each Canvas resource first arrived."""

import asyncio
import os
import re
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import cast

import httptools
import uvloop

from bridge.local.environment import UserEnvironment
from bridge.local.ports import LOOPBACK

# As it stands in a call's body, inside the string `Detail`.
_RESOURCE_ID = re.compile(rb'resourceId\\":\\"([0-9a-f-]{36})')
_ACCEPTED = b'{"EventId":"11710aed-b79e-4468-a20b-bb3c0c3b4860"}'
_REPLY = (
    b"HTTP/1.1 200 OK\r\nContent-Type: application/x-amz-json-1.1\r\nContent-Length: %d\r\n\r\n%b"
)


class AcknowledgingBus:
    port: int

    def __init__(self) -> None:
        self.arrivals: dict[bytes, float] = {}  # By `time.perf_counter`.
        self.entries = 0
        self.calls = 0

    @property
    def environment(self) -> dict[str, str]:
        return UserEnvironment.sort(os.environ).proxy_exemption | {
            "AWS_ENDPOINT_URL": f"http://{LOOPBACK}:{self.port}",
            "AWS_REGION": "us-east-1",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_ACCESS_KEY_ID": "local",
            "AWS_SECRET_ACCESS_KEY": "local",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "AWS_EC2_METADATA_DISABLED": "true",
        }

    def answer(self, body: bytes) -> bytes:
        now, resource_ids = time.perf_counter(), _RESOURCE_ID.findall(body)
        if not resource_ids:
            return b'{"CreationTime":1700000000}'  # To DescribeEventBus.
        for resource_id in resource_ids:
            self.arrivals.setdefault(resource_id, now)
        self.entries += len(resource_ids)
        self.calls += 1
        return b'{"FailedEntryCount":0,"Entries":[%b]}' % b",".join([_ACCEPTED] * len(resource_ids))


class BusConnection(asyncio.Protocol):
    def __init__(self, bus: AcknowledgingBus) -> None:
        self._bus = bus
        self._parser = httptools.HttpRequestParser(self)
        self._body: list[bytes] = []

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        self._parser.feed_data(data)

    def on_body(self, body: bytes) -> None:
        self._body.append(body)

    def on_message_complete(self) -> None:
        self.answer(b"".join(self._body))
        self._body.clear()

    def answer(self, body: bytes) -> None:
        self.reply(self._bus.answer(body))

    def reply(self, answer: bytes) -> None:
        if not self._transport.is_closing():
            self._transport.write(_REPLY % (len(answer), answer))


@contextmanager
def acknowledging_bus(
    connection: Callable[[AcknowledgingBus], BusConnection] = BusConnection,
) -> Iterator[AcknowledgingBus]:
    """Served by a thread, so that it answers whatever the benchmark is doing."""
    bus, loop = AcknowledgingBus(), uvloop.new_event_loop()
    listener = socket.create_server((LOOPBACK, 0))
    bus.port = listener.getsockname()[1]
    server = loop.run_until_complete(loop.create_server(lambda: connection(bus), sock=listener))
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    try:
        yield bus
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        server.close()
        loop.close()

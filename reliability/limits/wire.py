"""HTTP over bare sockets, since a client library would not send what these checks do."""

import asyncio
import re
import socket
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from bridge.local.ports import LOOPBACK

HUNG_UP = 0  # In place of a status.

_PIECE_BYTES = 2**16
_CONTENT_LENGTH = re.compile(rb"\r\ncontent-length: (\d+)")


class Reply(NamedTuple):
    status: int
    head: bytes = b""
    body: bytes = b""


def head(path: str, headers: Mapping[str, object], method: str = "POST") -> bytes:
    lines = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
    return f"{method} {path} HTTP/1.1\r\nHost: {LOOPBACK}\r\n{lines}\r\n".encode()


class Peer:
    """One connection. It reads only when asked to, and being hung up on is no error."""

    def __init__(self) -> None:
        self._socket = socket.socket()
        self._socket.setblocking(False)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # Small, or the kernel would hold what the server is meant to be left with.
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _PIECE_BYTES)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _PIECE_BYTES)
        self._loop = asyncio.get_running_loop()

    async def connect(self, port: int) -> None:
        with suppress(ConnectionError):
            await self._loop.sock_connect(self._socket, (LOOPBACK, port))

    async def send(self, *pieces: bytes | memoryview) -> None:
        with suppress(ConnectionError):
            for piece in pieces:
                await self._loop.sock_sendall(self._socket, memoryview(piece))

    async def reply(self) -> Reply:
        received = bytearray()
        with suppress(ConnectionError):
            while more := await self._loop.sock_recv(self._socket, _PIECE_BYTES):
                received += more
                if (end := received.find(b"\r\n\r\n")) > 0:
                    length = _CONTENT_LENGTH.search(received, 0, end)
                    if len(received) - end - 4 >= (int(length[1]) if length else 0):
                        top, _, body = bytes(received).partition(b"\r\n\r\n")
                        return Reply(int(top[9:12]), top, body)
        return Reply(HUNG_UP)

    def close(self) -> None:
        self._socket.close()


async def exchange(port: int, *pieces: bytes | memoryview) -> Reply:
    """One request on a connection of its own."""
    peer = Peer()
    try:
        await peer.connect(port)
        await peer.send(*pieces)
        return await peer.reply()
    finally:
        peer.close()

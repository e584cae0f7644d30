"""A TCP proxy on loopback whose connections can be cut."""

import asyncio
from collections.abc import Callable
from typing import cast

from bridge.local.ports import LOOPBACK


class Wire:
    """`on_reply` runs when the server has sent something, before the client gets it."""

    port: int

    def __init__(self, server_port: int, on_reply: Callable[[], object]) -> None:
        self.server_port = server_port
        self.on_reply = on_reply
        self.ends: set[_End] = set()

    async def __aenter__(self) -> "Wire":
        loop = asyncio.get_running_loop()
        self._listener = await loop.create_server(lambda: _ClientEnd(self), LOOPBACK, 0)
        self.port = self._listener.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_: object) -> None:
        self._listener.close()
        self.cut()

    def cut(self) -> None:
        """Drop every open connection, with whatever was on its way."""
        for end in list(self.ends):
            end.transport.abort()


class _End(asyncio.Protocol):
    transport: asyncio.Transport

    def __init__(self, wire: Wire, peer: "_End | None" = None) -> None:
        self.wire = wire
        self.peer = peer

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self.wire.ends.add(self)

    def data_received(self, data: bytes) -> None:
        if self.peer and not self.peer.transport.is_closing():
            self.peer.transport.write(data)

    def connection_lost(self, _: Exception | None) -> None:
        self.wire.ends.discard(self)
        if self.peer:
            self.peer.transport.close()


class _ServerEnd(_End):
    def data_received(self, data: bytes) -> None:
        self.wire.on_reply()
        super().data_received(data)


class _ClientEnd(_End):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._early = b""
        self._connecting = asyncio.create_task(self._connect())

    def data_received(self, data: bytes) -> None:
        if self.peer is None:
            self._early += data
        super().data_received(data)

    async def _connect(self) -> None:
        try:
            _, self.peer = await asyncio.get_running_loop().create_connection(
                lambda: _ServerEnd(self.wire, self), LOOPBACK, self.wire.server_port
            )
        except OSError:
            self.transport.abort()
            return
        super().data_received(self._early)
        if self.transport.is_closing():
            self.peer.transport.close()

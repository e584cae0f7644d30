"""Sends what one turn of the loop wrote together: a reply's head and body make one packet."""

import asyncio
from typing import Any


class GatheringTransport:
    def __init__(self, transport: asyncio.Transport, loop: asyncio.AbstractEventLoop) -> None:
        self._transport = transport
        self._loop = loop
        self._pieces: list[bytes] = []
        self.is_closing = transport.is_closing
        self.wants_to_close = False

    def write(self, data: bytes) -> None:
        if not self._pieces:
            self._loop.call_soon(self._flush)
        self._pieces.append(data)

    def close(self) -> None:
        """Leaves it open while the peer has more to read, as uvloop cannot abort once closing."""
        if not self.is_closing():
            self._transport.set_write_buffer_limits(0)  # So we are told when it has drained.
            self._flush()
            self.wants_to_close = True
            if not self._transport.get_write_buffer_size():
                self._transport.close()

    def _flush(self) -> None:
        pieces, self._pieces = self._pieces, []
        if pieces and not self.is_closing():
            self._transport.write(b"".join(pieces))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

"""A loopback TCP proxy that fails the way networks do."""

import asyncio
from contextlib import suppress
from urllib.parse import urlsplit


class TcpProxy:
    """`async with TcpProxy(host, port) as proxy:` forwards `127.0.0.1:proxy.port` to the target."""

    def __init__(self, host, port):
        self.port = None
        self._target = (host, port)
        self._refusing = False
        self._frozen = False
        self._links = set()

    @classmethod
    def before(cls, url):
        """A proxy for the server in that URL; `reroute` then gives the URL that goes through it."""
        parts = urlsplit(url)
        return cls(parts.hostname, parts.port)

    def reroute(self, url):
        parts = urlsplit(url)
        credentials, at, _ = parts.netloc.rpartition("@")
        return parts._replace(netloc=f"{credentials}{at}127.0.0.1:{self.port}").geturl()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._accept, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self._server.close()
        tasks = [link.task for link in self._links]
        self.cut()
        await asyncio.gather(*tasks, return_exceptions=True)

    def cut(self):
        """Drop every connection, and each new one as it arrives."""
        self._refusing = True
        for link in self._links:
            link.task.cancel()

    def freeze(self):
        """Keep connections open, old and new, but deliver nothing on them ever again."""
        self._frozen = True
        for link in self._links:
            link.frozen = True

    def restore(self):
        """New connections work again. Frozen ones stay half-open, as after a failover."""
        self._refusing = self._frozen = False

    async def _accept(self, reader, writer):
        link = _Link(self._frozen)
        self._links.add(link)
        writers = [writer]
        try:
            with suppress(OSError, asyncio.CancelledError):
                if not self._refusing:
                    from_target, to_target = await asyncio.open_connection(*self._target)
                    writers.append(to_target)
                    await asyncio.gather(
                        link.pump(reader, to_target), link.pump(from_target, writer)
                    )
        finally:
            self._links.discard(link)
            for end in writers:
                end.transport.abort()


class _Link:
    def __init__(self, frozen):
        self.frozen = frozen
        self.task = asyncio.current_task()

    async def pump(self, reader, writer):
        with suppress(OSError):
            while data := await reader.read(65536):
                if not self.frozen:
                    writer.write(data)
                    await writer.drain()
        # A black hole swallows the goodbye too.
        if not self.frozen:
            writer.close()

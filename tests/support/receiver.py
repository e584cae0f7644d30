"""A customer's HTTPS endpoint on loopback, under a certificate authority of its own."""

import asyncio
import ssl
from typing import NamedTuple

import trustme
from aiohttp import web

from tests.support.waiting import eventually


class Received(NamedTuple):
    path: str
    headers: dict
    body: bytes


class Receiver:
    """Answers 200, or as `replies[path]` says: a status, or an async function of the request."""

    def __init__(self, directory, address="127.0.0.1", port=0):
        self._address, self.port = address, port
        self.requests = []
        self.replies = {}
        self.ca_file = directory / "receiver-ca.pem"
        authority = trustme.CA()
        authority.cert_pem.write_to_path(self.ca_file)
        self._tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        authority.issue_cert("127.0.0.1", "receiver.test").configure_cert(self._tls)

    async def __aenter__(self):
        server = web.Server(self._handle, access_log=None, handler_cancellation=True)
        self._runner = web.ServerRunner(server, shutdown_timeout=0.01)
        await self._runner.setup()
        await web.TCPSite(self._runner, self._address, self.port, ssl_context=self._tls).start()
        self.port = self._runner.addresses[0][1]
        return self

    async def __aexit__(self, *_):
        await self._runner.cleanup()

    def url(self, path="/hook", host="127.0.0.1"):
        return f"https://{host}:{self.port}{path}"

    async def received(self, count):
        await eventually(lambda: len(self.requests) >= count)
        return self.requests

    async def _handle(self, request):
        self.requests.append(Received(request.path, request.headers, await request.content.read()))
        reply = self.replies.get(request.path, 200)
        return web.Response(status=reply) if isinstance(reply, int) else await reply(request)


async def hang(_request):
    await asyncio.Event().wait()

"""Serves an ASGI app over real HTTP, inside the test's event loop."""

import asyncio
import socket
from contextlib import asynccontextmanager, nullcontext

import uvicorn

from bridge import app, settings
from bridge.core.config.roles import ProcessRole
from bridge.core.web.protocol import BoundedHttp
from tests.support.bridge import Bridge


class _Server(uvicorn.Server):
    """Uvicorn's own sleeps a tenth of a second twice before it stops, and most tests stop one."""

    def __init__(self, config):
        super().__init__(config)
        self.is_up, self.must_stop = asyncio.Event(), asyncio.Event()

    def capture_signals(self):
        return nullcontext()

    async def main_loop(self):
        await self.on_tick(0)  # Sets the default headers.
        self.is_up.set()
        await self.must_stop.wait()

    async def shutdown(self, sockets=None):
        state = self.server_state
        for server in self.servers:
            server.close()
        for connection in list(state.connections):
            connection.shutdown()
        await asyncio.sleep(0.001)
        if state.connections or state.tasks:
            await super().shutdown(sockets)
        else:
            await self.lifespan.shutdown()


def listener():
    """A socket on a free loopback port, and its URL."""
    sock = socket.create_server(("127.0.0.1", 0))
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return sock, f"http://127.0.0.1:{sock.getsockname()[1]}"


@asynccontextmanager
async def serving(app, sock, **options):
    defaults = {"lifespan": "off", "timeout_graceful_shutdown": 2, "timeout_keep_alive": 120}
    defaults["http"] = BoundedHttp
    config = uvicorn.Config(
        app, log_config=None, access_log=False, proxy_headers=False, ws="none", **defaults | options
    )
    server = _Server(config)
    task = asyncio.create_task(server.serve([sock]))
    task.add_done_callback(lambda _: server.is_up.set())
    await server.is_up.wait()
    try:
        yield
    finally:
        server.must_stop.set()
        await task


@asynccontextmanager
async def running_on(database_url, configure, *role_names):
    """A bridge that has let go of its database once the block ends."""
    configure(database_url=database_url)
    roles = list(map(ProcessRole, role_names))
    sock, url = listener()
    bridge = Bridge(url)
    with sock:
        async with serving(app.Service(settings.load(roles), roles).asgi, sock, lifespan="on"):
            yield bridge
            await bridge.http.aclose()

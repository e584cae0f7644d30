"""An HTTP server that can cut a connection, and leaves signals and logging to its host process."""

import asyncio
from contextlib import suppress

from starlette.types import ASGIApp, Receive, Scope, Send
from uvicorn import Config
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol
from uvicorn.server import ServerState

# Long, so that no connection is lost unless a fault says so.
_KEEP_ALIVE_SECONDS = 3600


class Server:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        self._state = ServerState()
        self._listener: asyncio.Server | None = None
        self._config = Config(
            self._run,
            interface="asgi3",
            ws="none",
            log_config=None,
            proxy_headers=False,
            timeout_keep_alive=_KEEP_ALIVE_SECONDS,
        )

    async def start(self, host: str, port: int) -> int:
        """Listen, and return the port."""
        self._listener = await asyncio.get_running_loop().create_server(self._accept, host, port)
        return int(self._listener.sockets[0].getsockname()[1])

    async def stop(self) -> None:
        """Stop at once. Requests that are still waiting are neither applied nor answered."""
        if self._listener is not None:
            self._listener.close()
        while self._state.connections or self._state.tasks:
            for connection in list(self._state.connections):
                connection.transport.abort()
            # Uvicorn must learn of the loss first, or it logs each unanswered request as an error.
            await asyncio.sleep(0)
            for request in self._state.tasks:
                request.cancel()

    async def cut(self, scope: Scope, receive: Receive) -> None:
        """Close this request's connection without a byte of reply."""
        for connection in list(self._state.connections):
            if isinstance(connection, HttpToolsProtocol) and connection.client == scope["client"]:
                connection.transport.abort()
        while (await receive())["type"] != "http.disconnect":
            pass

    def _accept(self) -> asyncio.Protocol:
        protocol = HttpToolsProtocol(self._config, self._state, app_state={})
        # Searches carry patient data in their URLs, and the log is the host's.
        protocol.access_log = False
        return protocol

    async def _run(self, scope: Scope, receive: Receive, send: Send) -> None:
        # Only `stop` cancels a request, and the task ends right here.
        with suppress(asyncio.CancelledError):
            await self._app(scope, receive, send)

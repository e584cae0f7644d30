"""As much of SQS as a consumer uses. The emulator would spend more time on a message than we do."""

import asyncio
import hashlib
import json
import time
import uuid
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from aiohttp import web

from bridge.local.ports import LOOPBACK

_MAX_BATCH = 10


class LeanQueue:
    """Delivers each message once: one that is put back never ends its round, which then fails."""

    url: str

    def __init__(self) -> None:
        self._waiting: deque[dict[str, Any]] = deque()
        self._unacknowledged: set[str] = set()
        self._has_messages = asyncio.Event()
        self._is_empty = asyncio.Event()

    async def __aenter__(self) -> "LeanQueue":
        server = web.Server(self._serve, access_log=None, handler_cancellation=True)
        self._runner = web.ServerRunner(server, shutdown_timeout=0.1)
        await self._runner.setup()
        await web.TCPSite(self._runner, LOOPBACK, 0).start()
        self.url = f"http://{LOOPBACK}:{self._runner.addresses[0][1]}"
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._runner.cleanup()

    async def deliver(self, bodies: Iterable[str]) -> float:
        """Offer them all at once. Returns the seconds until the last was acknowledged."""
        for body in bodies:
            message_id = str(uuid.uuid4())
            self._unacknowledged.add(message_id)
            self._waiting.append(
                {
                    "MessageId": message_id,
                    "ReceiptHandle": message_id,
                    "Body": body,
                    "MD5OfBody": hashlib.md5(body.encode(), usedforsecurity=False).hexdigest(),
                    "Attributes": {"SentTimestamp": str(time.time_ns() // 10**6)},
                }
            )
        self._is_empty.clear()
        self._has_messages.set()
        started = time.perf_counter()
        await self._is_empty.wait()
        return time.perf_counter() - started

    async def _serve(self, request: web.BaseRequest) -> web.Response:
        asked = json.loads(await request.read())
        reply: dict[str, Any] = {}
        match request.headers["X-Amz-Target"].removeprefix("AmazonSQS."):
            case "ReceiveMessage" if asked["MaxNumberOfMessages"] <= _MAX_BATCH:
                reply = await self._receive(asked["MaxNumberOfMessages"], asked["WaitTimeSeconds"])
            case "DeleteMessageBatch" if len(asked["Entries"]) <= _MAX_BATCH:
                self._delete(asked["Entries"])
                reply = {"Successful": [{"Id": e["Id"]} for e in asked["Entries"]], "Failed": []}
            case "ChangeMessageVisibility":
                pass
            case _:
                return web.json_response({"__type": "UnsupportedOperation"}, status=400)
        return web.json_response(reply, content_type="application/x-amz-json-1.0")

    async def _receive(self, most: int, wait_seconds: int) -> dict[str, Any]:
        if not self._waiting:
            self._has_messages.clear()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._has_messages.wait(), wait_seconds)
        messages = [self._waiting.popleft() for _ in range(min(most, len(self._waiting)))]
        return {"Messages": messages} if messages else {}

    def _delete(self, entries: list[dict[str, str]]) -> None:
        self._unacknowledged -= {entry["ReceiptHandle"] for entry in entries}
        if not self._unacknowledged:
            self._is_empty.set()

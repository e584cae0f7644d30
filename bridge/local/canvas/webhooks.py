"""Signed webhooks, as a plugin inside Canvas would send them."""

import asyncio
import hashlib
import hmac
from contextlib import suppress

import aiohttp

from bridge.local.canvas.fhir import Resource, texts_at

_PAUSES_BEFORE_ATTEMPTS = (0.0, 0.1, 0.5, 2.0)
_CONNECTIONS = 16
_TIMEOUT = aiohttp.ClientTimeout(sock_connect=5, sock_read=10)

_ACTION_ON_REACHING_STATUS = {
    ("Task", "completed"): "completed",
    ("Task", "cancelled"): "cancelled",
    ("Appointment", "booked"): "booked",
    ("Appointment", "checked-in"): "checked_in",
    ("Appointment", "cancelled"): "cancelled",
    ("Appointment", "noshow"): "no_showed",
    ("MedicationRequest", "active"): "activated",
    ("MedicationRequest", "cancelled"): "cancelled",
}


def event_name(before: Resource | None, after: Resource) -> str | None:
    resource_type = after["resourceType"]
    if resource_type == "MedicationDispense":
        return None
    action = "updated"
    if before is None:
        action = "booked" if resource_type == "Appointment" else "created"
    elif (status := texts_at(after, "status")) and status != texts_at(before, "status"):
        action = _ACTION_ON_REACHING_STATUS.get((resource_type, status[0]), action)
    return f"{resource_type}.{action}"


class WebhookSender:
    """Sends in the background and in no fixed order. After the last retry a webhook is lost."""

    def __init__(self) -> None:
        self._session: aiohttp.ClientSession | None = None
        self._deliveries: set[asyncio.Task[None]] = set()

    def send(self, url: str, secret: str | None, body: bytes) -> None:
        delivery = asyncio.create_task(self._deliver(url, secret, body))
        self._deliveries.add(delivery)
        delivery.add_done_callback(self._deliveries.discard)

    async def post(self, url: str, secret: str | None, body: bytes) -> int | None:
        """One attempt. Returns the reply's status, or None if there was no reply."""
        headers = {"Content-Type": "application/json"}
        if secret is not None:
            signature = hmac.new(secret.encode(), body, hashlib.sha256)
            headers["X-Canvas-Signature"] = signature.hexdigest()
        if self._session is None:
            connector = aiohttp.TCPConnector(limit=_CONNECTIONS)
            self._session = aiohttp.ClientSession(connector=connector, timeout=_TIMEOUT)
        with suppress(aiohttp.ClientError, TimeoutError):
            async with self._session.post(
                url, data=body, headers=headers, allow_redirects=False
            ) as response:
                await response.read()
                return response.status
        return None

    async def settled(self) -> None:
        while self._deliveries:
            await asyncio.wait(self._deliveries)

    async def close(self) -> None:
        for delivery in self._deliveries:
            delivery.cancel()
        await self.settled()
        if self._session is not None:
            await self._session.close()
            self._session = None

    async def _deliver(self, url: str, secret: str | None, body: bytes) -> None:
        for pause in _PAUSES_BEFORE_ATTEMPTS:
            await asyncio.sleep(pause)
            status = await self.post(url, secret, body)
            if status is not None and status < 500 and status != 429:
                return

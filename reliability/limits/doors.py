"""The running process as its senders know it: each route that takes a body, with credentials."""

import asyncio
import hmac
import json
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from reliability.limits import wire
from reliability.limits.wire import Reply

KB, MB = 2**10, 2**20
CANVAS_PATH = "/webhooks/canvas"

_JSON = {"Content-Type": "application/json"}
_PART = b'--edge\r\nContent-Disposition: form-data; name="rawRequest"\r\n\r\n'
_MOST_TRIES = 60


@dataclass(frozen=True)
class Door:
    """`before` and `after` make a body of any JSON value. Limits are those in the manual."""

    name: str
    path: str
    limit: int
    headers: Mapping[str, str]
    before: bytes
    after: bytes
    accepts: int  # The status of a usable body,
    refuses: int  # and of one that is nested too deeply.
    secret: str | None = field(default=None, repr=False)

    @property
    def room(self) -> int:
        return self.limit - len(self.before) - len(self.after)

    def request(self, value: bytes) -> tuple[bytes, bytes]:
        body = self.before + value + self.after
        signed = self.secret and hmac.digest(self.secret.encode(), body, "sha256").hex()
        headers = {"Content-Length": len(body)} | ({"X-Canvas-Signature": signed} if signed else {})
        return self.head(headers), body

    def head(self, headers: Mapping[str, object]) -> bytes:
        return wire.head(self.path, {**self.headers, **headers})


@dataclass
class Target:
    port: int
    pid: int
    admin_token: str = field(repr=False)
    canvas_secret: str = field(repr=False)
    whatsapp_token: str = field(repr=False)

    @property
    def canvas(self) -> Door:
        before = b'{"event":"Task.updated","resource":{"resourceType":"Task","id":"t-1","note":'
        return Door(
            "Canvas", CANVAS_PATH, 10 * MB, _JSON, before, b"}}", 200, 400, self.canvas_secret
        )

    @property
    def whatsapp(self) -> Door:
        before = b'{"client_id":"%s","messages":[{"chat_title":"Night shift","text":"hello",'
        before = before % uuid.uuid4().hex.encode() + b'"raw_payload":{"note":'
        path, token = "/integrations/whatsapp/ingest", {"X-Ingest-Token": self.whatsapp_token}
        return Door("WhatsApp", path, 32 * MB, token, before, b"}}]}", 200, 400)

    @property
    def as_admin(self) -> dict[str, str]:
        return {"Authorization": f"Bearer {self.admin_token}"}

    async def insist(self, *pieces: bytes) -> Reply:
        """As a good sender does, try again while told to."""
        for _ in range(_MOST_TRIES):
            reply = await wire.exchange(self.port, *pieces)
            if b"\r\nretry-after: " not in reply.head or reply.status != 503:
                break
            await asyncio.sleep(0.5)
        return reply

    async def ask(self, method: str, path: str, content: object = None) -> Any:
        body = b"" if content is None else json.dumps(content).encode()
        head = wire.head(path, {**self.as_admin, "Content-Length": len(body)}, method)
        reply = await self.insist(head, body)
        if not 200 <= reply.status < 300:
            raise RuntimeError(f"{method} {path} answered {reply.status}: {reply.body!r}")
        return json.loads(reply.body)

    async def open_doors(self) -> list[Door]:
        """Adds the tenant and the API key that some of them need."""
        slug = f"limits-{uuid.uuid4().hex[:12]}"
        for provider in ("generic", "jotform"):
            added = await self.ask("POST", "/tenants", {"slug": slug, "provider": provider})
        tenant = {"Authorization": f"Bearer {added['token']}"}
        key = await self.ask("POST", "/api-keys", {"name": "Limits", "scopes": ["leads:create"]})
        # Every value in a lead is kept with its path, so a long name makes it swell further.
        lead = b'{"email":"zoe@example.com","q1_%s":' % (b"n" * 290)
        multipart = tenant | {"Content-Type": "multipart/form-data; boundary=edge"}
        form = {"X-API-Key": key["key"]}
        hooks, origin = f"/v1/webhooks/{slug}", {"Origin": "https://127.0.0.1"}
        last_part = b"}\r\n--edge--\r\n"
        report, event = b'{"risk_list":', b'{"type":"limits.checked","detail":{"note":'
        return [
            self.canvas,
            Door("leads", f"{hooks}/generic", MB, tenant | _JSON, lead, b"}", 202, 202),
            Door("multipart", f"{hooks}/jotform", MB, multipart, _PART + lead, last_part, 202, 202),
            Door("forms", "/api/webhooks/forms/submit", 64 * KB, form, lead, b"}", 200, 400),
            self.whatsapp,
            Door("reports", "/reports", 2 * MB, self.as_admin, report, b"}", 422, 400),
            Door("events", "/events", MB, self.as_admin, event, b"}}", 422, 400),
            Door("console", "/console/sign-in", 32 * KB, origin, b"token=", b"", 401, 401),
        ]

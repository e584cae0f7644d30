"""A running bridge, as its users see it."""

import hmac
import ssl
import subprocess
import sys
import uuid
from contextlib import suppress
from datetime import timedelta

import httpx

from bridge.core.config.roles import Role
from bridge.core.config.settings import AuthSettings
from bridge.core.formats import jsontext
from bridge.core.formats.times import format_time, utc_now
from bridge.core.web.auth import mint_token
from tests.support.waiting import eventually

WEBHOOK_SECRET = "a webhook secret for the tests"

# Given to every client, to spare each the loading of the system's certificates.
PLAIN_HTTP = {"verify": ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), "trust_env": False, "timeout": 30}


def sign(body, secret=WEBHOOK_SECRET):
    return hmac.new(secret.encode(), body, "sha256").hexdigest()


def webhook(event="Task.completed", **members):
    """A webhook's body, with a fresh id. A member given as None is left out."""
    resource = {"resourceType": event.partition(".")[0], "id": str(uuid.uuid4())}
    defaults = {"id": str(uuid.uuid4()), "timestamp": "2026-03-01T09:30:00Z", "resource": resource}
    body = {"event": event} | defaults | members
    return jsontext.dumps({name: v for name, v in body.items() if v is not None}).encode()


def thin_webhook(event, resource, at=None, **members):
    """As the plugin sends it."""
    timestamp = format_time(at or utc_now())
    return webhook(event, resource=None, resourceId=resource["id"], timestamp=timestamp, **members)


def run_command(*arguments, **options):
    """Run `bridge` in the test's environment."""
    command = [sys.executable, "-m", "bridge", *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=90, **options)


class Bridge:
    """`service` is set if it runs in the test's process; `process` and `log_file` if not."""

    def __init__(self, url, *, service=None, process=None, log_file=None):
        self.url = url
        self.service = service
        self.process = process
        self.log_file = log_file
        self.http = httpx.AsyncClient(base_url=url, **PLAIN_HTTP)
        self._auth = AuthSettings()

    def authorization(self, role="superadmin"):
        token = mint_token(self._auth, f"test-{role}", Role(role), timedelta(hours=1))
        return {"Authorization": f"Bearer {token}"}

    async def request(self, method, path, role="superadmin", **options):
        headers = (self.authorization(role) if role else {}) | options.pop("headers", {})
        return await self.http.request(method, path, headers=headers, **options)

    async def get(self, path, role="superadmin", **params):
        return await self.request("GET", path, role, params=params)

    async def post(self, path, role="superadmin", **options):
        return await self.request("POST", path, role, **options)

    async def items(self, path, **filters):
        response = await self.get(path, **{"limit": 500} | filters)
        assert response.status_code == 200, response.text
        return response.json()["items"]

    async def send_webhook(self, body, secret=WEBHOOK_SECRET, headers=None):
        signed = {"X-Canvas-Signature": sign(body, secret)} if secret else {}
        return await self.http.post(
            "/webhooks/canvas", content=body, headers=signed | (headers or {})
        )

    async def emit(self, event_type, **detail):
        event = {"type": event_type, "detail": detail}
        response = await self.post("/events", "service", json=event)
        assert response.status_code == 202, response.text
        return response.json()

    async def attempt(self, **filters):
        """Wait for the one ledger row that matches."""
        (row,) = await eventually(lambda: self.items("/canvas-sync-attempts", **filters))
        return row

    async def is_listening(self):
        assert self.process.poll() is None, self.log_file.read_text()
        with suppress(httpx.TransportError):
            return (await self.http.get("/healthz")).is_success

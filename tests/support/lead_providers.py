"""Lead providers as they look from outside: their samples, their signatures and their APIs."""

import base64
import hashlib
import hmac
import json
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from aiohttp import web
from aiohttp.test_utils import TestServer

from bridge.leads.providers import PROVIDERS
from bridge.leads.providers.provider import Inbound

NOW = datetime(2026, 3, 4, 15, 5, tzinfo=UTC)
URL = "https://bridge.example.com/v1/webhooks/calm/any"
API_TOKEN = "api-token-of-the-tenant"

_SAMPLES = Path(__file__).parents[1] / "leads" / "samples"


class Sample(NamedTuple):
    name: str
    provider: str
    body: bytes
    headers: dict
    api: dict
    expected: list


def samples():
    found = []
    for path in sorted(_SAMPLES.glob("*/*.expected.json")):
        folder, name = path.parent, path.name.removesuffix(".expected.json")
        files = {file.name.removeprefix(name): file for file in folder.glob(f"{name}.*")}
        headers, api, expected = (
            json.loads(files[kind].read_bytes()) if kind in files else {}
            for kind in (".headers.json", ".api.json", ".expected.json")
        )
        found.append(
            Sample(
                f"{folder.name}/{name}",
                folder.name.replace("standard-webhooks", "generic"),
                (files.get(".json") or files[".multipart"]).read_bytes(),
                {"content-type": "application/json"} | {k.lower(): v for k, v in headers.items()},
                api,
                expected if isinstance(expected, list) else [expected],
            )
        )
    return found


def sample(name):
    return next(one for one in samples() if one.name == name)


def inbound(body, headers=None, url=URL, at=NOW):
    raw = body if isinstance(body, bytes) else json.dumps(body).encode()
    return Inbound(url, headers or {}, raw, at)


def read(provider, body, headers=None, url=URL):
    return PROVIDERS[provider].read(inbound(body, headers, url))


def sign(scheme, secret, body, url=URL, at=NOW, message_id="msg_1"):
    """The headers that a sender adds. Written apart from the code that checks them."""

    def mac(message, key=None):
        return hmac.new(key or secret.encode(), message, hashlib.sha256).digest()

    def b64(digest):
        return base64.b64encode(digest).decode()

    seconds, milliseconds = str(int(at.timestamp())), str(int(at.timestamp() * 1000))
    if scheme == "typeform":
        return {"typeform-signature": "sha256=" + b64(mac(body))}
    if scheme == "meta":
        return {"x-hub-signature-256": "sha256=" + mac(body).hex()}
    if scheme == "hubspot":
        digest = mac(b"POST" + url.encode() + body + milliseconds.encode())
        return {"x-hubspot-signature-v3": b64(digest), "x-hubspot-request-timestamp": milliseconds}
    if scheme == "hubspot-legacy":
        signature = hashlib.sha256(f"{secret}POST{url}".encode() + body).hexdigest()
        return {"x-hubspot-signature": signature, "x-hubspot-signature-version": "v2"}
    if scheme == "generic":
        key = base64.b64decode(secret.removeprefix("whsec_"))
        digest = mac(f"{message_id}.{seconds}.".encode() + body, key)
        return {
            "webhook-id": message_id,
            "webhook-timestamp": seconds,
            "webhook-signature": "v1," + b64(digest),
        }
    assert scheme == "rover"
    digest = mac(milliseconds.encode() + b"." + body)
    return {"x-rover-signature": digest.hex(), "x-rover-timestamp": milliseconds}


class VendorApi:
    """Meta's and HubSpot's reads. Like them, it wants the token and gives only the fields asked."""

    def __init__(self, objects):
        self.objects = objects
        self.requests = []
        self.override = None
        self.url = None

    async def handle(self, request):
        self.requests.append(request)
        if self.override:
            return await self.override()
        is_meta = not request.path.startswith("/crm/")
        if request.headers.get("Authorization") != f"Bearer {API_TOKEN}":
            return web.json_response({"error": {"code": 190}}, status=400 if is_meta else 401)
        found = self.objects.get(request.match_info["id"])
        if found is None:
            return web.json_response({"error": {"code": 100}}, status=400 if is_meta else 404)
        if is_meta:
            return web.json_response(_only(found, request.query["fields"]))
        asked = _only(found["properties"], request.query["properties"])
        return web.json_response(found | {"properties": asked})


def _only(members, names):
    return {name: value for name, value in members.items() if name in names.split(",")}


@asynccontextmanager
async def vendor_api(objects):
    api, app = VendorApi(objects), web.Application()
    app.router.add_get(r"/{version:v\d+\.0}/{id}", api.handle)
    app.router.add_get("/crm/v3/objects/contacts/{id}", api.handle)
    async with TestServer(app, host="127.0.0.1", handler_cancellation=True) as server:
        api.url = f"http://127.0.0.1:{server.port}"
        yield api

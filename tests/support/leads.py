"""Tenants for tests, added as `bridge tenant add` adds them."""

import hmac
import json
import time
import uuid

from bridge.leads.tenants.management import Tenants
from bridge.leads.tenants.models import NewTenant, TenantChanges
from tests.support.waiting import eventually


def new_slug():
    """Secrets outlive a test in the emulator, so each test needs slugs of its own."""
    return f"clinic-{uuid.uuid4().hex[:12]}"


async def add_tenant(core, provider="generic", slug=None, **options):
    """Returns `tenant`, `url`, `token`, `secret` and `verify_token` as attributes.

    `core` is the fixture or `bridge.service.core`. The options are those of NewTenant (`secret`,
    `account_id`, `api_token`) and of TenantChanges (`region`, `field_map` and so on).
    """
    tenants, slug = Tenants(core), slug or new_slug()
    changes = {name: options.pop(name) for name in TenantChanges.model_fields if name in options}
    endpoint = await tenants.add(NewTenant(slug=slug, provider=provider, **options), "test")
    if changes:
        await tenants.change(slug, TenantChanges(**changes), "test")
    return endpoint


def path_of(endpoint):
    return f"/v1/webhooks/{endpoint.tenant}/{endpoint.provider}"


def bearer(endpoint):
    return {"Authorization": f"Bearer {endpoint.token}"}


def signed(body, secret, age_seconds=0):
    """The headers of our own signature."""
    timestamp = str(int((time.time() - age_seconds) * 1000))
    digest = hmac.digest(secret.encode(), f"{timestamp}.".encode() + body, "sha256")
    return {"X-Rover-Timestamp": timestamp, "X-Rover-Signature": digest.hex()}


def lead_body(**fields):
    """A body with a lead that no other has."""
    return json.dumps({"email": f"{uuid.uuid4().hex}@example.com"} | fields).encode()


async def deliver(bridge, endpoint, body=None, headers=None, **params):
    """POST JSON to the endpoint, by default a new lead with the tenant's token."""
    headers = bearer(endpoint) if headers is None else headers
    return await bridge.http.post(
        path_of(endpoint),
        content=lead_body() if body is None else body,
        headers={"Content-Type": "application/json"} | headers,
        params=params,
    )


async def leads_of(bridge, endpoint, count):
    """Wait until the tenant has at least that many."""

    async def enough():
        found = await bridge.items("/leads", tenant=endpoint.tenant)
        return len(found) >= count and found

    return await eventually(enough)

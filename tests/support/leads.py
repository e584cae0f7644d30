"""Tenants for tests, added as `bridge tenant add` adds them."""

import uuid

from bridge.leads.tenants.management import Tenants
from bridge.leads.tenants.models import NewTenant, TenantChanges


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


def bearer(endpoint):
    return {"Authorization": f"Bearer {endpoint.token}"}

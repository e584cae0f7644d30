"""Finds and creates tenants in Postgres, without the cache that webhooks use."""

import json
import re

from bridge.core.db.database import Connection, Database
from bridge.core.formats.validation import InvalidFieldsError
from bridge.core.web.replies import not_found
from bridge.leads.model import Rules
from bridge.leads.tenants.tables import lead_tenants

DEFAULT_TENANT = "default"

# Secrets' names join a slug to a provider with `_`. Without one in slugs, no two names collide.
SLUG = re.compile(r"[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?")

WITH_ACCOUNTS = """
SELECT *, (
    SELECT jsonb_object_agg(provider, account_id) FROM lead_tenant_providers WHERE tenant = slug
) AS accounts
FROM lead_tenants
"""
_FIND = f"SELECT region, field_map FROM {lead_tenants.name} WHERE slug = $1"
_ENSURE = f"INSERT INTO {lead_tenants.name} (slug) VALUES ($1) ON CONFLICT DO NOTHING"


async def find_rules(database: Database, tenant: str) -> Rules | None:
    """None if there is no such tenant. The default one always exists."""
    if SLUG.fullmatch(tenant) and (row := await database.fetch_one(_FIND, tenant)):
        return Rules(tenant, row["region"], json.loads(row["field_map"]))
    return Rules(tenant, "US", {}) if tenant == DEFAULT_TENANT else None


async def require_rules(database: Database, tenant: str) -> Rules:
    """The tenant's rules, or a 404."""
    if (rules := await find_rules(database, tenant)) is None:
        raise not_found("tenant")
    return rules


def check_slug(slug: str) -> None:
    if not SLUG.fullmatch(slug):
        raise InvalidFieldsError(
            "tenant: a slug is 1 to 63 lower-case letters, digits and inner hyphens"
        )


async def ensure_tenant(connection: Connection, slug: str) -> None:
    """Create the tenant with the default settings, unless it exists."""
    check_slug(slug)
    await connection.execute(_ENSURE, slug)

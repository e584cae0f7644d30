"""How a tenant's submissions are read, for the ways in that have no tenant URL."""

from bridge.core.database import Database
from bridge.leads.model import Rules

DEFAULT_TENANT = "default"


async def find_rules(database: Database, tenant: str) -> Rules | None:
    """None if there is no such tenant. The default one always exists."""
    return Rules(tenant, "US", {}) if tenant == DEFAULT_TENANT else None

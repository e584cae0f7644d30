"""The admin API over keys."""

from starlette.requests import Request

from bridge.core.services import Core
from bridge.core.web.api import SUPERADMIN, Api, actor
from bridge.core.web.item_routes import ItemRoutes
from bridge.core.web.paging import Listing
from bridge.core.web.requests import read_model
from bridge.leads.keys import store
from bridge.leads.keys.model import ApiKey, CreatedApiKey, KeyRotation, NewApiKey
from bridge.leads.keys.tables import api_keys

api = Api[Core]("API keys")

KEYS = Listing(api_keys, ApiKey, name="API key", newest_by="created_at", filters=("tenant",))

_MAX_BODY_BYTES = 64 * 1024


@api.json(
    "POST",
    "/api-keys",
    SUPERADMIN,
    body=NewApiKey,
    status=201,
    errors={422: "A field is missing, unknown or wrong."},
)
async def create_api_key(request: Request, core: Core) -> CreatedApiKey:
    """Create an API key.

    Its tenant is created too, if it is new.
    """
    wanted = await read_model(request, NewApiKey, _MAX_BODY_BYTES)
    return await store.create(core.database, wanted, actor(request))


routes = ItemRoutes(api, "/api-keys", KEYS, SUPERADMIN, lambda core: core.database)
list_api_keys = routes.add_list("list_api_keys", "List API keys.")
get_api_key = routes.add_get("get_api_key", "Show one API key.")


@api.json("POST", "/api-keys/{id}/revoke", SUPERADMIN)
async def revoke_api_key(request: Request, core: Core) -> ApiKey:
    """Revoke an API key, at once and for good."""
    return await store.revoke(core.database, request.path_params["id"], actor(request))


@api.json(
    "POST",
    "/api-keys/{id}/rotate",
    SUPERADMIN,
    body=KeyRotation,
    errors={409: "The key is revoked or has expired.", 422: "The overlap is out of range."},
)
async def rotate_api_key(request: Request, core: Core) -> CreatedApiKey:
    """Make a new key with the same settings. The old one expires when the overlap ends."""
    rotation = await read_model(request, KeyRotation, _MAX_BODY_BYTES, may_be_empty=True)
    return await store.rotate(core.database, request.path_params["id"], rotation, actor(request))

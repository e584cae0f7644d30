"""The admin API over keys."""

from starlette.requests import Request
from starlette.responses import Response

from bridge.core.services import Core
from bridge.core.web.api import SUPERADMIN, Api, actor
from bridge.core.web.paging import Listing, Page
from bridge.core.web.replies import reply
from bridge.core.web.requests import read_model
from bridge.leads.keys import store
from bridge.leads.keys.model import ApiKey, CreatedApiKey, NewApiKey
from bridge.leads.keys.tables import api_keys

api = Api[Core]("API keys")

KEYS = Listing(api_keys, ApiKey, name="API key", newest_by="created_at", filters=("tenant",))

_MAX_BODY_BYTES = 64 * 1024


@api.endpoint(
    "POST",
    "/api-keys",
    roles=SUPERADMIN,
    body=NewApiKey,
    returns=CreatedApiKey,
    status=201,
    errors={422: "A field is missing, unknown or wrong."},
)
async def create_api_key(request: Request, core: Core) -> Response:
    """Create an API key.

    Its tenant is created too, if it is new.
    """
    wanted = await read_model(request, NewApiKey, _MAX_BODY_BYTES)
    return reply(await store.create(core.database, wanted, actor(request)), 201)


@api.endpoint(
    "GET", "/api-keys", roles=SUPERADMIN, returns=Page[ApiKey], parameters=KEYS.parameters
)
async def list_api_keys(request: Request, core: Core) -> Response:
    """List API keys."""
    return reply(await KEYS.page(core.database, request.query_params))


@api.endpoint("GET", "/api-keys/{id}", roles=SUPERADMIN, returns=ApiKey)
async def get_api_key(request: Request, core: Core) -> Response:
    """Show one API key."""
    return reply(await KEYS.get(core.database, request.path_params["id"]))


@api.endpoint("POST", "/api-keys/{id}/revoke", roles=SUPERADMIN, returns=ApiKey)
async def revoke_api_key(request: Request, core: Core) -> Response:
    """Revoke an API key, at once and for good."""
    return reply(await store.revoke(core.database, request.path_params["id"], actor(request)))

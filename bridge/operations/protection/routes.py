"""The admin API over erasure and legal holds. A person is named in a body, never in a URL."""

from starlette.requests import Request

from bridge.core.commands import is_shared_account
from bridge.core.formats.validation import Model
from bridge.core.services import Core
from bridge.core.web.api import SUPERADMIN, Api, actor
from bridge.core.web.item_routes import ItemRoutes
from bridge.core.web.replies import HttpError
from bridge.core.web.requests import read_model
from bridge.operations.protection import holds
from bridge.operations.protection.erasure import Erasure, NewErasure, erase
from bridge.operations.protection.holds import HOLDS, LegalHold, NewLegalHold

api = Api[Core]("Data protection")

_MAX_BODY_BYTES = 4096
_INVALID = {422: "A field is missing, unknown or wrong."}


@api.json(
    "POST",
    "/erasures",
    SUPERADMIN,
    body=NewErasure,
    errors={409: "The person is under a legal hold.", **_INVALID},
)
async def erase_person(request: Request, core: Core) -> Erasure:
    """Remove what is held on one person.

    It cannot be undone. After an error, send it again: it goes on where it stopped.
    """
    return await erase(core, await _read(request, NewErasure), _person(request, core))


@api.json("POST", "/legal-holds", SUPERADMIN, body=NewLegalHold, status=201, errors=_INVALID)
async def add_legal_hold(request: Request, core: Core) -> LegalHold:
    """Keep a person's data from retention and erasure."""
    return await holds.add(core, await _read(request, NewLegalHold), _person(request, core))


routes = ItemRoutes(api, "/legal-holds", HOLDS, SUPERADMIN, lambda core: core.database)
list_legal_holds = routes.add_list("list_legal_holds", "List legal holds, released ones too.")


@api.json("POST", "/legal-holds/{id}/release", SUPERADMIN)
async def release_legal_hold(request: Request, core: Core) -> LegalHold:
    """Release a legal hold."""
    return await holds.release(core.database, request.path_params["id"], _person(request, core))


def _person(request: Request, core: Core) -> str:
    if is_shared_account(subject := actor(request)) and core.settings.require_operator:
        cause = "the audit log must name a person: mint the token with `bridge token --subject`"
        raise HttpError(403, "unnamed_operator", cause)
    return subject


async def _read(request: Request, model: type[Model]) -> Model:
    if request.query_params:  # Otherwise `?dry_run=true` would erase.
        raise HttpError(400, "invalid_query", "this takes its values in the body only")
    return await read_model(request, model, _MAX_BODY_BYTES)

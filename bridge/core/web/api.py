"""Endpoints are declared once; their routes, access checks and OpenAPI entries follow from that."""

from collections.abc import Awaitable, Callable, Collection, Mapping
from dataclasses import dataclass
from functools import wraps
from typing import Any, Generic, TypeVar, get_type_hints

from pydantic import BaseModel
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route
from starlette.types import Receive, Scope, Send

from bridge.core import audit
from bridge.core.config.roles import Role
from bridge.core.db.database import Database
from bridge.core.web.auth import Authenticator, InvalidTokenError, Principal
from bridge.core.web.middleware import send_at_once
from bridge.core.web.replies import ErrorReply, HttpError, reply

Context = TypeVar("Context")
View = Callable[[Request, Context], Awaitable[Response]]
ModelView = Callable[[Request, Context], Awaitable[BaseModel | Response]]

# A key of the ASGI scope, which nothing that arrives over the network can set.
LOCAL_CALLER = "bridge.local_caller"

OPEN: frozenset[Role] = frozenset()
SUPERADMIN = frozenset({Role.SUPERADMIN})
STAFF = frozenset({Role.SUPERADMIN, Role.SUPPORT})
SERVICES = frozenset({Role.SUPERADMIN, Role.SERVICE})
CONSUMERS = frozenset({Role.SUPERADMIN, Role.CONSUMER})


@dataclass(frozen=True)
class Endpoint(Generic[Context]):
    method: str
    path: str
    view: View[Context]
    roles: frozenset[Role]
    name: str
    returns: type[BaseModel] | type[str] | None
    statuses: Collection[int]
    errors: Mapping[int, str]
    error_model: type[BaseModel]
    body: type[BaseModel] | None
    parameters: Collection[dict[str, Any]]


class Api(Generic[Context]):
    """A feature's endpoints. Each view is given the request and the feature's `Context`."""

    def __init__(self, tag: str) -> None:
        self.tag = tag
        self.endpoints: list[Endpoint[Context]] = []

    def endpoint(
        self,
        method: str,
        path: str,
        *,
        roles: frozenset[Role],
        returns: type[BaseModel] | type[str] | None,
        status: int | Collection[int] = 200,
        errors: Mapping[int, str] | None = None,
        error_model: type[BaseModel] = ErrorReply,
        body: type[BaseModel] | None = None,
        parameters: Collection[dict[str, Any]] = (),
        name: str | None = None,
    ) -> Callable[[View[Context]], View[Context]]:
        """`roles` has no default, so that no endpoint is open by oversight.

        `returns=str` is plain text, and status 204 has no body. A view with an `error_model` of its
        own must answer its errors itself. A view that is declared again needs another `name`.
        """

        def declare(view: View[Context]) -> View[Context]:
            endpoint = Endpoint(
                method,
                path,
                view,
                roles,
                name or view.__name__,
                returns,
                [status] if isinstance(status, int) else status,
                errors or {},
                error_model,
                body,
                parameters,
            )
            self.endpoints.append(endpoint)
            return view

        return declare

    def json(
        self,
        method: str,
        path: str,
        roles: frozenset[Role],
        *,
        status: int = 200,
        returns: type[BaseModel] | None = None,
        **options: Any,
    ) -> Callable[[ModelView[Context]], View[Context]]:
        """An `endpoint` whose view returns a model, which is sent with `status`. The view's return
        type is the reply's schema, unless `returns` names another."""

        def declare(answer: ModelView[Context]) -> View[Context]:
            @wraps(answer)
            async def view(request: Request, context: Context) -> Response:
                result = await answer(request, context)
                return result if isinstance(result, Response) else reply(result, status)

            model = returns or get_type_hints(answer)["return"]
            model = None if model is Response else model
            self.endpoint(method, path, roles=roles, returns=model, status=status, **options)(view)
            return view

        return declare

    def routes(self, context: Context, authenticator: Authenticator) -> list[Route]:
        return [
            Route(e.path, _BoundEndpoint(e, context, authenticator), methods=[e.method])
            for e in self.endpoints
        ]


def actor(request: Request) -> str:
    """Who is calling, as the audit log names them."""
    principal: Principal = request.scope["user"]
    return principal.subject


async def audit_request(
    request: Request, database: Database, action: str, target_id: str | None = None, **details: Any
) -> None:
    """Audit a read, or an action that has no transaction of its own to do so in."""
    async with database.connection() as connection:
        await audit.record(connection, actor(request), action, target_id, **details)


class _BoundEndpoint(Generic[Context]):
    def __init__(
        self, endpoint: Endpoint[Context], context: Context, authenticator: Authenticator
    ) -> None:
        self._endpoint = endpoint
        self._context = context
        self._authenticator = authenticator

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope, receive)
        if self._endpoint.roles:
            scope["user"] = await self._authorize(request)
        response = await self._endpoint.view(request, self._context)
        if not send_at_once(scope, response):
            await response(scope, receive, send)

    async def _authorize(self, request: Request) -> Principal:
        principal: Principal = request.scope.get(LOCAL_CALLER) or await self._bearer(request)
        if not principal.roles & self._endpoint.roles:
            needed = " or ".join(sorted(self._endpoint.roles))
            raise HttpError(403, "forbidden", f"this needs the role {needed}")
        return principal

    async def _bearer(self, request: Request) -> Principal:
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        try:
            if scheme.lower() != "bearer" or not token.strip():
                raise InvalidTokenError("send `Authorization: Bearer <token>`")
            return await self._authenticator.authenticate(token.strip())
        except InvalidTokenError as error:
            challenge = {"WWW-Authenticate": "Bearer"}
            raise HttpError(401, "unauthorized", str(error), challenge) from None

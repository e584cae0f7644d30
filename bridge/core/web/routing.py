"""Finds a request's route without trying all that were declared before it."""

from collections.abc import Awaitable, Sequence

from starlette.routing import Route, Router
from starlette.types import Lifespan, Receive, Scope, Send


class Routes:
    """Answers as one Starlette router over the same routes would."""

    def __init__(self, routes: Sequence[Route], lifespan: Lifespan[object] | None = None) -> None:
        self._all = Router(routes, redirect_slashes=False, lifespan=lifespan)
        self._by_first_segment: dict[str, Router] = {}
        self._fixed: dict[tuple[str, str], Route] = {}
        for route in routes:
            segment = _first_segment(route.path)
            assert "{" not in segment, "a path must begin with a fixed segment"
            rivals = self._by_first_segment.setdefault(segment, Router(redirect_slashes=False))
            if not route.param_convertors and not _any_matches(rivals, route.path):
                self._fixed |= {(method, route.path): route for method in route.methods or ()}
            rivals.routes.append(route)

    def __call__(self, scope: Scope, receive: Receive, send: Send) -> Awaitable[None]:
        if scope["type"] != "http":
            return self._all.app(scope, receive, send)
        if route := self._fixed.get((scope["method"], scope["path"])):
            scope["route"] = route
            return route.app(scope, receive, send)
        router = self._by_first_segment.get(_first_segment(scope["path"]), self._all)
        return router.app(scope, receive, send)


def _first_segment(path: str) -> str:
    return path[1:].partition("/")[0]


def _any_matches(router: Router, path: str) -> bool:
    return any(isinstance(route, Route) and route.path_regex.match(path) for route in router.routes)

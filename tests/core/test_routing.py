"""The index of routes changes no answer."""

from itertools import product

import httpx
from starlette.responses import PlainTextResponse
from starlette.routing import Route, Router

from bridge.core.web.routing import Routes

DECLARED = [
    ("GET", "/a"),
    ("GET", "/a/new"),
    ("GET", "/a/{id}"),
    ("GET", "/a/shadowed"),
    ("POST", "/a/shadowed"),
    ("POST", "/a"),
    ("GET", "/b/{rest:path}"),
    ("GET", "/"),
]


def route(method, path):
    def view(request):
        return PlainTextResponse(f"{method} {request.scope['route'].path} {request.path_params}")

    return Route(path, view, methods=[method])


async def answers(app):
    paths = ["/", "/a", "/a/", "/a/new", "/a/1", "/a/shadowed", "/a/1/2", "/b", "/b/x/y", "/c"]
    async with httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://x") as client:
        replies = [await client.request(*each) for each in product(["GET", "HEAD", "POST"], paths)]
    return [(reply.status_code, reply.text, reply.headers.get("allow")) for reply in replies]


async def test_every_request_is_answered_as_by_a_plain_router():
    routes = [route(*each) for each in DECLARED]

    found = await answers(Routes(routes))

    assert found == await answers(Router(routes, redirect_slashes=False))
    assert {status for status, _, _ in found} == {200, 404, 405}

"""Serves a yardstick for the ingress, on uvicorn with uvloop and httptools.

`empty` reads nothing and stores nothing. `pgqueuer` checks the signature and enqueues the body as
it is, in durable tables: it keeps no capture, encrypts nothing, and never parses the body, so it
finds no duplicates and indexes no people. `pgqueuer-grouped` lends it our shared commits.
"""

import gc
import hmac
import os
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from functools import partial

import asyncpg
import click
import uvicorn
from pgqueuer import AsyncpgPoolDriver, Queries
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from benchmarks.plain_ingress import create_app as plain
from bridge.core.db.group_commit import GroupCommit

PATH = "/webhooks/canvas"
POOL_SIZE = 20


def empty() -> Starlette:
    async def receive(request: Request) -> Response:
        return Response()

    return Starlette(routes=[Route(PATH, receive, methods=["POST"])])


def pgqueuer(*, is_grouped: bool = False) -> Starlette:
    secret = os.environ["BRIDGE_CANVAS_WEBHOOK_SECRETS"].encode()

    async def receive(request: Request) -> Response:
        body, signature = await request.body(), request.headers.get("x-canvas-signature", "")
        if not hmac.compare_digest(hmac.digest(secret, body, "sha256").hex(), signature):
            return Response(status_code=401)
        if is_grouped:
            job_id = await request.state.commits.submit(body)
        else:
            (job_id,) = await request.state.queries.enqueue("ingress", body)
        return JSONResponse({"webhookEventId": job_id})

    @asynccontextmanager
    async def lifespan(_: Starlette) -> AsyncIterator[dict[str, object]]:
        url = os.environ["BRIDGE_DATABASE_URL"]
        async with asyncpg.create_pool(url, min_size=POOL_SIZE, max_size=POOL_SIZE) as pool:
            queries = Queries(AsyncpgPoolDriver(pool))
            await queries.install()

            async def enqueue(bodies: list[bytes]) -> Sequence[int]:
                return await queries.enqueue(
                    ["ingress"] * len(bodies), [*bodies], [0] * len(bodies)
                )

            yield {"queries": queries, "commits": GroupCommit(enqueue, 10_000)}

    return Starlette(routes=[Route(PATH, receive, methods=["POST"])], lifespan=lifespan)


APPS: dict[str, Callable[[], Starlette]] = {
    "empty": empty,
    "pgqueuer": pgqueuer,
    "pgqueuer-grouped": partial(pgqueuer, is_grouped=True),
    "plain": plain,
}


@click.command(help=__doc__)
@click.argument("name", type=click.Choice(list(APPS)))
@click.option("--port", required=True, type=int)
def main(name: str, port: int) -> None:
    app = APPS[name]()
    gc.freeze()  # Both as the bridge does.
    gc.set_threshold(20_000)
    uvicorn.run(
        app,
        port=port,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=75,
    )


if __name__ == "__main__":
    main()

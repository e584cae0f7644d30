"""The job of a thin webhook on PgQueuer and on DBOS: read the resource, and put it on the bus.

Both use our own client for the bus and fill its calls, and neither parses the resource. They keep
no capture, encrypt nothing, share no rate limit, and have no versions, feed or index of people.

`pgqueuer` works off what `ingress_peers pgqueuer` enqueues, so it finds no duplicates either.
`dbos` starts a workflow in the request, named by the event's id, which spares it a queue's
commits. That has one step, and so three commits.
"""

import asyncio
import gc
import hmac
import json
import os
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from datetime import timedelta

import aiohttp
import asyncpg
import click
import uvicorn
from pgqueuer import AsyncpgPoolDriver, Job, Queries, QueueManager
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from benchmarks.drain_peer import CLIENTS, Batcher
from benchmarks.ingress_peers import PATH, POOL_SIZE

_LINGER_SECONDS = 0.02  # For a call to the bus to fill.
_BATCH_SIZE = 200
_MAX_CONCURRENT_TASKS = 1000
_DBOS_THREADS = 4


@asynccontextmanager
async def _the_job() -> AsyncIterator[Callable[[bytes], Awaitable[None]]]:
    url = os.environ["BRIDGE_CANVAS_FHIR_URL"]
    reads = aiohttp.TCPConnector(limit=int(os.environ["BRIDGE_CANVAS_HYDRATION_CONCURRENCY"]))
    session = aiohttp.ClientSession(
        connector=reads,
        cookie_jar=aiohttp.DummyCookieJar(),
        headers={"Authorization": "Bearer benchmark"},
        raise_for_status=True,
    )
    async with session, CLIENTS["ours"]() as put_events:
        batcher = Batcher(put_events, _LINGER_SECONDS)

        async def read_and_publish(body: bytes) -> None:
            event = json.loads(body)
            path = f"{event['event'].partition('.')[0]}/{event['resourceId']}"
            async with session.get(f"{url}/{path}") as response:
                resource = await response.read()
            head = json.dumps(event, separators=(",", ":")).encode()[:-1]
            await batcher.send(b'%b,"resource":%b}' % (head, resource))

        gc.freeze()  # Both as the bridge does.
        gc.set_threshold(20_000)
        yield read_and_publish


def pgqueuer() -> Starlette:
    """Its port only shows that it has started."""

    @asynccontextmanager
    async def lifespan(_: Starlette) -> AsyncIterator[None]:
        url = os.environ["BRIDGE_DATABASE_URL"]
        async with asyncpg.create_pool(url, min_size=5, max_size=20) as pool, _the_job() as work:
            queries = Queries(AsyncpgPoolDriver(pool))
            await queries.optimize_autovacuum()
            manager = QueueManager(queries)

            @manager.entrypoint("ingress")
            async def run(job: Job) -> None:
                await work(job.payload or b"")

            running = asyncio.create_task(
                manager.run(
                    batch_size=_BATCH_SIZE,
                    max_concurrent_tasks=_MAX_CONCURRENT_TASKS,
                    log_aggregation_interval=timedelta(0),
                )
            )
            yield
            manager.shutdown.set()
            await running

    return Starlette(lifespan=lifespan)


def dbos() -> Starlette:
    from dbos import DBOS, SetWorkflowID  # Not in PgQueuer's process.

    secret = os.environ["BRIDGE_CANVAS_WEBHOOK_SECRETS"].encode()

    @DBOS.step()
    async def read_and_publish(body: bytes) -> None:
        await app.state.work(body)

    @DBOS.workflow()
    async def workflow(body: bytes) -> None:
        await read_and_publish(body)

    async def receive(request: Request) -> Response:
        body, signature = await request.body(), request.headers.get("x-canvas-signature", "")
        if not hmac.compare_digest(hmac.digest(secret, body, "sha256").hex(), signature):
            return Response(status_code=401)
        with SetWorkflowID(json.loads(body)["id"]):
            handle = await DBOS.start_workflow_async(workflow, body)
        return JSONResponse({"webhookEventId": handle.workflow_id})

    @asynccontextmanager
    async def lifespan(_: Starlette) -> AsyncIterator[None]:
        DBOS(
            config={
                "name": "thin",
                "system_database_url": os.environ["BRIDGE_DATABASE_URL"],
                "executor_id": str(os.getpid()),
                "sys_db_pool_size": POOL_SIZE,
                "max_executor_threads": _DBOS_THREADS,
                "db_engine_kwargs": {
                    "pool_pre_ping": False,
                    "connect_args": {"prepare_threshold": 5},
                },
                "log_level": "WARNING",
            }
        )
        DBOS.launch()
        async with _the_job() as app.state.work:
            yield
        DBOS.destroy()

    app = Starlette(routes=[Route(PATH, receive, methods=["POST"])], lifespan=lifespan)
    return app


APPS = {"pgqueuer": pgqueuer, "dbos": dbos}


@click.command(help=__doc__)
@click.argument("name", type=click.Choice(list(APPS)))
@click.option("--port", required=True, type=int)
def main(name: str, port: int) -> None:
    uvicorn.run(APPS[name](), port=port, access_log=False, proxy_headers=False, server_header=False)


if __name__ == "__main__":
    main()

"""A PgQueuer worker that publishes one event for each job, ten to a PutEvents call."""

import asyncio
import gc
import os
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from datetime import timedelta
from itertools import islice
from typing import Any

import aioboto3
import asyncpg
import click
import uvloop
from aiobotocore.config import AioConfig
from pgqueuer import AsyncpgDriver, AsyncpgPoolDriver, Job, Queries, QueueManager

from benchmarks.drain_backlog import DETAIL_TYPE, SOURCE, details
from bridge.core.aws import Aws
from bridge.core.aws.operation import Operation
from bridge.core.config.settings import AwsSettings

UNFINISHED = "SELECT EXISTS (SELECT FROM pgqueuer)"

_ENTRYPOINT = "publish"
# The best of batches from 100 to 2,000, with and without a cap, on a pool and on one connection.
_BATCH_SIZE = 1000
_MAX_CONCURRENT_TASKS = 4000
_ENTRIES_IN_A_CALL = 10

PutEvents = Callable[..., Awaitable[Any]]


async def fill_queue(url: str, events: int) -> None:
    connection = await asyncpg.connect(url)
    queries = Queries(AsyncpgDriver(connection))
    await queries.install()
    await queries.optimize_autovacuum()
    backlog = islice(details(), events)
    while batch := [detail.encode() for detail in islice(backlog, 1000)]:
        await queries.enqueue([_ENTRYPOINT] * len(batch), list(batch), [0] * len(batch))
    await connection.execute("VACUUM ANALYZE pgqueuer, pgqueuer_log")
    await connection.close()


class Batcher:
    """PgQueuer hands out single jobs. Each ends only when its call has been answered."""

    def __init__(self, put_events: PutEvents, linger_seconds: float = 0) -> None:
        self._put_events = put_events
        self._linger_seconds = linger_seconds
        self._bus = AwsSettings().event_bus
        self._waiting: list[tuple[bytes, asyncio.Future[None]]] = []
        self._calls: set[asyncio.Task[None]] = set()

    async def publish(self, job: Job) -> None:
        await self.send(job.payload or b"")

    async def send(self, detail: bytes) -> None:
        loop = asyncio.get_running_loop()
        if not self._waiting:
            # Even with no wait, this comes after the other jobs of a dequeue have started.
            loop.call_later(self._linger_seconds, self._flush)
        self._waiting.append((detail, done := loop.create_future()))
        await done

    def _flush(self) -> None:
        waiting, self._waiting = iter(self._waiting), []
        while batch := list(islice(waiting, _ENTRIES_IN_A_CALL)):
            self._calls.add(call := asyncio.create_task(self._call(batch)))
            call.add_done_callback(self._calls.discard)

    async def _call(self, batch: list[tuple[bytes, asyncio.Future[None]]]) -> None:
        names = {"EventBusName": self._bus, "Source": SOURCE, "DetailType": DETAIL_TYPE}
        entries = [names | {"Detail": detail.decode()} for detail, _ in batch]
        reply = await self._put_events(Entries=entries)
        for (_, done), answer in zip(batch, reply["Entries"], strict=True):
            if "EventId" in answer:
                done.set_result(None)
            else:
                done.set_exception(RuntimeError(answer["ErrorCode"]))


@asynccontextmanager
async def _aioboto3() -> AsyncIterator[PutEvents]:
    config = AioConfig(max_pool_connections=32, parameter_validation=False)
    async with aioboto3.Session().client("events", config=config) as events:
        yield events.put_events


@asynccontextmanager
async def _ours() -> AsyncIterator[PutEvents]:
    aws = Aws()
    yield Operation(aws, "events", "PutEvents")
    await aws.close()


CLIENTS = {"aioboto3": _aioboto3, "ours": _ours}


async def _work(client: str) -> None:
    url = os.environ["BRIDGE_DATABASE_URL"]
    async with asyncpg.create_pool(url, min_size=5, max_size=20) as pool, CLIENTS[client]() as put:
        manager = QueueManager(Queries(AsyncpgPoolDriver(pool)))
        manager.entrypoint(_ENTRYPOINT)(Batcher(put).publish)
        # The collector is tuned as ours is.
        gc.freeze()
        gc.set_threshold(20_000)
        await manager.run(
            batch_size=_BATCH_SIZE,
            max_concurrent_tasks=_MAX_CONCURRENT_TASKS,
            log_aggregation_interval=timedelta(0),
        )


@click.command(help=__doc__)
@click.argument("client", type=click.Choice(list(CLIENTS)))
def main(client: str) -> None:
    uvloop.run(_work(client))


if __name__ == "__main__":
    main()

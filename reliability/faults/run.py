"""One run, from an empty directory to its outcome."""

import asyncio
import itertools
import math
import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from random import Random
from typing import NamedTuple

import aiohttp

from reliability.checker import check
from reliability.faults import evidence, plan
from reliability.faults.injector import Injector
from reliability.faults.senders import Senders
from reliability.faults.summary import Outcome
from reliability.faults.traffic import WHATSAPP_BATCH, Traffic
from reliability.faults.world import World

_EVENTS_PER_SECOND = 300
_SECONDS_PER_FAULT = 0.5
_SECONDS_PER_REPORT = 2
_WHATSAPP_SHARE = 0.35
_IN_FLIGHT = 64  # For each source.


@dataclass(frozen=True)
class Options:
    seed: int
    events: int
    faults: int
    kinds: Sequence[str] = tuple(plan.KINDS)
    sabotage: str | None = None

    @property
    def seconds(self) -> float:
        """How long the traffic lasts if the service keeps up."""
        return max(self.events / _EVENTS_PER_SECOND, self.faults * _SECONDS_PER_FAULT, 2)


class _Stream(NamedTuple):
    send: Callable[[int, Random], Awaitable[None]]
    per_second: float
    at_least: int = 1
    at_most: int | None = None


async def run(options: Options, directory: Path) -> Outcome:
    began, world = time.monotonic(), World(directory, options.seed)
    launcher = ["reliability.faults.sabotage", options.sabotage] if options.sabotage else ["bridge"]
    unlimited = aiohttp.TCPConnector(limit=0)
    async with aiohttp.ClientSession(connector=unlimited) as http, world.running(launcher):
        senders = Senders(world, http, Random(f"{options.seed} senders"))
        traffic, injector = Traffic(world, senders), Injector(world)
        reports = math.ceil(options.seconds / _SECONDS_PER_REPORT)
        await traffic.set_up(reports)
        faults = plan.draw(options.seed, options.faults, options.seconds, options.kinds)
        async with asyncio.TaskGroup() as running:
            injecting = running.create_task(injector.run(faults))
            for stream in _streams(traffic, options, reports):
                running.create_task(_flow(stream, options, senders, injecting))
        found = await evidence.gather(world, senders, traffic.credentials, options.seed)
        for process in world.processes.values():
            process.check()
    if world.aws.unsupported:
        raise NotImplementedError(f"the stand-in for AWS lacks {sorted(world.aws.unsupported)}")
    return Outcome(
        world.journal,
        found,
        injector.hits,
        check(world.journal, found),
        retries=senders.retries,
        redeliveries=sum(queue.redeliveries for queue in world.aws.queues.values()),
        staff_edits=world.clinic.staff_edits,
        seconds=time.monotonic() - began,
    )


def _streams(traffic: Traffic, options: Options, reports: int) -> list[_Stream]:
    """The first two make up the number of events. The costly ones keep one pace in any run."""
    batches = math.ceil(options.events * _WHATSAPP_SHARE / WHATSAPP_BATCH)
    webhooks = math.ceil(options.events * (1 - _WHATSAPP_SHARE))
    return [
        _Stream(traffic.canvas_webhook, webhooks / options.seconds, webhooks),
        _Stream(traffic.whatsapp_batch, batches / options.seconds, batches),
        _Stream(traffic.thin_webhook, 3),
        _Stream(traffic.tenant_lead, 2),
        _Stream(traffic.form, 2),
        _Stream(traffic.report, 1 / _SECONDS_PER_REPORT, reports, reports),
        _Stream(traffic.archives_and_restores, 2),
        _Stream(traffic.membership, 2),
        _Stream(traffic.aborted_saga, 2),
        _Stream(traffic.revoked_consent, 1),
    ]


async def _flow(
    stream: _Stream, options: Options, senders: Senders, faults: asyncio.Task[None]
) -> None:
    """Goes on until the last fault is over, so that each finds work to hit."""
    began = due = time.monotonic()
    room = asyncio.Semaphore(_IN_FLIGHT)

    async def send(number: int) -> None:
        try:
            await stream.send(number, Random(f"{options.seed} {stream.send.__name__} {number}"))
        finally:
            room.release()

    async with asyncio.TaskGroup() as sending:
        for number in itertools.islice(itertools.count(), stream.at_most):
            await asyncio.sleep(due - time.monotonic())
            await room.acquire()
            # Only a stream that owes a number of events makes up for lost time.
            due = (due if number < stream.at_least else time.monotonic()) + 1 / stream.per_second
            is_time_up = time.monotonic() - began >= options.seconds
            is_done = number >= stream.at_least and is_time_up and faults.done()
            if is_done or senders.have_given_up:
                return
            sending.create_task(send(number))

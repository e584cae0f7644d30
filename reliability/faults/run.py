"""One run, from an empty directory to its outcome."""

import asyncio
import itertools
import math
import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from random import Random
from typing import NamedTuple

import aiohttp

from reliability.checker import check
from reliability.faults import evidence, plan
from reliability.faults.consumers import Consumers
from reliability.faults.fleet import Build
from reliability.faults.injector import Injector
from reliability.faults.operators import Operators
from reliability.faults.pace import Pace
from reliability.faults.procedures.upgrade import unpack_release
from reliability.faults.senders import Senders
from reliability.faults.staff import WEBHOOKS_PER_RECORD, Staff
from reliability.faults.summary import Outcome
from reliability.faults.traffic import WHATSAPP_BATCH, Traffic
from reliability.faults.world import World
from reliability.faults.writers import Writers

_EVENTS_PER_SECOND = 800  # At most: see `Pace`.
_SECONDS_PER_FAULT = 0.5
_SECONDS_PER_REPORT = 4
_WHATSAPP_SHARE = 0.38  # Of all events.
_CLINIC_SHARE = 0.94  # Of Canvas's events. The rest are full webhooks, some badly signed.
_TRICKLE = 40  # Events a second, once enough are sent and only the last faults need work to hit.
_BURST_SECONDS = 0.5
_IN_FLIGHT = 500  # For each source.


@dataclass(frozen=True)
class Options:
    seed: int
    events: int
    faults: int
    kinds: Sequence[str] = tuple(plan.KINDS)
    sabotages: Sequence[str] = ()
    procedures_at: float = 0

    @property
    def seconds(self) -> float:
        """How long the traffic lasts if the service keeps up."""
        return max(self.events / _EVENTS_PER_SECOND, self.faults * _SECONDS_PER_FAULT, 2)


class _Stream(NamedTuple):
    send: Callable[[int, Random], Awaitable[None]]
    per_second: float
    at_most: int | None = None
    in_bursts: bool = False
    after_enough: float = 1  # The share of its rate that it then keeps.
    after_upgrade: bool = False  # The release before keeps no such promises of it.


async def run(options: Options, directory: Path) -> Outcome:
    began, world = time.monotonic(), World(directory, options.seed)
    sabotages = ",".join(options.sabotages)
    launcher = ["reliability.faults.sabotage", sabotages] if sabotages else ["bridge"]
    upgrades = "operator-upgrades" in options.kinds
    running_world = world.running(
        Build(launcher), unpack_release(directory / "release") if upgrades else None
    )
    unlimited = aiohttp.TCPConnector(limit=0)
    async with aiohttp.ClientSession(connector=unlimited) as http, running_world:
        senders = Senders(world, http, Random(f"{options.seed} senders"))
        traffic = Traffic(world, senders)
        reports = math.ceil(options.seconds / _SECONDS_PER_REPORT)
        await traffic.set_up(reports)
        faults = plan.draw(
            options.seed, options.faults, options.seconds, options.kinds, options.procedures_at
        )
        staff = Staff(world, senders, Random(f"{options.seed} plugin"))
        consumers = Consumers(world, senders.token, Random(f"{options.seed} consumers"))
        injector = Injector(world, Operators(world, senders, staff, consumers))
        streams = _streams(traffic, staff, Writers(world, senders), options, reports)
        if not upgrades:
            await evidence.wait_for_baseline(world)
            world.is_upgraded.set()
        if "operator-restores" not in options.kinds:
            world.is_restored.set()
        async with staff.plugin(), consumers.following():
            pace = Pace(world, lambda: staff.unsent)
            async with asyncio.TaskGroup() as running:
                watching = running.create_task(pace.watch(options.seconds))
                injecting = running.create_task(injector.run(faults, pace))
                flows = (_flow(each, options, world, senders, injecting, pace) for each in streams)
                await asyncio.gather(*flows)
                watching.cancel()
            unfinished = await evidence.come_to_rest(world, staff)
        found = await evidence.gather(world, senders, traffic.credentials, options.seed, unfinished)
        for process in world.processes.values():
            process.check()
    consumers.add_to(found)
    if world.aws.unsupported:
        raise NotImplementedError(f"the stand-in for AWS lacks {sorted(world.aws.unsupported)}")
    return Outcome(
        world.journal,
        found,
        injector.hits,
        check(world.journal, found, world.procedures),
        retries=senders.retries,
        redeliveries=sum(queue.redeliveries for queue in world.aws.queues.values()),
        staff_edits=world.clinic.staff_edits,
        seconds=time.monotonic() - began,
    )


def _streams(
    traffic: Traffic, staff: Staff, writers: Writers, options: Options, reports: int
) -> list[_Stream]:
    """The first three make up the number of events. The costly ones keep pace with the faults."""
    rate = options.events / options.seconds
    from_canvas = rate * (1 - _WHATSAPP_SHARE)
    records = max(from_canvas * _CLINIC_SHARE / WEBHOOKS_PER_RECORD, 2)
    volume = partial(_Stream, after_enough=min(_TRICKLE / rate, 1))
    pace = min(max(options.faults / options.seconds, 1), 2)
    return [
        volume(staff.record, records, after_upgrade=True),
        volume(traffic.canvas_webhook, from_canvas * (1 - _CLINIC_SHARE), in_bursts=True),
        volume(traffic.whatsapp_batch, (rate - from_canvas) / WHATSAPP_BATCH),
        _Stream(traffic.thin_webhook, pace),
        _Stream(traffic.tenant_lead, pace * 0.75),
        _Stream(traffic.form, pace * 0.75),
        _Stream(traffic.report, 1 / _SECONDS_PER_REPORT, reports),
        _Stream(traffic.archives_and_restores, pace),
        _Stream(traffic.membership, pace),
        _Stream(traffic.aborted_saga, pace),
        _Stream(traffic.revoked_consent, pace / 2),
        _Stream(writers.write, pace, after_upgrade=True),
    ]


async def _flow(
    stream: _Stream,
    options: Options,
    world: World,
    senders: Senders,
    faults: asyncio.Task[None],
    pace: Pace,
) -> None:
    """Goes on until the last fault is over, so that each finds work to hit."""
    due, room = 0.0, asyncio.Semaphore(_IN_FLIGHT)

    async def send(number: int) -> None:
        try:
            await stream.send(number, Random(f"{options.seed} {stream.send.__name__} {number}"))
        finally:
            room.release()

    def is_over() -> bool:
        is_done = world.journal.events >= options.events and faults.done()
        return (is_done and pace.now >= options.seconds) or senders.have_given_up

    if stream.after_upgrade:
        await world.is_upgraded.wait()
    async with asyncio.TaskGroup() as sending:
        for number in itertools.islice(itertools.count(), stream.at_most):
            while pace.now < due:
                step = _BURST_SECONDS if stream.in_bursts else min(due - pace.now, 1)
                if not await pace.reach(pace.now + step) or is_over():
                    return
            await room.acquire()
            sending.create_task(send(number))
            share = stream.after_enough if world.journal.events >= options.events else 1
            due = max(due, pace.now - 2 * _BURST_SECONDS) + 1 / (stream.per_second * share)

"""Carries out the plan, and keeps count of what each fault really hit."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Callable
from random import Random

from reliability.faults.fleet import ROLES
from reliability.faults.plan import KINDS, Blow, Fault, Kind
from reliability.faults.settings import LEASE_SECONDS
from reliability.faults.traps import Effect, Point, Trap
from reliability.faults.world import World

_PATIENCE_SECONDS = 60
_TAKEOVER_SECONDS = 4 * LEASE_SECONDS


class Injector:
    def __init__(self, world: World) -> None:
        self._world = world
        self._traps: list[tuple[Fault, list[Trap]]] = []
        # Faults overlap freely, but each role keeps one process that can take over.
        self._turns: dict[str, asyncio.Lock] = defaultdict(asyncio.Lock)

    @property
    def hits(self) -> dict[str, list[int]]:
        """By kind, how many processes or requests each fault hit."""
        hits = defaultdict(list)
        for fault, traps in self._traps:
            hits[fault.name].append(sum(trap.hits for trap in traps))
        return {name: hits[name] for name in KINDS if name in hits}

    async def run(self, plan: list[Fault]) -> None:
        """Returns once every fault is over and every process runs again."""
        began = time.monotonic()
        async with asyncio.TaskGroup() as faults:
            for fault in plan:
                await asyncio.sleep(began + fault.at - time.monotonic())
                faults.create_task(self._inject(fault, began))

    async def _inject(self, fault: Fault, began: float) -> None:
        kind, random = KINDS[fault.name], Random(fault.seed)
        if isinstance(kind.what, Effect):
            traps = [await self._wait(Trap(kind.points, fault.times, kind.what))]
        elif kind.what is Blow.CUT:
            traps = [await self._cut(kind, random) for _ in range(fault.times)]
        else:
            async with self._turns[kind.role]:
                traps = [await self._strike(kind, random)]
        self._traps.append((fault, traps))
        with (self._world.directory / "faults.log").open("a") as log:
            victims = " ".join(trap.victim for trap in traps)
            span = f"{fault.at:.1f}-{time.monotonic() - began:.1f} s"
            print(time.strftime("%T", time.gmtime()), span, fault.name, victims, file=log)

    async def _cut(self, kind: Kind, random: Random) -> Trap:
        """Just as a reply passes: the server has done the work, and the client never learns."""
        (point,) = kind.points
        roles = {Point.API_REPLY: ["api"], Point.AWS_REPLY: ["relay", "sync", "worker"]}
        role = random.choice(roles.get(point, list(ROLES)))
        await asyncio.sleep(random.uniform(0, 0.3))
        wires = self._world.wires
        return await self._wait(Trap([point], role=role, action=lambda p: wires[point, p].cut()))

    async def _strike(self, kind: Kind, random: Random) -> Trap:
        if kind.what is Blow.RESTART_POSTGRES:
            trap = await self._wait(Trap(kind.points))
            await asyncio.to_thread(self._restart_postgres)
            return trap
        processes = self._world.processes
        action: Callable[[str], None] | None = {
            Blow.KILL: lambda name: processes[name].kill(),
            Blow.PAUSE: lambda name: processes[name].freeze(),
        }.get(Blow(kind.what))
        trap = await self._wait(Trap(kind.points, role=kind.role, action=action))
        if trap.hits and kind.what is Blow.KILL:
            await processes[trap.victim].start()
        elif trap.hits:
            if kind.what is Blow.PAUSE_SOON:
                replies = random.randint(1, 8)
                await self._wait(Trap([Point.POSTGRES_REPLY], replies, role=trap.victim))
                processes[trap.victim].freeze()
            await self._outlast_lease(trap)
            processes[trap.victim].thaw()
        return trap

    async def _outlast_lease(self, trap: Trap) -> None:
        """A sync worker wakes only when the other has made the Task that it was about to make."""
        await asyncio.sleep(LEASE_SECONDS + 0.5)
        if Point.PRESCRIPTION_READ in trap.points:
            until = time.monotonic() + _TAKEOVER_SECONDS
            while time.monotonic() < until:
                if self._world.clinic.has_task_for(trap.subject):
                    return
                await asyncio.sleep(0.2)

    def _restart_postgres(self) -> None:
        self._world.postgres.stop(immediate=True)
        self._world.postgres.start()

    async def _wait(self, trap: Trap) -> Trap:
        await self._world.traps.set(trap, _PATIENCE_SECONDS)
        return trap

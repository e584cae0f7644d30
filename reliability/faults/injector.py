"""Carries out the plan, and keeps count of what each fault really hit."""

import asyncio
import time
from collections import defaultdict
from random import Random

from reliability.faults.fleet import ROLES
from reliability.faults.operators import Operators
from reliability.faults.pace import Pace
from reliability.faults.plan import KINDS, Blow, Chore, Fault, Kind
from reliability.faults.procedures.replay import replay
from reliability.faults.procedures.restore import restore
from reliability.faults.procedures.retention import apply_retention
from reliability.faults.procedures.rotation import rotate
from reliability.faults.procedures.upgrade import upgrade
from reliability.faults.settings import DELIVERY_SECONDS, LEASE_SECONDS
from reliability.faults.traps import Effect, Point, Trap
from reliability.faults.world import World

_PATIENCE_SECONDS = 60
_TAKEOVER_SECONDS = 40


class Injector:
    def __init__(self, world: World, operators: Operators) -> None:
        self._operators = operators
        self._world = world
        self._traps: list[tuple[Fault, list[Trap]]] = []
        self._turns = world.turns

    @property
    def hits(self) -> dict[str, list[int]]:
        """By kind, how many processes or requests each fault hit."""
        hits = defaultdict(list)
        for fault, traps in self._traps:
            hits[fault.name].append(sum(trap.hits for trap in traps))
        return {name: hits[name] for name in KINDS if name in hits}

    async def run(self, plan: list[Fault], pace: Pace) -> None:
        """Returns once every fault is over and every process runs again."""
        began = time.monotonic()
        async with asyncio.TaskGroup() as faults:
            for fault in plan:
                if await pace.reach(fault.at):
                    faults.create_task(self._inject(fault, began))

    async def _inject(self, fault: Fault, began: float) -> None:
        kind, random = KINDS[fault.name], Random(fault.seed)
        if Point.GENERAL_CREATE in kind.points:
            await self._world.is_upgraded.wait()  # Nobody asks for one until then.
        set_at = time.monotonic() - began
        if isinstance(kind.what, Effect):
            traps = [await self._wait(Trap(kind.points, fault.times, kind.what))]
        elif isinstance(kind.what, Chore):
            traps = [Trap((), hits=await self._do(kind.what, random))]
        elif kind.what is Blow.CUT:
            traps = [await self._cut(kind, random) for _ in range(fault.times)]
        else:
            async with self._turns[kind.role]:
                traps = [await self._strike(kind, random)]
        self._traps.append((fault, traps))
        with (self._world.directory / "faults.log").open("a") as log:
            victims = " ".join(trap.victim for trap in traps)
            span = f"{set_at:.1f}-{time.monotonic() - began:.1f} s"
            print(time.strftime("%T", time.gmtime()), span, fault.name, victims, file=log)

    async def _do(self, chore: Chore, random: Random) -> int:
        """Counts what the operator has dealt with. The upgrade comes first, then the restore."""
        operators, world = self._operators, self._world
        if chore is Chore.UPGRADE:
            return await upgrade(operators)
        if chore is Chore.ROTATE_KEY:
            return await rotate(operators)
        await world.is_upgraded.wait()
        if chore is Chore.RESTORE:
            return await restore(operators, random)
        await world.is_restored.wait()
        # These three take turns, as each would upset what the others count.
        uses_captures = chore in (Chore.ERASE, Chore.REPLAY, Chore.APPLY_RETENTION)
        async with self._turns["captures" if uses_captures else chore.name]:
            match chore:
                case Chore.PAUSE_WRITES:
                    return await operators.pause_writes()
                case Chore.BACKFILL:
                    return await operators.backfill()
                case Chore.ERASE:
                    return await operators.erase(random)
                case Chore.REPLAY:
                    return await replay(operators)
                case Chore.APPLY_RETENTION:
                    return await apply_retention(operators, random)

    async def _cut(self, kind: Kind, random: Random) -> Trap:
        """Just as a reply passes: the server has done the work, and the client never learns."""
        (point,) = kind.points
        roles = {Point.API_REPLY: ["api"], Point.AWS_REPLY: ["relay", "sync", "worker"]}
        role = random.choice(roles.get(point, list(ROLES)))
        await asyncio.sleep(random.uniform(0, 0.3))
        wires = self._world.wires
        return await self._wait(Trap([point], role=role, action=lambda p: wires[point, p].cut()))

    async def _strike(self, kind: Kind, random: Random) -> Trap:
        trap, processes = Trap(kind.points, role=kind.role), self._world.processes
        match kind.what:
            case Blow.RESTART_POSTGRES:
                if (await self._wait(trap)).hits:
                    await asyncio.to_thread(self._restart_postgres)
            case Blow.KILL:
                trap.action = lambda name: processes[name].kill()
                if (await self._wait(trap)).hits:
                    await processes[trap.victim].start()
            case Blow.PAUSE:
                await self._pause(trap)
            case Blow.PAUSE_SOON:
                trap.role += "-1"  # The one whose replies from Postgres pass a wire.
                if (await self._wait(trap)).hits:
                    replies = random.randint(1, 8)
                    await self._pause(Trap([Point.POSTGRES_REPLY], replies, role=trap.victim), trap)
        return trap

    async def _pause(self, trap: Trap, work: Trap | None = None) -> None:
        """`work` is the trap that saw what the process is busy with, if that was another."""
        processes, work = self._world.processes, work or trap
        trap.action = lambda name: processes[name].freeze()
        if not (await self._wait(trap)).spent.is_set():
            work.hits = 0
            return
        # The lease of a webhook delivery is longer by its deadline.
        await asyncio.sleep(
            LEASE_SECONDS + (DELIVERY_SECONDS if work.role.startswith("worker") else 0) + 0.5
        )
        if Point.PRESCRIPTION_READ in work.points:
            # It wakes only when the other has made the Task that it was about to make.
            until = time.monotonic() + _TAKEOVER_SECONDS
            while time.monotonic() < until:
                if self._world.clinic.has_task_for(work.subject):
                    break
                await asyncio.sleep(0.2)
        processes[trap.victim].thaw()

    def _restart_postgres(self) -> None:
        self._world.postgres.stop(immediate=True)
        self._world.postgres.start()

    async def _wait(self, trap: Trap) -> Trap:
        await self._world.traps.set(trap, _PATIENCE_SECONDS)
        return trap

"""Runs the cases under the cap, beside a sender that must never notice them. Linux only."""

import asyncio
import re
import resource
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from reliability.limits.cases import CASES, Trial
from reliability.limits.doors import Target
from reliability.limits.wire import Peer

MAX_RESIDENT_BYTES = 250 * 10**6
# The kernel also counts pages that are never touched, such as 8 MB of stack for each thread.
CAP_BYTES = 400 * 10**6

_CASE_SECONDS = 180
_HONEST_PAUSE_SECONDS = 0.02


class Result(NamedTuple):
    case: str
    peak_bytes: int
    statuses: Counter[int]
    honest_webhooks: int
    faults: list[str]


async def run(
    target: Target,
    *,
    is_short: bool,
    cases: Sequence[Callable[[Trial], Awaitable[None]]] = CASES,
    cap: int = CAP_BYTES,
) -> AsyncIterator[Result]:
    doors = await target.open_doors()
    await target.ask("POST", "/outbox/tick")
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    for pid in (0, target.pid):
        resource.prlimit(pid, resource.RLIMIT_NOFILE, (most_files, most_files))
    # This counts all private memory that can be written. RLIMIT_AS would also count address space
    # that is only reserved, Linux ignores RLIMIT_RSS, and a cgroup needs privileges.
    resource.prlimit(target.pid, resource.RLIMIT_DATA, (cap, cap))
    for case in cases:
        trial, honest = Trial(target, doors, is_short), Trial(target, doors, is_short)
        is_over = asyncio.Event()
        sending = asyncio.create_task(_send_honestly(honest, is_over))
        try:
            async with asyncio.timeout(_CASE_SECONDS):
                await case(trial)
                is_over.set()
                await sending
        except (TimeoutError, RuntimeError) as error:
            trial.faults.append(f"it did not finish: {error!r}")
            sending.cancel()
        peak = _take_peak(target.pid)
        if not 0 < peak < MAX_RESIDENT_BYTES:
            trial.faults.append(f"resident memory reached {peak:,} bytes" if peak else "it died")
        name, faults = case.__name__.replace("_", " "), trial.faults + honest.faults
        yield Result(name, peak, trial.statuses, honest.statuses[200], faults)


async def _send_honestly(trial: Trial, is_over: asyncio.Event) -> None:
    """Webhooks of 1 KB and 20 KB on one connection, with no retry. The last follows the case."""
    requests = [trial.target.canvas.request(b'"%s"' % (b"x" * size)) for size in (1000, 20_000)]
    peer, is_last = Peer(), False
    try:
        await peer.connect(trial.target.port)
        while not is_last and not trial.faults:
            is_last = is_over.is_set()
            for request in requests:
                await peer.send(b"".join(request))
                trial.expect("the honest sender", await peer.reply(), 200)
            await asyncio.sleep(_HONEST_PAUSE_SECONDS)
    finally:
        peer.close()


def _take_peak(pid: int) -> int:
    """The kernel's high-water mark, which is then reset. It is 0 for a process that has died."""
    process = Path("/proc", str(pid))
    mark = re.search(r"VmHWM:\s*(\d+) kB", (process / "status").read_text())
    if mark is None:
        return 0
    (process / "clear_refs").write_text("5")
    return int(mark[1]) * 1024

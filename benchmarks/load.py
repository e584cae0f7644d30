"""A small HTTP/1.1 load generator. It shares the machine with what it measures, so it does little:
requests are built beforehand, and of a reply only the status and length are read."""

import asyncio
import re
import statistics
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import cycle, islice

from bridge.local.ports import LOOPBACK

_CONTENT_LENGTH = re.compile(rb"content-length: *(\d+)", re.IGNORECASE)
_TIMER_RESOLUTION = 0.001


@dataclass
class Measured:
    seconds: float = 0
    statuses: Counter[int] = field(default_factory=Counter)
    latencies: list[float] = field(default_factory=list)

    @property
    def per_second(self) -> float:
        return len(self.latencies) / self.seconds

    def milliseconds(self, percentile: int) -> float:
        return 1000 * statistics.quantiles(self.latencies, n=100)[percentile - 1]

    def require(self, status: int) -> None:
        """A server that refuses quickly must not pass for a fast one."""
        if set(self.statuses) != {status}:
            raise SystemExit(f"expected only {status}, got {dict(self.statuses)}")


def post(path: str, body: bytes, headers: Mapping[str, str]) -> bytes:
    fixed = {"Host": LOOPBACK, "Content-Type": "application/json", "Content-Length": len(body)}
    lines = "".join(f"{name}: {value}\r\n" for name, value in {**fixed, **headers}.items())
    return f"POST {path} HTTP/1.1\r\n{lines}\r\n".encode() + body


async def saturate(
    port: int, requests: Iterable[bytes], connections: int, seconds: float
) -> Measured:
    """Each connection sends its next request when the last is answered, until time or they end."""
    started = time.perf_counter()

    def at_once() -> Iterator[tuple[float, bytes]]:
        for request in requests:
            if (now := time.perf_counter()) - started > seconds:
                return
            yield now, request

    return await _run([port], at_once(), connections)


async def at_rate(
    ports: Sequence[int], requests: Iterable[bytes], per_second: float, connections: int
) -> Measured:
    """Send on a fixed schedule, however the server fares.

    Latency counts from when a request was due, so a stall is charged to every request it holds up.
    """

    def evenly() -> Iterator[tuple[float, bytes]]:
        started = time.perf_counter()
        for number, request in enumerate(requests):
            yield started + number / per_second, request

    return await _run(ports, evenly(), connections)


async def _run(
    ports: Sequence[int], schedule: Iterator[tuple[float, bytes]], connections: int
) -> Measured:
    measured = Measured()

    async def connection(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        for due, request in schedule:
            # Timers can fire early, and a request sent early would seem quicker than it was.
            while (early := due - time.perf_counter()) > 0:  # noqa: ASYNC110
                await asyncio.sleep(max(early, _TIMER_RESOLUTION))
            writer.write(request)
            head = await reader.readuntil(b"\r\n\r\n")
            if length := _CONTENT_LENGTH.search(head):
                await reader.readexactly(int(length[1]))
            measured.latencies.append(time.perf_counter() - due)
            measured.statuses[int(head[9:12])] += 1
        writer.close()

    streams = [
        await asyncio.open_connection(LOOPBACK, port) for port in islice(cycle(ports), connections)
    ]
    started = time.perf_counter()
    await asyncio.gather(*(connection(*stream) for stream in streams))
    measured.seconds = time.perf_counter() - started
    return measured

"""What a piece of work costs its process, Postgres and the disk."""

import time
from contextlib import suppress
from typing import NamedTuple

import asyncpg
import psutil

_WRITTEN = "SELECT pg_current_wal_insert_lsn(), pg_database_size(current_database())"


class Costs(NamedTuple):
    own_seconds: float
    postgres_seconds: float
    benchmark_seconds: float
    wal_bytes: float
    stored_bytes: float

    def each(self, count: int, since: "Costs") -> "Costs":
        return Costs(*((now - then) / count for now, then in zip(self, since, strict=True)))

    def __str__(self) -> str:
        own, postgres, benchmark = (f"{1e6 * seconds:.0f} µs" for seconds in self[:3])
        return (
            f"{own} in its process, {postgres} in Postgres, {benchmark} in the benchmark, "
            f"{self.wal_bytes:,.0f} bytes of WAL, {self.stored_bytes:,.0f} bytes stored"
        )


async def costs_so_far(connection: "asyncpg.Connection[asyncpg.Record]", pid: int) -> Costs:
    postmaster = psutil.Process(psutil.Process(connection.get_server_pid()).ppid())
    own, postgres = (
        cpu_seconds(psutil.Process(pid)),
        cpu_seconds(postmaster, *postmaster.children()),
    )
    ((wal, stored),) = await connection.fetch(_WRITTEN)
    return Costs(own, postgres, time.process_time(), wal, stored)


def cpu_seconds(*processes: psutil.Process) -> float:
    """With that of their children that have ended."""
    total = 0.0
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            total += sum(process.cpu_times()[:4])
    return total

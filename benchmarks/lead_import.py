"""Peak memory of `bridge leads import` for a file, against one ten times as long."""

import asyncio
import csv
import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TextIO

import click
import psutil

from benchmarks.rig import Rig, rig

GROWTH = 10
TARGET = 1.1

_SAMPLE_SECONDS = 0.02
_COUNT = "SELECT count(*) FROM lead_submissions WHERE status = 'queued'"

Person = dict[str, str]


def people(count: int, batch: str) -> Iterator[Person]:
    for number in range(count):
        yield {
            "First Name": "Zoë",
            "Last Name": "Example",
            "E-Mail": f"{batch}-{number}@example.com",
            "Phone": f"(202) 555-01{number % 100:02}",
            "Message": "I would like to know more about a membership, and when you are open.",
            "Submitted At": f"3/{number % 28 + 1}/2024 9:{number % 60:02} AM",
        }


def write_csv(file: TextIO, rows: Iterator[Person]) -> None:
    writer, first = csv.writer(file), next(rows)
    writer.writerows([first.keys(), first.values()])
    writer.writerows(row.values() for row in rows)


def write_array(file: TextIO, rows: Iterator[Person]) -> None:
    """All on one line, which a reader of lines could not stream."""
    file.write("[" + json.dumps(next(rows)))
    file.writelines("," + json.dumps(row) for row in rows)
    file.write("]")


FORMATS: dict[str, Callable[[TextIO, Iterator[Person]], None]] = {
    "csv": write_csv,
    "json": write_array,
}


def peak_bytes(stand: Rig, path: Path) -> int:
    """Sampled, because a child's `ru_maxrss` starts at its parent's and could hide growth."""
    peak = 0
    command = [sys.executable, "-m", "bridge", "leads", "import", str(path), "--tenant=default"]
    with subprocess.Popen(command, env=stand.environment, stdout=subprocess.DEVNULL) as process:
        watched = psutil.Process(process.pid)
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, watched.memory_info().rss)
            time.sleep(_SAMPLE_SECONDS)
    if process.returncode:
        raise SystemExit(f"the import of {path.name} failed")
    return peak


def measure(stand: Rig, name: str, count: int) -> int:
    path = stand.directory / f"{count}.{name}"
    with path.open("w", encoding="utf-8", newline="") as file:
        FORMATS[name](file, people(count, f"{name}{count}"))
    before, started = asyncio.run(stand.sql(_COUNT)), time.monotonic()
    peak = peak_bytes(stand, path)
    seconds = time.monotonic() - started
    if (stored := asyncio.run(stand.sql(_COUNT)) - before) != count:
        raise SystemExit(f"{path.name} has {count} rows, but {stored} were stored")
    size = path.stat().st_size / 2**20
    print(f"{name}: {count:,} rows, {size:.1f} MiB, {seconds:.1f} s, peak {peak / 2**20:.1f} MiB")
    return peak


@click.command(help=__doc__)
@click.option("--rows", type=click.IntRange(min=200), default=100_000, show_default=True)
def main(rows: int) -> None:
    ratios = []
    with rig() as stand:
        for name in FORMATS:
            small = measure(stand, name, rows // GROWTH)
            ratios.append(measure(stand, name, rows) / small)
            print(f"{name}: {ratios[-1]:.3f} times the memory for {GROWTH} times the rows")
    if max(ratios) > TARGET:
        raise SystemExit(f"memory grew by more than {TARGET} times")


if __name__ == "__main__":
    main()

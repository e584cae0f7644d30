"""The bridge against its peers and its own limits, on one Postgres with durable commits."""

import asyncio
from collections.abc import Callable

import click

from benchmarks import drain, footprint, ingress, latency, thin, write_backs
from benchmarks.comparison import Bench, Finding
from benchmarks.history import fill
from benchmarks.rig import rig

STORED_EVENTS = 100_000

PARTS: dict[str, Callable[[Bench], list[Finding]]] = {
    "ingress": ingress.compare,
    "thin": thin.against_peers,
    "thin-limit": thin.against_the_limit,
    "thin-feed": thin.to_the_feed,
    "drain": drain.compare,
    "write-backs": write_backs.compare,
    "general-writes": write_backs.compare_general,
    "latency": latency.compare,
    "footprint": footprint.compare,
}


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--rounds", default=3, show_default=True, type=click.IntRange(min=1))
@click.option(
    "--scale",
    default=1.0,
    show_default=True,
    type=click.FloatRange(min=0.001),
    help="Of the rows stored and the work done.",
)
@click.option(
    "--canvas-ms",
    default=100,
    show_default=True,
    type=click.IntRange(min=1),
    help="What each call to Canvas takes.",
)
def main(parts: tuple[str, ...], rounds: int, scale: float, canvas_ms: int) -> None:
    with rig() as small:
        large = small.another_database("large")
        for stand, times in ((small, 1), (large, 10)):
            events = round(STORED_EVENTS * times * scale)
            print(f"storing {events:,} events", flush=True)
            asyncio.run(fill(stand.url, events))
        for name in parts or PARTS:
            print(name, flush=True)
            with small.apart() as its_small, large.apart() as its_large:
                bench = Bench(its_small, its_large, rounds, scale, canvas_ms / 1000)
                _print(PARTS[name](bench))


def _print(findings: list[Finding]) -> None:
    print("\n| Work | Against | Target | Measured | Met |\n|---|---|---|---|---|")
    for *cells, is_met in findings:
        print(f"| {' | '.join(map(str, cells))} | {'yes' if is_met else 'no'} |")
    print(flush=True)


if __name__ == "__main__":
    main()

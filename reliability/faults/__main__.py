"""The command."""

import gc
import math
import shutil
import tempfile
import traceback
from pathlib import Path

import click
import uvloop

from reliability.checker.records import envelope_of
from reliability.faults.plan import KINDS
from reliability.faults.run import Options, run
from reliability.faults.sabotage import SABOTAGES
from reliability.faults.summary import Total, describe

_COUNT = click.IntRange(min=1)


@click.command(context_settings={"show_default": True})
@click.option("--seed", type=int, required=True, help="Fixes the traffic and the plan of faults.")
@click.option("--seeds", type=_COUNT, default=1, help="So many runs share the events and faults.")
@click.option("--events", type=_COUNT, default=100_000, help="At least this many.")
@click.option("--faults", type=click.IntRange(min=0), default=240, help="Planned. Most hit.")
@click.option(
    "--procedures-at",
    type=click.FloatRange(0, 1),
    default=Options.procedures_at,
    help="The share of the traffic before the restore, replay, rotation and retention.",
)
@click.option("--only", multiple=True, type=click.Choice(list(KINDS)), metavar="KIND")
@click.option("--without", multiple=True, type=click.Choice(list(KINDS)), metavar="KIND")
@click.option(
    "--sabotage", multiple=True, type=click.Choice(list(SABOTAGES)), help="Break the build."
)
def main(
    seed: int,
    seeds: int,
    events: int,
    faults: int,
    procedures_at: float,
    only: tuple[str, ...],
    without: tuple[str, ...],
    sabotage: tuple[str, ...],
) -> None:
    """Run the service under faults, and exit with 1 if it broke a promise."""
    # The journal only grows, and walking it would stall the servers in this process.
    gc.set_threshold(50_000, 10, 1000)
    share = math.ceil(events / seeds), math.ceil(faults / seeds)
    total, numbers = Total(), range(seed, seed + seeds)
    kinds = [name for name in only or KINDS if name not in without]
    runs = (Options(number, *share, kinds, sabotage, procedures_at) for number in numbers)
    failed = [str(options.seed) for options in runs if not _passes(options, total)]
    if seeds > 1:
        click.echo("\n".join([f"\nAll {seeds} seeds", *total.rows()]))
        click.echo(f"Violations: {total.violations:,}. Failed seeds: {' '.join(failed) or 'none'}")
    if failed:
        raise SystemExit(1)


def _passes(options: Options, total: Total) -> bool:
    envelope_of.cache_clear()
    gc.collect()  # What the seed before has left.
    directory = Path(tempfile.mkdtemp(prefix="bridge-faults-"))
    click.echo(f"Seed {options.seed}. Logs and database, kept if the run fails: {directory}")
    try:
        outcome = uvloop.run(run(options, directory))
    except Exception:
        traceback.print_exc()  # The other seeds are still worth running.
        return False
    total.add(outcome)
    click.echo("\n".join(describe(outcome)))
    if outcome.passed:
        shutil.rmtree(directory)
    return outcome.passed


if __name__ == "__main__":
    main()

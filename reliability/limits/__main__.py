"""Send oversize, deep and slow requests to an `api` process whose memory the kernel caps."""

import asyncio
import subprocess
import sys
from collections.abc import Sequence

import click

from benchmarks.rig import rig
from bridge.local.aws import AwsEmulator
from reliability.limits.cases import CASES
from reliability.limits.doors import Target
from reliability.limits.run import CAP_BYTES, run
from reliability.limits.wire import HUNG_UP

_BY_NAME = {case.__name__: case for case in CASES}


async def report(target: Target, is_short: bool, names: Sequence[str]) -> int:
    """Returns the number of faults."""
    faults = 0
    print(f"{'case':22}{'peak MB':>8}{'honest 200s':>13}  answers")
    async for result in run(target, is_short=is_short, cases=[_BY_NAME[name] for name in names]):
        answers = ", ".join(
            f"{'hung up' if status == HUNG_UP else status}: {count:,}"
            for status, count in sorted(result.statuses.items())
        )
        peak = result.peak_bytes / 10**6
        print(f"{result.case:22}{peak:8.0f}{result.honest_webhooks:13,}  {answers}", flush=True)
        for fault in dict.fromkeys(result.faults):
            print(f"  FAULT {fault}")
        faults += len(result.faults)
    return faults


@click.command(help=__doc__)
@click.option("--short", is_flag=True, help="Fewer connections, and no waiting for deadlines.")
@click.argument("cases", nargs=-1, type=click.Choice(list(_BY_NAME)))
def main(short: bool, cases: tuple[str, ...]) -> None:
    with rig() as stand, AwsEmulator() as emulator:
        stand.environment |= emulator.environment
        environment, bridge = stand.environment, [sys.executable, "-m", "bridge"]
        subprocess.check_output([*bridge, "provision"], env=environment)
        token = subprocess.check_output([*bridge, "token", "--role=superadmin"], env=environment)
        child, port = stand.start("bridge", "serve", "--role", "api")
        secrets = environment["BRIDGE_CANVAS_WEBHOOK_SECRETS"], environment["WHATSAPP_INGEST_TOKEN"]
        target = Target(port, child.pid, token.decode().strip(), *secrets)
        faults = asyncio.run(report(target, short, cases or list(_BY_NAME)))
        child.check()
    print(f"{faults} faults under a cap of {CAP_BYTES // 10**6} MB")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()

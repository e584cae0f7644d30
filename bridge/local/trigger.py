"""`bridge trigger`: causes a Canvas event on a running local stack."""

import subprocess
import sys
from collections.abc import Sequence
from datetime import timedelta

from bridge.canvas.event_types import CanvasEventType, event_types
from bridge.core.formats.spelling import nearest
from bridge.core.formats.times import format_time, utc_now
from bridge.local.calls import call_simulator, send
from bridge.local.dev_files import StackDescription, unrelated_variables
from bridge.local.process import LocalStackError


def event_type_named(detail_type: str) -> CanvasEventType:
    known = {each.detail_type: each for each in event_types()}
    if detail_type not in known:
        raise LocalStackError(
            f"there is no event {detail_type}. Did you mean {nearest(detail_type, known)}? "
            "`bridge canvas events` lists them all."
        )
    return known[detail_type]


def trigger(stack: StackDescription, types: Sequence[CanvasEventType]) -> list[str]:
    """Returns the id of each event's resource. A webhook's event is published moments later."""
    if stack.canvas_url != stack.simulator_url:
        raise LocalStackError("this stack uses a Canvas of your own, which is never changed here")
    if any(each.canvas_events for each in types):
        send("GET", f"{stack.url}/healthz")  # As in Canvas, a webhook that finds nobody is lost.
    since = format_time(utc_now() - timedelta(seconds=1))
    records = [call_simulator(stack.canvas_url, "POST", f"trigger/{each.name}") for each in types]

    # Canvas sends no webhook for these, so the bridge has to go and look.
    unsent = [each for each in types if not each.canvas_events]
    _search(stack, ["reconcile", f"--since={since}"], [e for e in unsent if e.reconciled])
    _search(stack, ["backfill"], [e for e in unsent if not e.reconciled])
    return [record["id"] for record in records]


def _search(stack: StackDescription, command: list[str], types: list[CanvasEventType]) -> None:
    if not types:
        return
    options = {f"--type={each.name.partition('.')[0]}" for each in types}
    run = subprocess.run(
        [sys.executable, "-P", "-m", "bridge", "canvas", *command, *sorted(options)],
        env=unrelated_variables() | stack.env,
        capture_output=True,
        text=True,
    )
    if run.returncode:
        raise LocalStackError(f"`bridge canvas {command[0]}` failed:\n{run.stdout}{run.stderr}")

"""The fault run at its smallest: the service passes it, and a sabotaged build does not."""

import os
import subprocess
import sys
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from reliability.checker.records import Evidence, Journal, Source
from reliability.faults import plan
from reliability.faults.summary import Outcome, describe

pytestmark = pytest.mark.timeout(480)


def fault_run(arguments):
    """The exit status, the summary, and its counts by their labels."""
    command = [sys.executable, "-m", "reliability.faults", "--seed=1", *arguments.split()]
    # Not under pytest's own directory, which is closed to Postgres's user.
    with TemporaryDirectory() as directory:
        environment = os.environ | {"TMPDIR": directory}
        ended = subprocess.run(
            command, cwd=Path(__file__).parents[2], env=environment, capture_output=True, text=True
        )
    rows = (line.strip().partition("  ") for line in ended.stdout.splitlines())
    counts = {
        label.partition(" (")[0]: int(count.replace(",", "")) for count, _, label in rows if label
    }
    return ended.returncode, ended.stdout + ended.stderr, counts


def test_the_promises_hold_under_every_kind_of_fault():
    # Each of these takes a minute or so, and the upgrade needs the checkout's history.
    slow = ("operator-upgrades", "operator-restores", "operator-rotates-key")
    kinds = [name for name in plan.KINDS if name not in slow]
    without = " ".join(f"--without={name}" for name in slow)

    status, summary, counts = fault_run(f"--events=1000 --faults={len(kinds)} {without}")

    assert status == 0, summary
    assert all(counts[name] for name in (*Source, *kinds)), summary


# A run is slow to start, so each has two sabotages, which break different rules.
def test_a_build_without_the_lease_check_or_the_journals_memory_is_caught():
    status, summary, counts = fault_run(
        "--events=50 --faults=2 --only=pause-sync-reading"
        " --sabotage=no-lease-check --sabotage=forgetful-journal"
    )

    assert (status, "Task doubled" in counts) == (1, True), summary
    assert "one action, two ids" in counts, summary


def test_a_build_that_answers_before_its_commit_or_resends_blindly_is_caught():
    status, summary, counts = fault_run(
        "--events=600 --faults=2 --only=restart-postgres --only=create-reply-lost"
        " --sabotage=early-answer --sabotage=blind-resend"
    )

    assert (status, "acknowledged but lost" in counts) == (1, True), summary
    assert "write doubled" in counts, summary


def test_a_seed_fixes_the_plan_and_every_kind_but_the_procedures_has_an_equal_share():
    names = list(plan.KINDS)
    shares = dict.fromkeys(names, 3) | dict.fromkeys(plan.PROCEDURES, 1)
    drawn = plan.draw(1, sum(shares.values()), 60, names)

    assert drawn == plan.draw(1, len(drawn), 60, names) != plan.draw(2, len(drawn), 60, names)
    assert Counter(fault.name for fault in drawn) == shares


def test_the_procedures_can_be_put_off_but_not_the_upgrade():
    drawn = plan.draw(1, 40, 60, list(plan.KINDS), procedures_at=0.5)
    starts = {fault.name: fault.at for fault in drawn if fault.name in plan.PROCEDURES}

    assert starts == dict.fromkeys(plan.PROCEDURES, 30) | {"operator-upgrades": 0}
    assert [fault.at for fault in drawn] == sorted(fault.at for fault in drawn)


def test_a_run_fails_if_a_planned_kind_hit_nothing():
    hits = {"kill-api": [0, 1], "canvas-hang": [0, 0]}
    outcome = Outcome(Journal(), Evidence(), hits, [], 0, 0, 0, 0)

    assert not outcome.passed
    assert "Planned, but hit nothing: canvas-hang" in describe(outcome)

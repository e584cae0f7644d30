"""When a hook fires, and what is recorded of its day."""

import asyncio
import json
from datetime import date, time

import pytest

from bridge.outbound.reports.calendar import DEADLINE, day_of, moment_of
from bridge.outbound.reports.scheduler import Scheduler
from tests.support.reports import facilities_in, new_york

EVE = new_york("2025-03-08", "22:00")


def at(clock, day="2025-03-09"):
    """By default on the day when the clocks went forward."""
    return new_york(day, clock)


def sent(requests):
    return sorted(map(facilities_in, requests))


@pytest.mark.parametrize(
    ("day", "clock", "in_utc"),
    [
        ("2025-03-08", DEADLINE, "13:00"),
        ("2025-03-09", DEADLINE, "12:00"),
        ("2025-03-09", time(2, 30), "07:30"),
        ("2025-11-01", DEADLINE, "12:00"),
        ("2025-11-02", DEADLINE, "13:00"),
        ("2025-11-02", time(1, 30), "05:30"),
        ("2025-11-02", time(23, 59), "04:59"),
    ],
)
def test_times_follow_new_yorks_clock(day, clock, in_utc):
    moment = moment_of(date.fromisoformat(day), clock)

    assert (f"{moment:%H:%M}", str(day_of(moment))) == (in_utc, day)


async def test_a_hook_fires_once_when_complete_or_at_the_cut_off(reports, logged):
    whole, partial, late, silent = [
        await reports.create(ids, at=EVE) for ids in ([1, 2], [3, 4], [5, 6, 7], [8])
    ]
    for facility_id in (1, 3):
        await reports.post(facility_id, at=at("01:00"))
    assert await reports.run(at("01:00")) == []

    await reports.post(2, at=at("04:00"))
    await asyncio.gather(*(Scheduler(reports.outbound).tick(at("04:00")) for _ in range(4)))
    assert sent(await reports.run(at("04:00"))) == [[1, 2]]
    assert await reports.run(at("06:29:59")) == []
    assert sent(await reports.run(at("06:30"))) == [[3]]

    # Neither a correction nor a latecomer fires again; a first report waits for its fellows.
    for facility_id in (1, 4, 5, 6):
        await reports.post(facility_id, at=at("07:00"))
    assert await reports.run(at("07:04:59")) == []
    assert sent(await reports.run(at("07:05"))) == [[5, 6]]

    assert await reports.run(at("07:59:59")) == []
    assert (await reports.days(silent))[-1] == ("open", None)
    await asyncio.gather(*(Scheduler(reports.outbound).tick(at("08:00")) for _ in range(4)))
    days = [(await reports.days(hook))[-1] for hook in (whole, partial, late, silent)]
    assert days == [("met", []), ("met", [4]), ("met", [7]), ("missed", [8])]
    (missed,) = logged.named("report.deadline_missed")
    assert (missed["hook_id"], missed["missing_facility_ids"]) == (silent["id"], [8])
    assert logged.named("report.not_fired") == []


async def test_after_downtime_only_today_is_sent_and_every_day_is_recorded(reports):
    hook = await reports.create([1, 2], at=at("01:00", "2025-11-01"))
    for day in ("2025-11-01", "2025-11-03"):
        await reports.post(1, at=at("05:00", day))

    (request,) = await reports.run(at("09:00", "2025-11-03"))

    assert json.loads(request.body)["report_date"] == "11/03/2025"
    assert await reports.days(hook) == [("missed", [2]), ("missed", [1, 2]), ("missed", [2])]

    for facility_id in (1, 2):
        await reports.post(facility_id, date(2025, 11, 4), at("22:00", "2025-11-03"))
    assert await reports.run(at("23:59:59", "2025-11-03")) == []
    assert sent(await reports.run(at("00:00", "2025-11-04"))) == [[1, 2]]


async def test_a_hook_enabled_after_the_cut_off_waits_five_minutes_for_the_rest(reports, logged):
    hook = await reports.create([1, 2], at=at("15:00"))
    await reports.create([4], at=at("15:00"))
    disabled = await reports.create([3], at=at("01:00"), enabled=False)
    for facility_id in (1, 3):
        await reports.post(facility_id, at=at("05:00"))
    assert await reports.run(at("15:04:59")) == []

    assert sent(await reports.run(at("15:05"))) == [[1]]
    assert await reports.days(hook) == [("not_enabled", [2])]
    assert await reports.days(disabled) == [("not_enabled", [])]
    assert logged.named("report.deadline_missed") == []


async def test_a_failed_ping_after_the_cut_off_does_not_hide_a_missed_day(reports, receiver):
    hook = await reports.create(at=EVE)
    await reports.run(at("06:30"))
    receiver.replies["/hook"] = 500
    assert not (await reports.switch(hook, "enable"))["enabled"]

    await reports.run(at("08:00"))

    assert (await reports.days(hook))[-1] == ("missed", [1])


async def test_a_change_or_anothers_damaged_report_costs_a_hook_no_day(reports, sql, logged):
    damaged, changed = [await reports.create(ids, at=EVE) for ids in ([1], [2, 3])]
    await reports.change(changed, name="Renamed")
    for facility_id in (1, 2):
        await reports.post(facility_id, at=at("05:00"))
    await sql.execute("UPDATE facility_reports SET content = content || 'x' WHERE facility_id = 1")

    scheduler = Scheduler(reports.outbound)
    for _ in range(2):
        await scheduler.tick(at("06:30"))

    assert [line["hook_id"] for line in logged.named("report.not_fired")] == [damaged["id"]]
    assert sent(await reports.run(at("06:30"))) == [[2]]
    await reports.post(1, at=at("07:00"))
    assert sent(await reports.run(at("07:00"))) == [[1]]

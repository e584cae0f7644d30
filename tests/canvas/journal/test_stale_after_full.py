"""A full webhook tells of a cancellation while reads still show the record as it was."""

from itertools import permutations

import pytest

from bridge.canvas.journal.rule import Known, Observation, Source, decide, may_show_former_status
from bridge.canvas.journal.state import State
from bridge.canvas.resource_types import lifecycle_of

OPENINGS = {"MedicationRequest": "activated", "Appointment": "booked", "Task": None}


def seen(name, source, status, second, action="updated", happened=0, note=""):
    state, at = State(f"{status}{note}", status, None, None), int(second * 10**6)
    is_read, event_id = happened != second, f"{source.name} {second}"
    return Observation(
        source, lifecycle_of(name), event_id, state, at, is_read, action, int(happened * 10**6)
    )


def told(observations):
    known, published = Known(), []
    for each in observations:
        is_thin = each.is_read and each.source is Source.WEBHOOK
        if is_thin and may_show_former_status(known, each):
            continue  # It is read again.
        news, known, *_ = decide(known, each, each.as_of)
        known = known._replace(recorded_at=max(known.recorded_at, each.as_of))
        published += [(news, each.state.status_action)] if news else []
    return published, known


@pytest.mark.parametrize("name", OPENINGS)
@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_no_action_is_told_twice_and_consumers_end_on_the_cancellation(name, order):
    opening = OPENINGS[name]
    racing = [
        seen(name, Source.WEBHOOK, "cancelled", 100, "cancelled", happened=100),
        seen(name, Source.WEBHOOK, opening, 100.4, happened=99, note="edited"),
        seen(name, Source.SEARCH, opening, 100.8, note="edited"),
    ]
    first = seen(name, Source.WEBHOOK, opening, 11, opening or "created", happened=10)
    last = seen(name, Source.SEARCH, "cancelled", 200)

    published, _ = told([first, *(racing[n] for n in order), last])

    actions = [news.action for news, _ in published if news.action != "updated"]
    assert actions == [opening or "created", "cancelled"]
    assert max(published, key=lambda each: each[0].version)[1] == "cancelled"


def test_a_stale_page_that_tells_the_booking_does_not_make_the_cancellation_untold():
    name = "Appointment"
    published, _ = told(
        [
            seen(name, Source.SEARCH, "booked", 100.6),
            seen(name, Source.WEBHOOK, "cancelled", 100, "cancelled", happened=100),
            seen(name, Source.WEBHOOK, "cancelled", 110, "booked", happened=99),
            seen(name, Source.SEARCH, "cancelled", 200),
        ]
    )

    assert [news.action for news, _ in published] == ["booked", "cancelled", "updated"]


def test_a_full_webhook_from_within_a_slow_read_does_not_make_its_status_untold():
    name = "Task"
    published, _ = told(
        [
            seen(name, Source.WEBHOOK, "completed", 100, "completed", happened=100.2),
            seen(name, Source.WEBHOOK, None, 100.1, happened=100.1),
            seen(name, Source.SEARCH, "completed", 200),
        ]
    )

    assert [news.action for news, _ in published] == ["completed", "updated", "updated"]


def test_such_a_read_is_made_again_and_believed_a_little_later():
    name = "Appointment"
    _, known = told([seen(name, Source.WEBHOOK, "cancelled", 100, "cancelled", happened=100)])

    assert may_show_former_status(known, seen(name, Source.WEBHOOK, "booked", 102, happened=99))
    assert decide(known, seen(name, Source.SEARCH, "booked", 103), 0).publish.action == "booked"

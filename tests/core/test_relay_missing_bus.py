"""PutEvents reports success for a bus that is not there."""

import pytest

from bridge.core.errors import UnavailableError
from tests.support.waiting import eventually


async def finds_no_bus(relay):
    with pytest.raises(UnavailableError, match="does not exist"):
        await relay.tick()


async def age(sql, row_id, seconds):
    query = "UPDATE outbox SET published_at = now() - make_interval(secs => $2) WHERE id = $1"
    await sql.execute(query, row_id, seconds)


@pytest.fixture
async def running(new_relay, outbox, clock):
    """A running relay that has seen the bus, and looks again only when the clock moves."""
    relay = new_relay(clock)
    await outbox.add()
    relay.loop.start()
    await eventually(outbox.all_published)
    return relay


async def swallow(outbox, bus):
    bus.delete()
    rows = await outbox.add_many(15)
    await eventually(outbox.all_published)
    assert len(bus.swallowed) == 15
    return set(rows)


def arrived(bus):
    return {detail["id"] for detail in bus.details}


async def test_nothing_is_sent_to_a_missing_bus(relay, outbox, bus):
    row_id = await outbox.add()
    bus.delete()

    await finds_no_bus(relay)

    assert bus.calls == []
    assert (await outbox.row(row_id))["attempts"] == 0
    bus.create_again()
    assert await relay.tick() == {"published": 1}


async def test_nothing_is_sent_to_a_bus_that_cannot_be_checked(relay, outbox, bus):
    await outbox.add()
    bus.call_errors = {"DescribeEventBus": (400, "AccessDeniedException")}

    with pytest.raises(UnavailableError, match=r"cannot be read \(AccessDeniedException\)"):
        await relay.tick()

    assert bus.calls == []


async def test_a_bus_that_vanishes_mid_run_loses_nothing(running, outbox, bus, clock, logged):
    swallowed = await swallow(outbox, bus)

    clock.advance(5)
    await eventually(lambda: logged.named("loop.failed"))
    assert await outbox.state(min(swallowed)) == ("pending", "the bus was missing")
    bus.create_again()
    clock.advance(10)

    await eventually(lambda: swallowed <= arrived(bus))


async def test_a_bus_that_is_replaced_between_two_checks_loses_nothing(running, outbox, bus, clock):
    swallowed = await swallow(outbox, bus)

    bus.create_again()
    clock.advance(5)

    await eventually(lambda: swallowed <= arrived(bus))


async def test_what_a_relay_lost_just_before_it_stopped_is_found_hours_later(
    running, new_relay, outbox, bus, sql
):
    (delivered,) = arrived(bus)
    swallowed = await swallow(outbox, bus)
    await running.loop.stop()
    await sql.execute("UPDATE outbox SET published_at = now() - interval '3 hours'")
    await age(sql, delivered, 4 * 3600)

    for _restart in range(2):
        await finds_no_bus(new_relay())
    bus.create_again()

    assert await new_relay().tick() == {"published": 15}
    assert swallowed <= arrived(bus)


async def test_a_relay_with_a_mistyped_bus_does_not_keep_undoing_the_others(new_relay, outbox, sql):
    sound, mistyped = new_relay(), new_relay(event_bus="mistyped")
    await finds_no_bus(mistyped)
    row_id = await outbox.add()
    await sound.tick()
    await age(sql, row_id, -30)  # Published half a minute after the bus was first missed.

    await finds_no_bus(mistyped)

    assert await outbox.state(row_id) == ("published", None)


async def test_a_long_idle_relay_takes_back_only_the_last_minute(
    new_relay, outbox, bus, sql, clock
):
    relay = new_relay(clock)
    old, recent = await outbox.add_many(2)
    await relay.tick()
    await age(sql, old, 3000)
    clock.advance(3600)
    bus.delete()

    await finds_no_bus(relay)

    assert (await outbox.row(old))["status"] == "published"
    assert (await outbox.row(recent))["status"] == "pending"

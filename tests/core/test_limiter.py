import asyncio

from bridge.core.limits.limiter import Limiter


async def test_processes_share_a_count_and_each_charge_sees_its_own_total(core):
    limiters = [core.limiter, Limiter(core.database, 100)]
    keys = ["a", "b", "b", "a"] * 10

    usages = await asyncio.gather(*(limiters[n % 2].add(key, 1, 60) for n, key in enumerate(keys)))

    for wanted in "ab":
        used = [usage.used for key, usage in zip(keys, usages, strict=True) if key == wanted]
        assert sorted(used) == list(range(1, 21))


async def test_use_does_not_extend_a_window_and_an_ended_one_starts_afresh(core, sql):
    await core.limiter.add("a", 2**40, 3600)
    await sql.execute("UPDATE usage_windows SET ends_at = now() + interval '100 s'")
    within = await core.limiter.add("a", 1, 3600)
    await sql.execute("UPDATE usage_windows SET ends_at = now()")
    afresh = await core.limiter.add("a", 1, 3600)

    assert within.used == 2**40 + 1
    assert 0 < within.seconds_left <= 100
    assert afresh == (1, 3600)


async def test_only_ended_windows_are_forgotten(core, sql):
    for key in ("ended", "open"):
        await core.limiter.add(key, 1, 3600)
    await sql.execute("UPDATE usage_windows SET ends_at = now() WHERE key = 'ended'")

    assert await core.limiter.forget_ended() == 1
    assert await sql.fetchval("SELECT array_agg(key) FROM usage_windows") == ["open"]


async def test_a_key_that_postgres_refuses_fails_alone(core):
    charges = [core.limiter.add(key, 1, 60) for key in ("a", "nul\0", "a")]

    first, refused, second = await asyncio.gather(*charges, return_exceptions=True)

    assert (first.used, second.used) == (1, 2)
    assert isinstance(refused, Exception)


async def test_turns_asked_for_together_follow_those_of_another_process(core):
    other = Limiter(core.database, 100)
    await asyncio.gather(*(other.take_turn("a", 0.001) for _ in range(2)))

    waits = await asyncio.gather(*(core.limiter.take_turn(key, 0.001) for key in "abab"))

    assert [round(wait, -2) for wait in waits] == [2000, 0, 3000, 1000]


async def test_at_a_high_rate_turns_are_reserved_ahead_and_still_count(core, sql):
    await core.limiter.take_turn("a", 0.001)  # So that no later turn falls due during the test.
    ends_at = "SELECT extract(epoch FROM ends_at)::float8 FROM usage_windows"
    before, reserved = await sql.fetchval(ends_at), []

    for _ in range(4):
        assert await core.limiter.take_turn("a", 250) > 900
        reserved.append(round(1000 * (await sql.fetchval(ends_at) - before)))

    assert reserved == [14, 14, 14, 28]

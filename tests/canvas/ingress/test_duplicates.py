"""Every copy is captured and answered 200, and one is published."""

import asyncio

from tests.support.bridge import webhook
from tests.support.waiting import eventually


async def receipts(bridge, *bodies):
    return [(await bridge.send_webhook(body)).json() for body in bodies]


async def test_a_repeated_id_is_answered_with_the_first_copy_whatever_its_body(api, store):
    body = webhook(id="evt-1")

    first, *later = await receipts(api, body, body, webhook(id="evt-1", timestamp=None))

    assert first["duplicate"] is False
    assert later == [first | {"duplicate": True}] * 2
    assert await store.published_ids() == [first["webhookEventId"]]
    assert await store.outcomes() == ["dispatched", "duplicate", "duplicate"]
    for copy in (await store.captures())[1:]:
        assert str(copy["duplicate_of"]) == first["webhookEventId"]
        assert (copy["dispatched_outbox_id"], copy["signature_valid"]) == (None, True)
        assert copy["raw_body"] is not None


async def test_ids_that_differ_only_slightly_are_separate_events(api, store):
    ids = ["evt", "EVT", "evt ", "evt\0", "evt\ud800", "evt\ud801", "evt?"]

    await receipts(api, *(webhook(id=name, resource={"id": "t-1"}) for name in ids))

    assert len(await store.published_ids()) == len(ids)


async def test_without_an_id_equal_bodies_with_a_timestamp_are_one_event(api, store):
    body = webhook(id=None)

    answers = await receipts(api, body, body, body.replace(b"09:30:00", b"09:30:01"))

    assert [answer["duplicate"] for answer in answers] == [False, True, False]
    assert await store.published_ids() == [answer["webhookEventId"] for answer in answers[1:]]


async def test_with_neither_equal_bodies_are_all_published(api, store):
    absent, empty = webhook(id=None, timestamp=None), webhook(id="", timestamp="")

    answers = await receipts(api, absent, absent, empty, empty)

    assert [answer["duplicate"] for answer in answers] == [False] * 4
    assert len(set(await store.published_ids())) == 4


async def test_only_a_verified_and_usable_request_claims_an_id(api, store):
    body = webhook(id="evt-1")
    await api.send_webhook(body, "forged")
    await api.send_webhook(webhook(id="evt-1", timestamp="soon"))

    (real,) = await receipts(api, body)
    forged_copy = await api.send_webhook(body, "forged")

    assert real["duplicate"] is False
    assert forged_copy.status_code == 401
    assert await store.outcomes() == ["bad_signature", "malformed", "dispatched", "bad_signature"]
    assert await store.published_ids() == [real["webhookEventId"]]


async def test_simultaneous_copies_on_two_bridges_are_published_once(holding, start_bridge, store):
    one, other = await start_bridge("api"), await start_bridge("api")
    bodies = [webhook() for _ in range(5)] + [webhook(id=None) for _ in range(5)]
    # In opposite orders, which would deadlock if claims were taken as they came.
    sends = [(one, body) for body in bodies * 2] + [(other, body) for body in bodies[::-1] * 2]

    async def all_captured():
        return len(await store.captures()) == len(sends)

    async with holding("canvas_webhook_claims"):
        sending = asyncio.gather(*(bridge.send_webhook(body) for bridge, body in sends))
        await eventually(all_captured)
        await store.wait_for_blocked_writers(2)
    replies = await sending

    assert {reply.status_code for reply in replies} == {200}
    first_copies = []
    for body in bodies:
        answers = [reply.json() for reply in replies if reply.request.content == body]
        assert sorted(answer["duplicate"] for answer in answers) == [False, True, True, True]
        (first_copy,) = {answer["webhookEventId"] for answer in answers}
        first_copies.append(first_copy)
    assert sorted(await store.published_ids()) == sorted(first_copies)

"""What becomes of each message in a batch."""

import asyncio
import hashlib
import json
import random
import subprocess
from pathlib import Path

import jsonschema
import pytest

from bridge.whatsapp.contracts import IngestReceipt
from tests.support.queues import Queue
from tests.support.whatsapp import message, outcomes, send, send_body

CONTRACTS = Path(__file__).parents[2] / "contracts"
SAMPLE = (CONTRACTS / "samples" / "whatsapp_ingest_batch.json").read_bytes()
BY_ID, BY_CONTENT = "duplicate_message_id", "duplicate_content_hash_within_window"


def check(document, schema_name):
    jsonschema.validate(
        document, json.loads((CONTRACTS / f"{schema_name}.schema.json").read_text())
    )


@pytest.fixture
async def api(start_bridge):
    return await start_bridge("api")


async def test_the_sample_is_created_and_published_once(start_bridge, aws):
    subscriber = await Queue.subscribed(aws, {"source": ["whatsapp"]})
    bridge, sent = await start_bridge("api", "relay"), json.loads(SAMPLE)
    check(sent, "whatsapp_ingest_batch")
    check(sent["messages"][0], "whatsapp_message_in")

    first, again = [(await send_body(bridge, SAMPLE)).json() for _ in range(2)]

    counters = ("accepted", "created", "deduped", "created_chats")
    assert [[reply[name] for name in counters] for reply in (first, again)] == [
        [2, 2, 0, 2],
        [2, 0, 2, 0],
    ]
    assert [decision["reason"] for decision in again["decisions"]] == [BY_ID, BY_CONTENT]
    decision = IngestReceipt(**first).decisions[1]
    content = b"Sample PharmacyFront deskThank you, we have it."
    assert decision.content_hash == hashlib.sha256(content).hexdigest()
    events = {e["detail"]["whatsapp_message_id"]: e for e in await subscriber.events(2)}
    event = events[decision.whatsapp_message_id]
    check(event["detail"], "whatsapp.message.received")
    assert event["detail-type"] == "whatsapp.message.received"
    assert event["detail"]["text"] == "Thank you, we have it."
    assert len(await bridge.items("/outbox")) == 2


async def test_simultaneous_copies_in_any_order_create_each_message_once(start_bridge, sql):
    bridges = [await start_bridge("api") for _ in range(2)]
    batch = [
        message(f"text {n}", platform_id=f"{n % 40}@g.us", message_id=f"m{n}" if n % 2 else None)
        for n in range(500)
    ]
    copies = [random.Random(seed).sample(batch, 500) for seed in range(8)]

    replies = await asyncio.gather(*(send(bridges[n % 2], *c) for n, c in enumerate(copies)))

    assert [reply.status_code for reply in replies] == [200] * 8
    for counter, total in [("created", 500), ("deduped", 3500), ("created_chats", 40)]:
        assert sum(reply.json()[counter] for reply in replies) == total
    for table in ("whatsapp_messages", "outbox"):
        assert await sql.fetchval(f"SELECT count(*) FROM {table}") == 500


@pytest.mark.parametrize("together", [True, False])
async def test_repeats_are_found_alike_within_a_batch_and_across_batches(api, together):
    cases = [
        (message("ok", message_id="a"), "created"),
        (message("edited", message_id="a"), BY_ID),
        (message("ok", message_id="b"), "created"),
        (message("ok"), BY_CONTENT),
        (message("ok", message_id=" "), BY_CONTENT),
        (message("edited"), "created"),
        (message("ok", message_id="a", platform_id="2@g.us"), "created"),
        (message("k", sender_name="o"), "created"),
        (message("daily", observed_at="2026-03-02T09:00:00Z"), "created"),
        (message("daily", observed_at="2026-03-03T08:59:59Z"), BY_CONTENT),
        (message("daily", observed_at="2026-03-01T10:00:01+01:00"), BY_CONTENT),
        (message("daily", observed_at="2026-03-03T09:00:00Z"), "created"),
    ]
    batches = [[m for m, _ in cases]] if together else [[m] for m, _ in cases]

    found = [outcome for batch in batches for outcome in await outcomes(api, *batch)]

    assert found == [expected for _, expected in cases]


async def test_each_message_of_a_batch_of_megabytes_gets_its_own_outcome(api, sql):
    ids = ["a", "b", "a", "b", "c", "a", "d"]
    batch = [message(message_id=given, raw_payload={"jpeg": "x" * 2**20}) for given in ids]

    decisions = (await send(api, *batch)).json()["decisions"]

    assert [decision.get("reason") for decision in decisions] == [
        None, None, BY_ID, BY_ID, None, BY_ID, None
    ]  # fmt: skip
    created = {d["whatsapp_message_id"] for d in decisions if d["status"] == "created"}
    assert created == {
        row["id"] for row in await sql.fetch("SELECT id::text FROM whatsapp_messages")
    }


async def test_a_chat_is_its_jid_and_keeps_its_newest_title(api):
    first = message(chat_title="Old", observed_at="2026-03-01T00:00Z")
    await send(api, first | {"chat_type": "group"}, first)
    renamed = await send(api, message(chat_title="New", observed_at="2026-03-03T00:00Z"))
    late = await send(api, message("late", chat_title="Old", observed_at="2026-03-02T00:00Z"))
    namesakes = [message(chat_title="New", platform_id=jid) for jid in ("2@g.us", None)]
    others = await send(api, *namesakes)

    assert [reply.json()["created_chats"] for reply in (renamed, late, others)] == [0, 0, 2]
    (chat,) = await api.items("/whatsapp-chats", chat_type="group")
    assert chat["chat_title"] == "New"
    assert len(await api.items("/whatsapp-messages", chat_id=chat["id"])) == 3


async def test_a_skipped_message_leaves_nothing_behind(api):
    stub = message("[waiting]", message_id="a", raw_payload={"messageStubType": 2})

    reply = (await send(api, stub, message(" \n\u00a0", message_id="a"))).json()

    assert [d["reason"] for d in reply["decisions"]] == ["filtered_event_type", "empty_text"]
    assert (reply["accepted"], reply["skipped"], reply["created_chats"]) == (2, 2, 0)
    assert await outcomes(api, stub, message(message_id="a")) == ["filtered_event_type", "created"]


async def test_nul_and_lone_surrogates_fail_no_batch(api):
    names = ("chat_title", "platform_id", "message_id", "sender_name", "sender_phone", "text")
    odd = dict.fromkeys(names, "a\0b\ud83d") | {"raw_payload": {"\0\ud83d": ["\0\udc00", 1.5]}}

    found = await outcomes(api, odd, message("\0"), message(chat_title="\0"))

    assert found == ["created", "empty_text", "created"]
    assert "ab\ufffd" in [item["text"] for item in await api.items("/whatsapp-messages")]


@pytest.mark.parametrize("observed_at", ["0001-01-01T00:00:00Z", "9999-12-31T23:59:59.999999Z"])
async def test_a_time_that_was_never_set_counts_as_absent(api, observed_at):
    assert await outcomes(api, message(observed_at=observed_at), message()) == [
        "created",
        BY_CONTENT,
    ]
    assert len(await api.items("/whatsapp-messages")) == 1


async def test_a_damaged_message_does_not_hide_its_page(api, sql):
    await send(api, message("damaged"))
    await sql.execute("UPDATE whatsapp_messages SET content = content || 'x'")
    await send(api, message("whole"))

    items = await api.items("/whatsapp-messages")

    assert [(item["text"], item["unreadable"]) for item in items] == [
        ("whole", None),
        (None, "stored data failed its integrity check"),
    ]


async def test_a_batch_is_stored_whole_or_not_at_all(api, sql):
    await sql.execute("ALTER TABLE outbox ADD CONSTRAINT refuse CHECK (false)")
    try:
        assert (await send(api, message())).status_code == 500
    finally:
        await sql.execute("ALTER TABLE outbox DROP CONSTRAINT refuse")

    assert (await send(api, message())).json()["created_chats"] == 1


async def test_content_is_hidden_and_shown_only_masked_and_audited(
    api, core, sql, postgres, logged
):
    name, number = "Quixotewood", "12025550177"
    jid = f"{number}@s.whatsapp.net"
    secret = message(
        name,
        chat_title=f"+{number}",
        platform_id=jid,
        message_id=f"false_{jid}_1",
        sender_name=name,
        sender_phone="+1 (202) 555-0177",
        raw_payload={"pushName": name},
    )
    await send(api, secret, client_id=f"collector-{number}")

    (chat,), (shown,) = await api.items("/whatsapp-chats"), await api.items("/whatsapp-messages")

    assert (shown["text"], shown["sender_phone"]) == (name, "+* (***) ***-**77")
    assert number not in str([chat, shown])
    (entry,) = await api.items("/audit-events", action="whatsapp_message.list")
    assert entry["details"]["ids"] == shown["id"]
    holding = "SELECT count(*) FROM whatsapp_messages WHERE subjects = ARRAY[$1::uuid]"
    assert await sql.fetchval(holding, core.hasher.phone("202-555-0177")) == 1
    command = [postgres.binary("pg_dump"), postgres.url]
    dump = await asyncio.to_thread(subprocess.check_output, command, text=True)
    assert logged.named("whatsapp.batch")[0]["created"] == 1
    for hidden in (name, number):
        for text in (dump, str(logged.lines)):
            assert hidden not in text
            assert hidden.encode().hex() not in text

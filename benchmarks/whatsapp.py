"""What a batch of 500 WhatsApp messages costs against a single one, as the table grows."""

import json
import statistics
import uuid

import click
import uvloop

from benchmarks import load
from benchmarks.rig import Rig, rig

CHATS = 20
TARGET = 30

# Rows of the real size and with random keys, so that the indexes are as deep and as cold.
_FILL = """
WITH filled AS (
    INSERT INTO whatsapp_messages (id, chat_id, id_key, content_key, content, subjects)
    SELECT (lpad(to_hex(n), 12, '0') || left(md5(n::text), 20))::uuid, md5((n % 2000)::text)::uuid,
           gen_random_uuid(), gen_random_uuid(), convert_to(repeat(md5(n::text), 18), 'UTF8'),
           ARRAY[md5((n % 20000)::text)::uuid]
    FROM generate_series(1, $1) AS n RETURNING id
) INSERT INTO outbox (id, source, detail_type, awaits_receipt, status, published_at)
SELECT id, 'whatsapp', 'whatsapp.message.received', false, 'published', now() FROM filled
"""


def batch(size: int, token: str) -> bytes:
    messages = []
    for number in range(size):
        message_id, jid = uuid.uuid4().hex[:20], f"1202555{number % CHATS:04}@s.whatsapp.net"
        text = f"Could you confirm tomorrow's visit? My reference is {message_id}."
        messages.append(
            {
                "chat_title": f"Chat {number % CHATS}",
                "chat_type": "direct",
                "platform_id": jid,
                "message_id": message_id if number % 4 != 3 else None,
                "observed_at": "2026-03-01T09:30:00Z",
                "sender_name": "Sample Sender",
                "sender_phone": f"+{jid[:11]}",
                "is_outgoing": False,
                "text": text,
                "raw_payload": {"messageTimestamp": 1772357400, "type": "conversation"},
            }
        )
    body = json.dumps({"client_id": uuid.uuid4().hex, "messages": messages}).encode()
    return load.post("/integrations/whatsapp/ingest", body, {"X-Ingest-Token": token})


async def measure(stand: Rig, port: int, rounds: int) -> tuple[float, float]:
    """The median milliseconds of a single message and of a full batch, sent in alternation."""
    token = stand.environment["WHATSAPP_INGEST_TOKEN"]
    count = "SELECT count(*) FROM whatsapp_messages"
    sizes = [1] * 10 + [500]
    requests = [batch(size, token) for size in sizes * rounds]
    before = await stand.sql(count)
    measured = await load.saturate(port, requests, connections=1, seconds=600)
    measured.require(200)
    if await stand.sql(count) - before != sum(sizes) * rounds:
        raise SystemExit("not every message was created")
    timed = list(zip(sizes * rounds, measured.latencies, strict=True))
    single, full = (statistics.median(t for size, t in timed if size == n) for n in (1, 500))
    return 1000 * single, 1000 * full


@click.command(help=__doc__)
@click.option("--rounds", default=40, show_default=True)
@click.option(
    "--stored", default=1_000_000, show_default=True, help="Messages for the second part."
)
def main(rounds: int, stored: int) -> None:
    with rig() as stand:
        port = stand.serve("bridge", "serve", "--role", "api")
        uvloop.run(measure(stand, port, rounds=3))
        for added in (0, stored):
            if added:
                uvloop.run(stand.sql(_FILL, added))
                for upkeep in ("VACUUM ANALYZE", "CHECKPOINT"):
                    uvloop.run(stand.sql(upkeep))
            single, full = uvloop.run(measure(stand, port, rounds))
            print(
                f"{added:>9,} stored: one message {single:.1f} ms, 500 messages {full:.0f} ms:",
                f"{full / single:.1f} times (target: at most {TARGET})",
            )


if __name__ == "__main__":
    main()

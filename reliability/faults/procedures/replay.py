"""One `api` process is given a wrong webhook secret. The runbook's `signature-failures` follows."""

import asyncio
from base64 import b64decode
from collections import defaultdict
from datetime import UTC, datetime

from reliability.checker.records import Sent, Source
from reliability.faults.operators import Operators
from reliability.faults.senders import Exchange

_SECRETS = "BRIDGE_CANVAS_WEBHOOK_SECRETS"
_MISCONFIGURED = "api-2"
_ENOUGH_REFUSED = 20
_AT_ONCE = 8

_REPLAYED = """
SELECT capture_id::text, webhook_event_id::text FROM canvas_webhook_replays
WHERE outcome = 'dispatched'
"""
_COPIES = """
SELECT id::text FROM (
    SELECT webhook_event_id FROM canvas_webhook_replays WHERE outcome = 'dispatched'
    GROUP BY webhook_event_id
    HAVING count(DISTINCT capture_id) > 1 OR bool_or(capture_id <> webhook_event_id)
) AS copies (id)
"""


async def replay(operators: Operators) -> int:
    """Counts the captures that were replayed."""
    world, since = operators.world, datetime.now(UTC)
    refused: dict[bytes, list[Sent]] = defaultdict(list)

    def note(exchange: Exchange) -> None:
        if (exchange.process, exchange.status) == (_MISCONFIGURED, 401):
            genuine = (sent for sent in exchange.events if sent.source is not Source.FORGED)
            refused[exchange.body] += genuine

    process = world.processes[_MISCONFIGURED]
    with operators.senders.watching(note):
        async with world.turns["api"]:
            process.environment[_SECRETS] = "the secret of another deployment"
            await process.restart()
            await operators.wait_until(lambda: len(refused) >= _ENOUGH_REFUSED)
            process.environment[_SECRETS] = world.secrets[_SECRETS]
            process.kill()  # While it drained, it could refuse thousands more.
            await process.start()

    filters = {"outcome": "bad_signature", "since": since.isoformat()}
    await operators.act_on_all("/canvas-webhook-events", filters)

    replayed, room = await operators.fetch(_REPLAYED), asyncio.Semaphore(_AT_ONCE)

    async def answer(capture_id: str, event_id: str) -> None:
        """The replay's verdict replaces the refusal. One that stays is a wrong answer."""
        async with room:
            capture = await operators.call("GET", f"/canvas-webhook-events/{capture_id}")
        if waiting := refused[b64decode(capture["raw_body_base64"])]:
            sent = waiting.pop()
            sent.answers[sent.answers.index(401)] = 200
            sent.told_ids.add(event_id)

    await asyncio.gather(*(answer(*row) for row in replayed))
    world.procedures.replayed_copies = {each for (each,) in await operators.fetch(_COPIES)}
    return len(replayed)

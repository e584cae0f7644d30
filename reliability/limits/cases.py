"""What is sent, and which answers are right."""

import asyncio
import json
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass, field, replace

from reliability.limits import wire
from reliability.limits.doors import KB, MB, Door, Target
from reliability.limits.wire import HUNG_UP, Peer, Reply

_EMOJI = "\N{STETHOSCOPE}".encode()
_SWELLING = (b"[]", b"0", b"1.0", b"{}", b'{"a":0}', b'"ab"', b'"\\n"')
_MOST_VALUES = 499_000
_MOST_LEAD_VALUES = 99_000


@dataclass
class Trial:
    """One case's means, and its findings."""

    target: Target
    doors: Sequence[Door]
    is_short: bool
    statuses: Counter[int] = field(default_factory=Counter)
    faults: list[str] = field(default_factory=list)

    def size(self, short: int, full: int) -> int:
        return short if self.is_short else full

    def expect(self, what: str, reply: Reply, *right: int) -> None:
        self.statuses[reply.status] += 1
        if reply.status not in right:
            self.faults.append(f"{what}: got {reply.status}, not one of {right}")
        elif reply.status == 503 and b"\r\nretry-after: " not in reply.head:
            self.faults.append(f"{what}: a 503 without Retry-After")

    async def send(self, what: str, pieces: Sequence[bytes], *right: int) -> None:
        self.expect(what, await wire.exchange(self.target.port, *pieces), *right)

    @asynccontextmanager
    async def crowd(
        self, openings: Sequence[Sequence[bytes | memoryview]]
    ) -> AsyncIterator[list[Peer]]:
        """A connection for each opening. They all send it at once, and then do nothing."""
        peers = [Peer() for _ in openings]
        try:
            for peer in peers:
                await peer.connect(self.target.port)
            await asyncio.gather(*(p.send(*sent) for p, sent in zip(peers, openings, strict=True)))
            yield peers
        finally:
            for peer in peers:
                peer.close()

    async def publish_largest_webhook(self, first_letter: bytes = b"x") -> None:
        canvas, ask = self.target.canvas, self.target.ask
        note = first_letter.ljust(canvas.room - 2, b"x")
        reply = await self.target.insist(*canvas.request(b'"%s"' % note))
        self.expect("a valid webhook of 10 MiB", reply, 200)
        if reply.status != 200:
            return
        capture = f"/canvas-webhook-events/{json.loads(reply.body)['webhookEventId']}"
        if (await ask("GET", f"{capture}/resource"))["note"] != note.decode():
            self.faults.append("a valid webhook of 10 MiB was not kept whole")
        row = f"/outbox/{(await ask('GET', capture))['dispatched_outbox_id']}"
        while (status := (await ask("GET", row))["status"]) == "pending":
            await ask("POST", "/outbox/tick")
        if status == "parked":
            self.faults.append("a valid webhook of 10 MiB was not published")


async def oversize_bodies(trial: Trial) -> None:
    for door in trial.doors:
        await trial.send(f"{door.name}, declared", [door.head({"Content-Length": 2**40})], 413)
        chunks = [b"8000\r\n" + b"x" * 32 * KB + b"\r\n"] * (door.limit // (32 * KB) + 1)
        head = door.head({"Transfer-Encoding": "chunked"})
        await trial.send(f"{door.name}, chunked", [head, *chunks], 413)


async def huge_headers(trial: Trial) -> None:
    for door in trial.doors:
        opening = door.head({})[:-2]
        await trial.send(door.name, [opening + b"X: " + b"x" * 65 * KB + b"\r\n\r\n"], 431)
    tiny_headers = [opening + b"ab:cd\r\n" * 9000]
    async with trial.crowd([tiny_headers] * trial.size(200, 1500)) as peers:
        for peer in peers:
            trial.expect("thousands of headers", await peer.reply(), 431)


async def deep_nesting(trial: Trial) -> None:
    for door in trial.doors:
        levels = min(door.room // 2, trial.size(100_000, door.room))
        await trial.send(door.name, door.request(b"[" * levels + b"]" * levels), door.refuses)


async def swelling_bodies(trial: Trial) -> None:
    """As many values as fit under the limit of size, and then as many as may be parsed."""
    for number, door in enumerate(trial.doors):
        most = _MOST_LEAD_VALUES if door.name in ("leads", "multipart") else _MOST_VALUES
        for item in _SWELLING[number % 3 : number % 3 + 1] if trial.is_short else _SWELLING:
            fitting = (door.room - 2) // (len(item) + 1)
            allowed = most // (1 + sum(map(item.count, (b"[", b"{", b":"))))
            for count in {fitting, min(fitting, allowed)}:
                request = door.request(b"[" + (item + b",") * (count - 1) + item + b"]")
                right = (door.refuses,) if count > allowed else (door.accepts, 422)
                await trial.send(f"{door.name}, {count:,} of {item.decode()}", request, *right)


async def largest_valid_bodies(trial: Trial) -> None:
    """One emoji makes Python keep four bytes for every letter of the text that holds it."""
    await trial.publish_largest_webhook(_EMOJI)
    canvas = trial.target.canvas
    patients = b"".join(b"Patient/%x " % number for number in range(canvas.room // 14))
    await trial.send("references to patients", canvas.request(b'"%s"' % patients), 200)
    count = trial.size(100, 500)
    for text, thumbnail in [("\N{STETHOSCOPE}" * 5000, ""), ("\N{STETHOSCOPE}", "x" * 65 * KB)]:
        message = {"chat_title": "Night shift", "text": text, "raw_payload": {"jpeg": thumbnail}}
        messages = [message | {"message_id": f"{len(text)}-{n}"} for n in range(count)]
        batch = {"client_id": "largest", "messages": messages}
        body = json.dumps(batch, ensure_ascii=not thumbnail).encode()
        head = trial.target.whatsapp.head({"Content-Length": len(body)})
        await trial.send("the largest WhatsApp batch", [head, body], 200)


async def a_burst_of_large_bodies(trial: Trial) -> None:
    """Few enough to wait their turn, so none may be refused."""
    canvas = trial.target.canvas
    for size, count in [(canvas.room, 2), (MB, trial.size(10, 20))]:
        request = canvas.request(b'"%s"' % (b"x" * (size - 2)))
        async with trial.crowd([request] * count) as peers:
            for peer in peers:
                trial.expect(f"one of {count} bodies of {size:,} bytes", await peer.reply(), 200)


async def large_bodies_at_once(trial: Trial) -> None:
    canvas = trial.target.canvas
    for size, count in [(canvas.room, trial.size(12, 60)), (MB // 4, trial.size(60, 1000))]:
        request = canvas.request(b'"%s"' % (b"x" * (size - 2)))
        async with trial.crowd([request] * count) as peers:
            replies = [await peer.reply() for peer in peers]
        for reply in replies:
            trial.expect(f"one of {count} bodies of {size:,} bytes", reply, 200, 503)
        if not any(reply.status == 200 for reply in replies):
            trial.faults.append(f"none of {count} bodies of {size:,} bytes was accepted")


async def refused_bodies(trial: Trial) -> None:
    """A stranger's bodies, which are read before they can be refused, must not pile up."""
    leads = next(door for door in trial.doors if door.name == "leads")
    request = replace(leads, headers={"Authorization": "Bearer wrong"}).request(bytes(leads.room))
    for _ in range(trial.size(30, 500)):
        await trial.send("a wrong token", request, 401)


async def stalled_uploads(trial: Trial) -> None:
    """Each sends all but the last byte. A large valid webhook must get past them."""
    openings = []
    for door in trial.doors:
        size = min(door.limit, trial.size(MB, 10 * MB))
        opening = [door.head({"Content-Length": size}), bytes(size - 1)]
        openings += [opening] * (
            trial.size(25, 60) if door.name != "forms" else 5
        )  # A key has a rate limit.
    async with trial.crowd(openings) as peers:
        await trial.publish_largest_webhook()
        for peer in () if trial.is_short else peers:
            trial.expect("a stalled upload", await peer.reply(), 408, 503)


async def slow_headers(trial: Trial) -> None:
    opening = [trial.target.canvas.head({"X": "x" * 63 * KB})[:-4]]
    async with trial.crowd([opening] * trial.size(300, 3000)) as peers:
        if trial.is_short:
            await trial.send("a newcomer", trial.target.canvas.request(b"0"), 200)
            return
        await trial.publish_largest_webhook()
        for peer in peers:
            trial.expect("unfinished headers", await peer.reply(), 408, 503, HUNG_UP)


async def unread_replies(trial: Trial) -> None:
    """Pipelined in bulk, and then one at a time until the kernel's buffers are full."""
    request = wire.head("/openapi.json", {}, "GET")
    async with trial.crowd([[request * 2000]] * trial.size(50, 500)) as peers:
        trial.expect("the first of a pipeline", await peers[0].reply(), 200)
    async with trial.crowd([[]] * trial.size(10, 300)) as peers:
        for _ in range(30):
            await asyncio.gather(*(peer.send(request) for peer in peers))
            await trial.send("a probe", [wire.head("/healthz", {}, "GET")], 200)


async def idle_connections(trial: Trial) -> None:
    async with trial.crowd([[]] * trial.size(2200, 10_000)) as peers:
        await trial.send("a newcomer", trial.target.canvas.request(b"0"), 200)
        trial.expect("the longest idle", await peers[0].reply(), 503)


CASES: Sequence[Callable[[Trial], Awaitable[None]]] = (
    oversize_bodies,
    huge_headers,
    deep_nesting,
    swelling_bodies,
    largest_valid_bodies,
    a_burst_of_large_bodies,
    large_bodies_at_once,
    refused_bodies,
    stalled_uploads,
    slow_headers,
    unread_replies,
    idle_connections,
)

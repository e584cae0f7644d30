"""SQS standard queues: visibility time-outs, long polls, redrive, repeats and no promised order."""

import asyncio
import hashlib
import itertools
import time
import uuid
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field, replace
from random import Random

from reliability.checker.records import Json
from reliability.faults.traps import Effect, Point, Trap, Traps

_MAX_BATCH = 10
_MAX_RECEIVES = 50
_HELD_BACK_SECONDS = 3
_arrivals = itertools.count()


class AwsError(Exception):
    def __init__(self, code: str, status: int = 400) -> None:
        self.code = code
        self.status = status


@dataclass(eq=False, slots=True)
class _Message:
    body: str
    attributes: Json
    id: str = field(default_factory=lambda: str(uuid.uuid4()))
    sent_at: int = field(default_factory=lambda: int(time.time() * 1000))
    arrival: int = field(default_factory=lambda: next(_arrivals))
    receives: int = 0


class Queue:
    def __init__(self, traps: Traps, random: Random, dead_letters: "Queue | None" = None) -> None:
        self.depth = 0  # Every message that is not yet deleted, visible or not.
        self.redeliveries = 0
        self._traps = traps
        self._random = random
        self._dead_letters = dead_letters
        self._visible: deque[_Message] = deque()
        self._in_flight: dict[str, tuple[_Message, asyncio.TimerHandle]] = {}
        self._has_messages = asyncio.Event()
        self._latest_received = -1

    async def call(self, operation: str, request: Json, caller: str) -> Json:
        single = {
            "SendMessage": self._send,
            "DeleteMessage": self._delete,
            "ChangeMessageVisibility": self._change_visibility,
        }.get(operation.removesuffix("Batch"))
        if single:
            if not operation.endswith("Batch"):
                return single(request)
            if not 1 <= len(request["Entries"]) <= _MAX_BATCH:
                raise AwsError("TooManyEntriesInBatchRequest")
            reply: Json = {"Successful": [], "Failed": []}
            for entry in request["Entries"]:
                try:
                    reply["Successful"].append({"Id": entry["Id"], **single(entry)})
                except AwsError as error:
                    failure = {"Id": entry["Id"], "Code": error.code, "SenderFault": True}
                    reply["Failed"].append(failure)
            return reply
        if operation == "ReceiveMessage":
            return await self._receive(request, caller)
        raise NotImplementedError(operation)

    def put(self, body: str, attributes: Json | None = None) -> str:
        message = _Message(body, attributes or {})
        self.depth += 1
        if trap := self._traps.spring(Point.ENQUEUE, ""):
            loop = asyncio.get_running_loop()
            loop.call_later(_HELD_BACK_SECONDS, self._show_late, message, trap)
        else:
            self._show(message)
        return message.id

    def _send(self, request: Json) -> Json:
        body = request["MessageBody"]
        message_id = self.put(body, request.get("MessageAttributes"))
        return {"MessageId": message_id, "MD5OfMessageBody": _md5(body)}

    async def _receive(self, request: Json, caller: str) -> Json:
        most = request.get("MaxNumberOfMessages", 1)
        if not 1 <= most <= _MAX_BATCH:
            raise AwsError("InvalidParameterValue")
        with suppress(TimeoutError):
            async with asyncio.timeout(request.get("WaitTimeSeconds", 0)):
                while not self._visible:
                    self._has_messages.clear()
                    await self._has_messages.wait()
        taken = [self._visible.popleft() for _ in range(min(most, len(self._visible)))]
        seconds = request["VisibilityTimeout"]
        messages = [self._hand_out(message, seconds, caller) for message in taken]
        return {"Messages": messages} if messages else {}

    def _hand_out(self, message: _Message, seconds: int, caller: str) -> Json:
        self.redeliveries += message.receives > 0
        message.receives += 1
        self._latest_received = max(self._latest_received, message.arrival)
        if self._traps.effect(Point.RECEIVE, caller) is Effect.DUPLICATE:
            # At once, to race the first copy; or later, when that has long been dealt with.
            self.depth += 1
            delay = self._random.choice((0, 0, 0.05, 3))
            asyncio.get_running_loop().call_later(delay, self._show, replace(message))
        receipt = uuid.uuid4().hex
        self._hide(receipt, message, seconds)
        return {
            "MessageId": message.id,
            "ReceiptHandle": receipt,
            "Body": message.body,
            "MD5OfBody": _md5(message.body),
            "MessageAttributes": message.attributes,
            "Attributes": {
                "SentTimestamp": str(message.sent_at),
                "ApproximateReceiveCount": str(message.receives),
            },
        }

    def _delete(self, request: Json) -> Json:
        """As on SQS, an outdated receipt succeeds and may delete nothing."""
        if held := self._in_flight.pop(request["ReceiptHandle"], None):
            held[1].cancel()
            self.depth -= 1
        return {}

    def _change_visibility(self, request: Json) -> Json:
        receipt = request["ReceiptHandle"]
        if receipt not in self._in_flight:
            raise AwsError("MessageNotInflight")
        message, timer = self._in_flight[receipt]
        timer.cancel()
        self._hide(receipt, message, request["VisibilityTimeout"])
        return {}

    def _hide(self, receipt: str, message: _Message, seconds: int) -> None:
        timer = asyncio.get_running_loop().call_later(seconds, self._time_out, receipt)
        self._in_flight[receipt] = message, timer

    def _time_out(self, receipt: str) -> None:
        message, _ = self._in_flight.pop(receipt)
        if self._dead_letters and message.receives >= _MAX_RECEIVES:
            self.depth -= 1
            self._dead_letters.put(message.body, message.attributes)
        else:
            self._show(message)

    def _show_late(self, message: _Message, trap: Trap) -> None:
        if self._latest_received < message.arrival:
            trap.hits -= 1  # Nothing overtook it.
        self._show(message)

    def _show(self, message: _Message) -> None:
        self._visible.append(message)
        self._has_messages.set()


def _md5(body: str) -> str:
    return hashlib.md5(body.encode(), usedforsecurity=False).hexdigest()

"""EventBridge, SQS and Secrets Manager, as far as the service uses them.

The emulator cannot fail on request, and at this volume would take a core for itself.
"""

import json
import time
import uuid
from collections.abc import Collection
from datetime import UTC, datetime
from random import Random

from aiohttp import web

from reliability.checker.records import BusEvent, Json
from reliability.faults.queues import AwsError, Queue
from reliability.faults.traps import Effect, Point, Traps

_BUS = "canvas-bridge"
_SYNC, _LEADS, _OUTBOUND = "canvas-bridge-sync", "canvas-bridge-leads", "canvas-bridge-outbound"
_FOR_SYNC = (
    "patient.archived",
    "patient.restored",
    "physician.membership_granted",
    "saga.aborted",
    "consent.revoked",
    "write.requested",
    "bridge.canary",
)
_MAX_ENTRIES = 10
_MAX_CALL_BYTES = 256_000


class Aws:
    url: str

    def __init__(self, traps: Traps, random: Random, for_outbound: Collection[str]) -> None:
        """Only events of the types `for_outbound` are routed to that queue."""
        self.events: list[BusEvent] = []
        self.queues: dict[str, Queue] = {}
        self.unsupported: set[str] = set()
        self._traps = traps
        self._random = random
        self._rules = {_SYNC: _FOR_SYNC, _OUTBOUND: for_outbound}
        self._secrets: dict[str, Json] = {}
        for name in (_SYNC, _LEADS, _OUTBOUND):
            self.queues[f"{name}-rule-dlq"] = Queue(traps, random)
            self.queues[f"{name}-dlq"] = dead_letters = Queue(traps, random)
            self.queues[name] = Queue(traps, random, dead_letters)

    def publish(self, source: str, detail_type: str, detail: str) -> str:
        event = BusEvent(str(uuid.uuid4()), source, detail_type, detail)
        self.events.append(event)
        for queue, types in self._rules.items():
            if detail_type in types:
                now = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}"
                head = {"id": event.id, "source": source, "detail-type": detail_type, "time": now}
                self.queues[queue].put(f'{json.dumps(head)[:-1]}, "detail": {detail}}}')
        return event.id

    def store_secret(self, name: str, value: str) -> Json:
        version = {"VersionId": str(uuid.uuid4()), "CreatedDate": time.time()}
        self._secrets[name] = version | {"SecretString": value}
        return version

    async def handle(self, request: web.BaseRequest) -> web.Response:
        operation = request.headers["X-Amz-Target"].partition(".")[2]
        # Each process has its name for an access key.
        caller = request.headers["Authorization"].partition("Credential=")[2].partition("/")[0]
        body = json.loads(await request.content.read())
        effect = self._traps.effect(Point.PUT_EVENTS, caller) if operation == "PutEvents" else None
        try:
            reply, status = await self._answer(operation, body, caller, effect), 200
        except AwsError as error:
            reply, status = {"__type": error.code, "message": f"refused: {body}"}, error.status
        except NotImplementedError:
            self.unsupported.add(operation)
            reply, status = {"__type": "UnknownOperationException"}, 400
        if effect is Effect.DROP_REPLY and request.transport:
            request.transport.abort()
        return web.json_response(reply, status=status, content_type="application/x-amz-json-1.1")

    async def _answer(self, operation: str, body: Json, caller: str, effect: Effect | None) -> Json:
        match operation:
            case "PutEvents":
                return self._put_events(body["Entries"], effect)
            case "DescribeEventBus":
                return {"Name": _BUS, "CreationTime": 1_700_000_000}
            case "GetQueueUrl":
                return {"QueueUrl": f"{self.url}/000000000000/{body['QueueName']}"}
            case "CreateSecret":
                return self.store_secret(body["Name"], body["SecretString"])
            case "GetSecretValue":
                if body["SecretId"] not in self._secrets or body["VersionStage"] != "AWSCURRENT":
                    raise AwsError("ResourceNotFoundException")
                return self._secrets[body["SecretId"]]
        if "QueueUrl" not in body:
            raise NotImplementedError(operation)
        return await self.queues[body["QueueUrl"].rpartition("/")[2]].call(operation, body, caller)

    def _put_events(self, entries: list[Json], effect: Effect | None) -> Json:
        size = sum(len((e["Source"] + e["DetailType"] + e["Detail"]).encode()) for e in entries)
        if not 1 <= len(entries) <= _MAX_ENTRIES or size >= _MAX_CALL_BYTES:
            raise AwsError("ValidationException")
        if effect is Effect.FAIL:
            raise self._random.choice(
                (AwsError("InternalException", 500), AwsError("ThrottlingException"))
            )
        failing = []
        if effect is Effect.FAIL_SOME:
            failing = self._random.sample(range(len(entries)), max(len(entries) // 2, 1))
        answers = [self._put_entry(entry, n in failing) for n, entry in enumerate(entries)]
        return {"FailedEntryCount": len(failing), "Entries": answers}

    def _put_entry(self, entry: Json, fails: bool) -> Json:
        if fails:
            code = self._random.choice(("InternalFailure", "ThrottlingException", "Undocumented"))
            # Like AWS's, the message may quote the request.
            return {"ErrorCode": code, "ErrorMessage": f"could not take {entry['Detail']}"}
        if entry["EventBusName"] != _BUS:
            return {"EventId": str(uuid.uuid4())}  # EventBridge swallows these.
        return {"EventId": self.publish(entry["Source"], entry["DetailType"], entry["Detail"])}

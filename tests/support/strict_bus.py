"""EventBridge over HTTP with the limits and the silences that the emulator leaves out."""

import asyncio
import json
import uuid

from aiohttp import web

MAX_CALL_BYTES = 256_000


class StrictBus:
    """`events` holds the entries that reached the bus, `calls` the entries of every PutEvents."""

    def __init__(self, name):
        self.name = name
        self.created_at = 1_700_000_000
        self.max_call_bytes = MAX_CALL_BYTES
        self.events, self.calls, self.swallowed, self.refused_calls = [], [], [], []
        self.entry_errors = {}  # An error code by DetailType, or by "*" for all.
        self.call_errors = {}  # A status and an error code by operation.
        self.in_flight = 0
        self._answering = asyncio.Event()
        self._answering.set()

    async def __aenter__(self):
        app = web.Application(client_max_size=2**24)
        app.router.add_post("/", self._handle)
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.1)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", 0).start()
        self.url = f"http://127.0.0.1:{self._runner.addresses[0][1]}"
        return self

    async def __aexit__(self, *_):
        self.resume()
        await self._runner.cleanup()

    @property
    def details(self):
        return [json.loads(entry["Detail"]) for entry in self.events]

    def hang(self):
        """PutEvents calls wait, unprocessed, until `resume`."""
        self._answering.clear()

    def resume(self):
        self._answering.set()

    def delete(self):
        self._deleted_one, self.created_at = self.created_at, None

    def create_again(self):
        self.created_at = self._deleted_one + 1

    async def _handle(self, request):
        operation = request.headers["X-Amz-Target"].removeprefix("AWSEvents.")
        body = json.loads(await request.read())
        if operation == "PutEvents":
            self.calls.append(body["Entries"])
        if operation in self.call_errors:
            return _error(*self.call_errors[operation])
        if operation == "PutEvents":
            return await self._put(body["Entries"])
        if operation != "DescribeEventBus":
            return _error(400, "UnknownOperationException")
        if not self._has(body.get("Name")):
            return _error(400, "ResourceNotFoundException")
        return _reply({"Name": self.name, "CreationTime": self.created_at})

    def _has(self, name):
        return name == self.name and self.created_at is not None

    async def _put(self, entries):
        self.in_flight += 1
        try:
            await self._answering.wait()
        finally:
            self.in_flight -= 1
        if (
            not 1 <= len(entries) <= 10
            or sum(map(_size, entries)) >= self.max_call_bytes
            or any(len(entry.get("DetailType", "")) > 128 for entry in entries)
            or not any(map(_is_complete, entries))
        ):
            self.refused_calls.append(entries)
            return _error(400, "ValidationException")
        answers = [self._take(entry) for entry in entries]
        failed = sum("ErrorCode" in answer for answer in answers)
        return _reply({"FailedEntryCount": failed, "Entries": answers})

    def _take(self, entry):
        told = self.entry_errors.get(entry.get("DetailType")) or self.entry_errors.get("*")
        if code := told or _fault_of(entry):
            # Like AWS's, the message may quote the request.
            return {"ErrorCode": code, "ErrorMessage": f"\0 could not take {entry.get('Detail')}"}
        (self.events if self._has(entry.get("EventBusName")) else self.swallowed).append(entry)
        return {"EventId": str(uuid.uuid4())}


def _is_complete(entry):
    return all(entry.get(name) for name in ("Source", "DetailType", "Detail"))


def _size(entry):
    texts = [entry.get(name, "") for name in ("Source", "DetailType", "Detail")]
    return len("".join([*texts, *entry.get("Resources", [])]).encode()) + 14 * ("Time" in entry)


def _fault_of(entry):
    if not _is_complete(entry):
        return "InvalidArgument"
    if entry["Source"].startswith("aws."):
        return "NotAuthorizedForSourceException"
    try:
        detail = json.loads(entry["Detail"], parse_int=_int64, parse_constant=_int64)
    except ValueError:
        return "MalformedDetail"
    return None if isinstance(detail, dict) else "MalformedDetail"


def _int64(text):
    if not -(2**63) <= int(text) < 2**63:
        raise ValueError(text)
    return int(text)


def _reply(body, status=200):
    return web.json_response(body, status=status, content_type="application/x-amz-json-1.1")


def _error(status, code):
    return _reply({"__type": code, "message": "refused by the strict bus"}, status)

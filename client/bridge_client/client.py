"""Writes to Canvas and reads the feed, blocking or async."""

import asyncio
import json
import re
import time
from collections.abc import Callable, Coroutine, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import wraps
from typing import Any, Concatenate, Literal, ParamSpec, Self, TypeVar
from urllib.parse import quote

import httpx

from bridge_client.errors import InvalidEventError
from bridge_client.events import Event, Json
from bridge_client.exchange import Outcome, Steps, exchange

P = ParamSpec("P")
T = TypeVar("T")

_LONGEST_WAIT_SECONDS = 30  # The bridge holds no request for longer.
_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_RESOURCE_PATH = re.compile(r"/(canvas-resources/[\w-]+|canvas-webhook-events/[\w-]+/resource)$")


@dataclass(frozen=True)
class Write:
    """How a write stands. One that Canvas refused is an answer like any other, not an exception."""

    write_id: str
    key: str | None = field(repr=False)  # It may hold personal data.
    status: Literal["pending", "succeeded", "failed", "abandoned"]
    resolution: str | None
    resource_type: str | None
    resource_id: str | None
    error: str | None
    candidates: list[str]

    @classmethod
    def parse(cls, answer: Mapping[str, Any]) -> Self:
        """Read a reply, or the `detail` of `write.succeeded` or `write.failed`."""
        return cls(
            write_id=answer["writeId"],
            key=answer.get("key"),
            status=answer["status"],
            resolution=answer.get("resolution"),
            resource_type=answer.get("resourceType"),
            resource_id=answer.get("resourceId"),
            error=answer.get("error"),
            candidates=answer.get("candidates") or [],
        )


@dataclass(frozen=True)
class FeedPage:
    events: list[Event]
    next_cursor: str


def _dated(occurred_at: datetime | None) -> dict[str, str]:
    if occurred_at is None:
        return {}
    if occurred_at.utcoffset() is None:
        raise ValueError("occurred_at needs a time zone")
    return {"occurredAt": occurred_at.isoformat()}


class _Calls:
    """What both clients do, as steps for them to carry out."""

    _open: Callable[..., Any]

    def __init__(
        self,
        url: str,
        token: str | Callable[[], str],
        *,
        retries: int = 6,
        timeout: float = 30,
        **httpx_options: Any,
    ) -> None:
        """`token` may be a function, which is asked before each request.

        `timeout` is in seconds, on top of a call's `wait`. Other options go to httpx's client.
        """
        address = httpx.URL(url)
        if address.scheme not in ("http", "https") or not address.host:
            raise ValueError("the bridge's URL must start with http:// or https://")
        if not token:
            raise ValueError("the token is empty: make one with `bridge token --role ROLE`")
        self._token, self._retries, self._timeout = token, retries, timeout
        # A proxy that is set for everything else could not reach a local stack.
        defaults = {"base_url": address, "trust_env": address.host not in _LOOPBACK}
        self._http = self._open(**defaults | httpx_options)

    def _create(
        self,
        key: str,
        resource: Mapping[str, Any],
        *,
        wait: float = 0,
        occurred_at: datetime | None = None,
    ) -> Steps[Write]:
        """Create a FHIR resource, once for each `key`. Wait up to `wait` seconds for the end.

        Give the same `occurred_at` with each repeat, and that holds across a restored backup too.
        """
        return self._write({"key": key, "create": dict(resource), **_dated(occurred_at)}, wait)

    def _find_or_create(
        self,
        key: str,
        patient: Mapping[str, Any],
        *,
        wait: float = 0,
        occurred_at: datetime | None = None,
    ) -> Steps[Write]:
        """It ends as `found`, `created`, or `needs_review` with `candidates`."""
        return self._write({"key": key, "findOrCreate": dict(patient), **_dated(occurred_at)}, wait)

    def _update(
        self,
        key: str,
        reference: str,
        changes: Sequence[Mapping[str, Any]],
        *,
        wait: float = 0,
        occurred_at: datetime | None = None,
    ) -> Steps[Write]:
        """Apply `set`, `upsert` and `remove` changes to a record such as `Patient/5c0ffee0`."""
        body = {"key": key, "update": reference, "changes": [dict(each) for each in changes]}
        return self._write(body | _dated(occurred_at), wait)

    def _get_write(self, write_id: str, *, wait: float = 0) -> Steps[Write]:
        """How a write stands, after waiting up to `wait` seconds for its end."""
        deadline, path = time.monotonic() + wait, f"/canvas-writes/{quote(write_id, safe='')}"
        while True:
            left = deadline - time.monotonic()
            write = Write.parse((yield from self._ask("service", path, wait=left)))
            if write.status != "pending" or time.monotonic() >= deadline:
                return write

    def _events(
        self,
        after: str | None = None,
        *,
        types: Sequence[str] = (),
        patient: str | None = None,
        limit: int = 100,
        wait: float = 0,
    ) -> Steps[FeedPage]:
        """One page of the feed, oldest first. Pass its `next_cursor` as the next `after`."""
        query = {"after": after, "type": types, "patient": patient, "limit": limit}
        given = {name: value for name, value in query.items() if value is not None}
        page = yield from self._ask("consumer", "/canvas-events", query=given, wait=wait)
        events = [Event.parse(item) for item in page["items"]]
        if isinstance(self, Client):
            events = [replace(event, fetch=self.fetch_resource) for event in events]
        return FeedPage(events, page["next_cursor"])

    def _fetch_resource(self, resource_url: str) -> Steps[Json]:
        """The resource that an oversize event names in `resourceUrl`."""
        # Only the path is used, so that no event can send the token to another host.
        if not (path := _RESOURCE_PATH.search(resource_url)):
            raise InvalidEventError("the `resourceUrl` is not one that the bridge gives")
        return self._ask("consumer", path[0])

    def _write(self, body: Json, wait: float) -> Steps[Write]:
        deadline, content = time.monotonic() + wait, json.dumps(body, allow_nan=False)
        write = Write.parse((yield from self._ask("service", "/canvas-writes", content, wait=wait)))
        if write.status == "pending" and (left := deadline - time.monotonic()) > 0:
            return (yield from self._get_write(write.write_id, wait=left))
        return write

    def _ask(
        self,
        role: str,
        path: str,
        content: str | None = None,
        *,
        query: Json | None = None,
        wait: float = 0,
    ) -> Steps[Json]:
        wait = min(max(wait, 0), _LONGEST_WAIT_SECONDS)

        def build() -> httpx.Request:
            token = self._token() if callable(self._token) else self._token
            request: httpx.Request = self._http.build_request(
                "GET" if content is None else "POST",
                path,
                params=(query or {}) | ({"wait": f"{wait:.3f}"} if wait else {}),
                content=content,
                headers={
                    "Authorization": f"Bearer {token.strip()}",
                    "Content-Type": "application/json",
                },
                timeout=self._timeout + wait,
            )
            return request

        return exchange(build, role, self._retries)


def _blocking(
    call: Callable[Concatenate[_Calls, P], Steps[T]],
) -> Callable[Concatenate[_Calls, P], T]:
    @wraps(call)
    def run(self: _Calls, /, *args: P.args, **kwargs: P.kwargs) -> T:
        steps = call(self, *args, **kwargs)
        outcome: Outcome = None
        while True:
            try:
                step, outcome = steps.send(outcome), None
            except StopIteration as end:
                result: T = end.value
                return result
            if not isinstance(step, httpx.Request):
                time.sleep(step)
                continue
            try:
                outcome = self._http.send(step)
            except httpx.RequestError as error:
                outcome = error

    return run


def _awaitable(
    call: Callable[Concatenate[_Calls, P], Steps[T]],
) -> Callable[Concatenate[_Calls, P], Coroutine[Any, Any, T]]:
    @wraps(call)
    async def run(self: _Calls, /, *args: P.args, **kwargs: P.kwargs) -> T:
        steps = call(self, *args, **kwargs)
        outcome: Outcome = None
        while True:
            try:
                step, outcome = steps.send(outcome), None
            except StopIteration as end:
                result: T = end.value
                return result
            if not isinstance(step, httpx.Request):
                await asyncio.sleep(step)
                continue
            try:
                outcome = await self._http.send(step)
            except httpx.RequestError as error:
                outcome = error

    return run


class Client(_Calls):
    """`Client(url, token)`. Writes need a `service` token, and the feed a `consumer` token."""

    _open = httpx.Client

    create = _blocking(_Calls._create)
    find_or_create = _blocking(_Calls._find_or_create)
    update = _blocking(_Calls._update)
    get_write = _blocking(_Calls._get_write)
    events = _blocking(_Calls._events)
    fetch_resource = _blocking(_Calls._fetch_resource)

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class AsyncClient(_Calls):
    """The same as `Client`, for asyncio."""

    _open = httpx.AsyncClient

    create = _awaitable(_Calls._create)
    find_or_create = _awaitable(_Calls._find_or_create)
    update = _awaitable(_Calls._update)
    get_write = _awaitable(_Calls._get_write)
    events = _awaitable(_Calls._events)
    fetch_resource = _awaitable(_Calls._fetch_resource)

    async def aclose(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.aclose()

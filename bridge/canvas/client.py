"""Canvas's FHIR API, with its paging, retries and unsafe writes handled in one place."""

import asyncio
import inspect
import random
import re
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from copy import copy
from datetime import datetime
from email.utils import format_datetime
from functools import partial
from typing import Any, NamedTuple, TypeVar
from urllib.parse import quote, urlencode, urlsplit

import msgspec
from tenacity import AsyncRetrying, retry_if_exception, stop_after_attempt

from bridge.canvas.errors import CanvasConflictError, CanvasError, CanvasTransientError
from bridge.canvas.transport import Reply, Slots, Transport, WriteGuard
from bridge.core.errors import describe
from bridge.core.formats.ids import OPAQUE_ID
from bridge.core.formats.jsontext import dumps, objects
from bridge.core.formats.times import Clock
from bridge.core.telemetry import logs
from bridge.core.work.breaker import Breaker
from bridge.core.work.retry import RetryPolicy

T = TypeVar("T")
Resource = dict[str, Any]
Query = Sequence[tuple[str, str]]

_CAPABILITIES = "CapabilityStatement"
_CAPABILITIES_KEPT_SECONDS = 60
_LARGEST_PAGE = "100"
_QUICK_WAITS = (0.1, 0.2)
_CONFLICT_RETRIES = 3
# If-Unmodified-Since counts whole seconds, so any change of the last two looks like a conflict.
_CONFLICT_WAIT_SECONDS = 2
_WHILE_DOWN = RetryPolicy(first_delay=1, max_delay=5, max_attempts=0)
# Reading a patient who cannot exist tests the firewall, the token and Canvas's database, without
# fetching patient data.
_PROBE_PATH = "Patient/" + "0" * 32


class SearchPage(NamedTuple):
    resources: list[Resource]
    as_of: datetime  # By Canvas's clock, a moment before it began to answer.
    total: int | None = None  # Of the whole search.


class Created(NamedTuple):
    resource_type: str
    resource_id: str
    status: int


class CanvasClient:
    def __init__(
        self,
        transport: Transport,
        sleep: Callable[[float], Awaitable[None]] = asyncio.sleep,
        clock: Clock = time.monotonic,
    ) -> None:
        self._request = transport.request
        self._sleep = sleep
        self._clock = clock
        self._offered: dict[str, set[str]] = {}
        self._offered_until = float("-inf")
        self.breaker = Breaker(_WHILE_DOWN)

    def limited_to(self, calls: int) -> "CanvasClient":
        """A client with at most that many calls in flight. It shares our token and breaker."""
        limited = copy(self)
        limited._request = partial(self._request, slots=Slots(calls))
        return limited

    async def read(self, resource_type: str, resource_id: str) -> Resource:
        return (await self._read(resource_type, resource_id))[0]

    async def read_with_text(self, resource_type: str, resource_id: str) -> tuple[Resource, str]:
        """The text is compact JSON in ASCII."""
        resource, body = await self._read(resource_type, resource_id)
        # People are found by searching the text, where an escape could hide a reference.
        if body.isascii() and b"\\u" not in body:
            return resource, msgspec.json.format(body, indent=-1).decode()
        return resource, dumps(resource)

    async def search(self, resource_type: str, query: Query) -> AsyncIterator[SearchPage]:
        """Every page of a search. A page is asked for only when the last has been taken."""
        text: str | None = first_page(query)
        seen = set()
        while text is not None:
            if text in seen:
                raise CanvasTransientError(f"the pages of a {resource_type} search form a loop")
            seen.add(text)
            page, text = await self.page(resource_type, text)
            yield page

    async def page(self, resource_type: str, query: str) -> tuple[SearchPage, str | None]:
        """One page of a search, and the query of the next, if there is one."""
        return await self._with_quick_retries(partial(self._page, resource_type, query))

    async def try_search(self, resource_type: str) -> None:
        """The smallest search there is. Raises what any other would."""
        await self.page(resource_type, "_count=1")

    async def create(self, resource: Resource, guard: WriteGuard) -> Created:
        """Sent once: Canvas has no conditional create, so only the caller can tell a safe retry."""
        resource_type = resource["resourceType"]
        reply = await self._request("POST", resource_type, resource=resource, guard=guard)
        location = rf"(?:^|/){resource_type}/({OPAQUE_ID.pattern})(?:/|$)"
        named = re.search(location, reply.headers.get("Location", ""))
        if named is None:
            raise CanvasTransientError(f"the reply names no new {resource_type}", reply.status)
        return Created(resource_type, named[1], reply.status)

    async def capabilities(self) -> dict[str, set[str]]:
        """The interactions that `/metadata` offers now for each type, such as `update`."""

        async def once() -> dict[str, set[str]]:
            statement = _of_type(await self._request("GET", "metadata"), _CAPABILITIES)
            return {
                str(item.get("type")): {str(i.get("code")) for i in objects(item, "interaction")}
                for server in objects(statement, "rest")
                for item in objects(server, "resource")
            }

        return await self._with_quick_retries(once)

    async def offers(self, resource_type: str, interaction: str) -> bool:
        """By a recent `/metadata`, which is large, and changes only with a release of Canvas."""
        if self._clock() >= self._offered_until:
            self._offered = await self.capabilities()
            self._offered_until = self._clock() + _CAPABILITIES_KEPT_SECONDS
        return interaction in self._offered.get(resource_type, ())

    async def modify(
        self,
        resource_type: str,
        resource_id: str,
        change: Callable[[Resource], Resource | Awaitable[Resource | None] | None],
        guard: WriteGuard,
    ) -> Reply | None:
        """Read, change and write the whole resource: Canvas deletes what a `PUT` leaves out.

        `change` returns None when there is nothing to do, and then so does this. Every retry
        starts from a new read, so a write whose reply was lost is not sent again: the new read
        shows that it took effect.
        """
        path = _path(resource_type, resource_id)
        may_have_written = False

        async def read_and_write() -> Reply | None:
            nonlocal may_have_written
            current = await self._request("GET", path)
            changed = change(_resource_in(current, resource_type, resource_id))
            if inspect.isawaitable(changed):
                changed = await changed
            if changed is None:
                return current if may_have_written else None
            unchanged = {"If-Unmodified-Since": format_datetime(current.not_before, usegmt=True)}
            try:
                return await self._request(
                    "PUT", path, resource=changed, headers=unchanged, guard=guard
                )
            except CanvasTransientError:
                may_have_written = True
                raise

        on_conflict = AsyncRetrying(
            retry=retry_if_exception(
                lambda e: isinstance(e, CanvasConflictError) and e.status == 412
            ),
            stop=stop_after_attempt(1 + _CONFLICT_RETRIES),
            wait=lambda _: _CONFLICT_WAIT_SECONDS,
            sleep=self._sleep,
            reraise=True,
        )
        return await on_conflict(self._with_quick_retries, read_and_write)

    async def outwait_stale_reads(self, seconds_since_write: float) -> None:
        """Reads can lag behind a write. A `PUT` would have to wait as long for its precondition."""
        if seconds_since_write < _CONFLICT_WAIT_SECONDS:
            await self._sleep(_CONFLICT_WAIT_SECONDS - seconds_since_write)

    async def is_up(self) -> bool:
        """False during an outage. Asks Canvas only when the breaker allows a trial."""
        if self.breaker.is_open and self.breaker.seconds_until_trial == 0:
            await self._probe()
        return not self.breaker.is_open

    async def is_outage(self) -> bool:
        """After a transient error: is all of Canvas down, or did just that one request fail?"""
        if not self.breaker.is_open:
            await self._probe()
        return self.breaker.is_open

    async def _read(self, resource_type: str, resource_id: str) -> tuple[Resource, bytes]:
        async def once() -> tuple[Resource, bytes]:
            reply = await self._request("GET", _path(resource_type, resource_id))
            return _resource_in(reply, resource_type, resource_id), reply.body

        return await self._with_quick_retries(once)

    async def _page(self, resource_type: str, query: str) -> tuple[SearchPage, str | None]:
        reply = await self._request("GET", f"{resource_type}?{query}")
        bundle = _of_type(reply, "Bundle")
        resources = [
            resource
            for entry in objects(bundle, "entry")
            if isinstance(resource := entry.get("resource"), dict)
            and resource.get("resourceType") == resource_type
        ]
        links = {link.get("relation"): link.get("url") for link in objects(bundle, "link")}
        # Only the link's query is used, so our token goes to no host but the configured one.
        following = urlsplit(str(links["next"])).query if links.get("next") else None
        total = bundle.get("total")
        total = total if isinstance(total, int) and 0 <= total < 2**31 else None
        return SearchPage(resources, reply.not_before, total), following

    async def _probe(self) -> None:
        try:
            (await self._request("GET", _PROBE_PATH)).document()
        except CanvasTransientError as error:
            if not self.breaker.is_open:
                logs.error("canvas.down", reason=describe(error))
            self.breaker.record_failure()
            return
        except CanvasError:
            pass  # Canvas refused, so it is up.
        if self.breaker.is_open:
            logs.info("canvas.up")
        self.breaker.record_success()

    async def _with_quick_retries(self, call: Callable[[], Awaitable[T]]) -> T:
        """Retry a brief failure here. Longer waits, and any Retry-After, are left to the caller."""
        # Not by tenacity, whose set-up would be a twentieth of a thin webhook's cost.
        for longest_wait in _QUICK_WAITS:
            try:
                return await call()
            except CanvasTransientError as error:
                if error.retry_after_seconds is not None:
                    raise
            await self._sleep(random.uniform(0, longest_wait))
        return await call()


def first_page(query: Query) -> str:
    return urlencode([*query, ("_count", _LARGEST_PAGE)])


def _of_type(reply: Reply, resource_type: str) -> Resource:
    resource = reply.members()
    if resource.get("resourceType") != resource_type:
        raise CanvasTransientError(f"the reply is not a {resource_type}", reply.status)
    return resource


def _path(resource_type: str, resource_id: str) -> str:
    return f"{resource_type}/{quote(resource_id, safe='')}"


def _resource_in(reply: Reply, resource_type: str, resource_id: str) -> Resource:
    """Check that this is the record we asked for: a `PUT` of anything else would destroy it."""
    resource = reply.members()
    if (resource.get("resourceType"), resource.get("id")) != (resource_type, resource_id):
        raise CanvasTransientError(f"the reply is not the {resource_type} asked for", reply.status)
    return resource

"""Consumers that keep a mirror of Canvas through the client library, as a team's service would."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from random import Random

import httpx
from msgspec.json import decode

from bridge_client import Client, Consumer, Event, FeedGapError
from reliability.checker.records import Evidence, Json, reference_of
from reliability.faults.world import World

_BETWEEN_PAGES_SECONDS = 0.1  # Or a page would hold one event, and cost as much as a full one.


class Mirror:
    def __init__(self, name: str) -> None:
        self.records: dict[str, Json | None] = {}
        self.consumer = Consumer(name, inbox="sqlite:///:memory:")
        self.consumer.on("canvas.*", latest=True)(self._keep)

    def _keep(self, event: Event) -> None:
        self.records[f"{event.resource_type}/{event.resource_id}"] = event.resource


class Consumers:
    """One follows the feed throughout. The other is given the bus at the end, shuffled."""

    def __init__(self, world: World, token: str, random: Random) -> None:
        self.gaps_to_skip = 0  # One for each restore.
        self._world = world
        self._random = random
        self._feed = Mirror("feed")
        self._handled: list[str] = []
        self._feed.consumer.on("canvas.*")(self._note)
        self._urls = [httpx.URL(url) for url in world.api_urls.values()]
        hooks = {"request": [self._balance]}
        self._client = Client(str(self._urls[0]), token, retries=1, timeout=3, event_hooks=hooks)

    @asynccontextmanager
    async def following(self) -> AsyncIterator[None]:
        log, consumer = logging.getLogger("bridge_client"), self._feed.consumer
        log.handlers = [logging.FileHandler(self._world.directory / "consumers.log")]
        with self._client, consumer:
            thread = asyncio.create_task(self._follow())
            try:
                yield
            finally:
                consumer.stop()
                if not self._world.is_upgraded.is_set():
                    thread.cancel()
                await thread
            await asyncio.to_thread(consumer.follow, self._client, until_idle=True)

    async def _follow(self) -> None:
        await self._world.is_upgraded.wait()  # The release before has no feed.
        while True:
            try:
                return await asyncio.to_thread(self._feed.consumer.follow, self._client, wait=1)
            except FeedGapError as gap:
                if gap.code != "cursor_unknown" or not self.gaps_to_skip:
                    raise
                self.gaps_to_skip -= 1
                self._feed.consumer.skip_to(gap.next_cursor)

    def has_from_feed(self, reference: str) -> bool:
        return reference in self._feed.records

    def add_to(self, evidence: Evidence) -> None:
        bus = Mirror("bus")
        events = [event for event in evidence.bus if reference_of(event) in evidence.history]
        self._random.shuffle(events)
        with bus.consumer:
            for _, source, name, detail in events:
                item = {"source": source, "detail-type": name, "detail": decode(detail)}
                bus.consumer.handle(item)
        evidence.mirrors = {"the feed": self._feed.records, "the bus": bus.records}
        evidence.feed = self._handled

    def _note(self, event: Event) -> None:
        self._handled.append(event.id)

    def _balance(self, request: httpx.Request) -> None:
        """A cursor from one `api` process must hold at the other."""
        time.sleep(_BETWEEN_PAGES_SECONDS)
        request.url = request.url.copy_with(port=self._random.choice(self._urls).port)

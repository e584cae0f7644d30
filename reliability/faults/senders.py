"""Sends requests as real senders do: to either `api` process, again and again until answered."""

import asyncio
import json
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import timedelta
from random import Random
from typing import NamedTuple

import aiohttp
from pydantic import SecretStr

from bridge.core.config.roles import Role
from bridge.core.config.settings import AuthSettings
from bridge.core.web.auth import mint_token
from reliability.checker.records import Json, Sent, is_final
from reliability.faults.traps import Point
from reliability.faults.world import World

_ANSWER_SECONDS = 3  # Less than a pause, so that a frozen process wakes to requests made again.
_AVOID_SECONDS = 0.5
_GIVE_UP_SECONDS = 180


class Answer(NamedTuple):
    status: int
    body: Json


class Exchange(NamedTuple):
    """A request that got its final answer."""

    process: str
    path: str
    body: bytes
    headers: Mapping[str, str]
    events: Sequence[Sent]
    status: int


class Senders:
    def __init__(self, world: World, http: aiohttp.ClientSession, random: Random) -> None:
        self.retries = 0
        self.have_given_up = False
        self._world = world
        self._http = http
        self._watchers: list[Callable[[Exchange], None]] = []
        self._random = random
        self._avoided_until = dict.fromkeys(world.api_urls, 0.0)
        secret = SecretStr(world.secrets["BRIDGE_JWT_SECRET"])
        settings = AuthSettings(jwt_secret=secret, oidc_issuer=None)
        self.token = mint_token(settings, "fault-run", Role.SUPERADMIN, timedelta(days=1))

    async def post(
        self, path: str, body: bytes, headers: Mapping[str, str], events: Sequence[Sent]
    ) -> Json | None:
        """Notes every answer on each of the `events` in the body. Returns that of a 2xx."""
        give_up_at, failures = time.monotonic() + _GIVE_UP_SECONDS, 0
        while time.monotonic() < give_up_at:
            process = self._choose_process()
            try:
                # Patience grows, or a slow machine would never be done with anything.
                async with asyncio.timeout(_ANSWER_SECONDS + failures):
                    answer = await self._call(process, "POST", path, body, headers)
            except (aiohttp.ClientError, OSError):
                self._avoided_until[process] = time.monotonic() + _AVOID_SECONDS
            else:
                for sent in events:
                    sent.answers.append(answer.status)
                for watch in self._watchers if is_final(answer.status) else ():
                    watch(Exchange(process, path, body, headers, events, answer.status))
                if answer.status < 300:
                    self._world.traps.spring(Point.ACKNOWLEDGED, process)
                    return answer.body
                if is_final(answer.status):
                    return None
            self.retries += 1
            failures += 1
            await asyncio.sleep(min(0.1 * 2**failures, 2) * self._random.uniform(0.5, 1))
        self.have_given_up = True
        return None

    @contextmanager
    def watching(self, watch: Callable[[Exchange], None]) -> Iterator[None]:
        self._watchers.append(watch)
        try:
            yield
        finally:
            self._watchers.remove(watch)

    async def admin(self, method: str, path: str, body: Json | None = None) -> Answer:
        """For operators, who wait as long as it takes."""
        headers = {"Authorization": f"Bearer {self.token}"}
        data = None if body is None else json.dumps(body).encode()
        async with asyncio.timeout(_GIVE_UP_SECONDS):
            while True:
                try:
                    answer = await self._call("api-1", method, path, data, headers)
                    if answer.status != 503:
                        return answer
                except aiohttp.ClientError:
                    pass  # It logs its start a moment before it listens.
                await asyncio.sleep(0.1)

    def _choose_process(self) -> str:
        """As a load balancer does, avoid for a moment one that has failed to answer."""
        now = time.monotonic()
        healthy = [name for name, until in self._avoided_until.items() if until < now]
        return self._random.choice(healthy or list(self._avoided_until))

    async def _call(
        self, process: str, method: str, path: str, body: bytes | None, headers: Mapping[str, str]
    ) -> Answer:
        url = self._world.api_urls[process] + path
        headers = {"Content-Type": "application/json", **headers}
        async with self._http.request(method, url, data=body, headers=headers) as response:
            is_json = response.content_type == "application/json"
            return Answer(response.status, await response.json() if is_json else {})

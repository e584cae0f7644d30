"""OAuth access tokens that expire by the simulator's clock."""

import secrets
from datetime import datetime, timedelta

from bridge.local.canvas.store import Clock


class Tokens:
    def __init__(self, clock: Clock, seconds: float) -> None:
        self.seconds = seconds
        self.issued = 0
        self._clock = clock
        self._expiries: dict[str, datetime] = {}

    def issue(self) -> str:
        self._expiries = {token: end for token, end in self._expiries.items() if self.honour(token)}
        token = secrets.token_urlsafe(24)
        self._expiries[token] = self._clock.now() + timedelta(seconds=self.seconds)
        self.issued += 1
        return token

    def honour(self, token: str) -> bool:
        return token in self._expiries and self._clock.now() < self._expiries[token]

    def expire_all(self) -> None:
        self._expiries.clear()

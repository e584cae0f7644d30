"""Finds words that only patient data and secrets hold."""

from collections.abc import Iterable, Sequence
from pathlib import Path


class Search:
    """Looks through a stream, in any case, and also in hex, as Postgres prints bytes."""

    def __init__(self, markers: Sequence[str]) -> None:
        self.found = False
        forms = (form for marker in markers for form in (marker, marker.encode().hex()))
        self._words = [form.lower().encode() for form in forms]
        self._tail = b""

    def feed(self, chunk: bytes) -> None:
        text = self._tail + chunk.lower()
        self.found = self.found or any(word in text for word in self._words)
        self._tail = text[-max(map(len, self._words)) :]

    async def take(self, chunk: bytes) -> None:
        self.feed(chunk)


def logs_holding(logs: Iterable[Path], markers: Sequence[str]) -> list[str]:
    holding = []
    for log in logs:
        search = Search(markers)
        search.feed(log.read_bytes())
        if search.found:
            holding.append(f"the log {log.name}")
    return holding

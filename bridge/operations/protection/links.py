"""Finds rows that concern a person although they are not indexed under the identifier given."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from typing import TypeVar
from uuid import UUID

from bridge.core.crypto.encryption import CorruptCiphertextError
from bridge.core.declarations.stores import Key, LinkedRows, Store
from bridge.core.formats import ids
from bridge.core.services import Core

T = TypeVar("T")

_BODIES_AT_ONCE = 20


def batches(items: Sequence[T], size: int) -> Iterator[Sequence[T]]:
    return (items[start : start + size] for start in range(0, len(items), size))


async def indexed_under(core: Core, store: Store, subjects: Collection[UUID | str]) -> list[Key]:
    query = f"SELECT {store.key} FROM {store.name} WHERE subjects && $1"
    return sorted(row[0] for row in await core.database.fetch(query, list(subjects)))


class Links(LinkedRows):
    """Keeps every row that it has found, because erasure destroys the links that led to them."""

    def __init__(self, core: Core, subjects: Sequence[UUID | str]) -> None:
        super().__init__()
        self._core = core
        self._subjects = subjects

    async def follow(self) -> None:
        core = self._core
        for find in core.features.link_finders:
            await find(core.database, self._subjects, self)
        for store in core.features.stores:
            if store.copies_of_events:
                copies = await core.database.fetch(store.copies_of_events, list(self.event_ids))
                self.keys[store].update(row[0] for row in copies)
                candidates = await indexed_under(core, store, self.contacts)
                for batch in batches(candidates, _BODIES_AT_ONCE):
                    self.keys[store].update(await self._quoting(store, batch))

    async def _quoting(self, store: Store, keys: Sequence[Key]) -> list[Key]:
        """Those whose content holds one of `quoted_ids`."""
        (column,) = store.columns
        query = f"""
            SELECT {store.key}, {column} FROM {store.name} AS item
            WHERE {store.key} = ANY ($1) AND {store.has_content}"""
        found = []
        for key, sealed in await self._core.database.fetch(query, keys):
            with suppress(CorruptCiphertextError):
                text = self._core.keyring.decrypt(sealed, store.context(column, key)).decode()
                if any(match[0] in self.quoted_ids for match in ids.UUID.finditer(text)):
                    found.append(key)
        return found

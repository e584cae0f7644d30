"""Removes what we hold on one person, in every feature."""

import asyncio
import time
from collections import Counter
from collections.abc import Sequence
from uuid import UUID

from asyncpg import LockNotAvailableError
from pydantic import BaseModel, Field

from bridge.core import audit
from bridge.core.crypto.encryption import CorruptCiphertextError
from bridge.core.db.database import Connection
from bridge.core.declarations.stores import Ending, Key, SharedContent, Store
from bridge.core.errors import UnavailableError
from bridge.core.formats.ids import new_id
from bridge.core.services import Core
from bridge.core.web.replies import HttpError
from bridge.operations.protection import holds
from bridge.operations.protection.links import Links, batches, indexed_under
from bridge.operations.protection.person import Person

# Few, because each may be a report that has to be rewritten.
_BATCH_ROWS = 25
# A worker may turn a row into another while we pass. New data may also keep coming, for ever.
_MOST_PASSES = 4
# Far less than the second after which Postgres looks for a deadlock.
_LOCK_SECONDS = 0.1

OUT_OF_REACH = (
    "Canvas, the lead providers and WhatsApp themselves, and whatever they send from now on",
    "what consumers of the bus and receivers of webhooks have already been given",
    "messages still on SQS queues or in flight: erase again once the queues have drained",
    "database backups, and the space that Postgres has not yet reused",
    "bodies in which nobody could be recognised, such as malformed requests and free text",
    "leads that have the person's email or phone only among their unused answers",
    "data under the person's other identifiers; reports go by their client and patient_id",
    "opaque ids, such as Canvas's, in metadata, logs and the audit log",
)


class NewErasure(Person):
    dry_run: bool = Field(False, strict=True, description="Count, and remove nothing.")


class Erasure(BaseModel):
    id: UUID = Field(description="The `target_id` of its audit records.")
    dry_run: bool
    removed: dict[str, int] = Field(description="Rows, by kind of data.")
    ended: dict[str, int] = Field(description="Unresolved work that will now never be done.")
    held: dict[str, int] = Field(description="Kept: they also concern someone under a hold.")
    out_of_reach: list[str]


async def erase(core: Core, wanted: NewErasure, actor: str) -> Erasure:
    """Safe to repeat, which also finishes one that was cut short."""
    return await _Eraser(core, wanted, actor).run()


class _Eraser:
    def __init__(self, core: Core, wanted: NewErasure, actor: str) -> None:
        self._core = core
        self._wanted = wanted
        self._actor = actor
        self._id = new_id()
        self._subjects = wanted.subjects(core.hasher)
        self._stores = sorted(core.features.stores, key=lambda store: store.links_others)
        self._links = Links(core, self._subjects)
        self._held_links = holds.HeldLinks(core)
        self._removed = Counter[str]()
        self._ended = Counter[str]()
        self._held: set[tuple[str, Store, Key]] = set()

    async def run(self) -> Erasure:
        dry_run = self._wanted.dry_run
        await self._links.follow()
        await self._refuse_if_held()
        await self._audit("erasure.dry_run" if dry_run else "erasure.start")
        for _ in range(_MOST_PASSES):
            before = self._removed.total()
            await self._pass()
            if dry_run or self._removed.total() == before:
                break
            await self._links.follow()
        if not dry_run:
            await self._audit("erasure.finish", **self._removed)
        return Erasure(
            id=self._id,
            dry_run=dry_run,
            removed={store.kind: self._removed[store.kind] for store in self._stores if store.kind},
            ended=+self._ended,
            held=Counter(kind for kind, _, _ in self._held),
            out_of_reach=OUT_OF_REACH,
        )

    async def _refuse_if_held(self) -> None:
        if found := await holds.on(self._core.database, [*self._subjects, *self._links.contacts]):
            await self._audit("erasure.refused", holds=" ".join(found))
            message = f"this person is under legal hold {', '.join(found)}; nothing was removed"
            raise HttpError(409, "legal_hold", message)

    async def _pass(self) -> None:
        for store in self._stores:
            if store.kind:
                indexed = await indexed_under(self._core, store, self._subjects)
                # The linked rows go first, since it is through the others that they are found.
                linked = sorted(self._links.keys[store].difference(indexed))
                for batch in batches([*linked, *indexed], _BATCH_ROWS):
                    await self._erase_when_free(store, store.kind, batch)

    async def _erase_when_free(self, store: Store, kind: str, keys: Sequence[Key]) -> None:
        """Workers lock these rows in orders of their own, so waiting for one row while holding
        another could deadlock. The batch lets go of all of them instead, and begins again."""
        until = time.monotonic() + self._core.settings.database_timeout_seconds
        while True:
            try:
                return await self._erase(store, kind, keys)
            except UnavailableError as error:
                if not isinstance(error.__cause__, LockNotAvailableError):
                    raise
                if time.monotonic() > until:
                    raise
            await asyncio.sleep(_LOCK_SECONDS)

    async def _erase(self, store: Store, kind: str, keys: Sequence[Key]) -> None:
        held_by_link = (await self._held_links.now()).keys[store]
        shared = store.shared
        query = f"""
            SELECT {store.key}, {holds.IS_HELD}, {shared.rows if shared else "false"}
            FROM {store.name} AS item WHERE {store.key} = ANY ($1) AND {store.has_content}
            ORDER BY {store.key} {"" if self._wanted.dry_run else "FOR UPDATE"}"""
        async with self._core.database.transaction() as connection:
            await connection.execute(f"SET LOCAL lock_timeout = '{_LOCK_SECONDS}s'")
            whole, rewritten = [], 0
            for key, is_held, is_shared in await connection.fetch(query, keys):
                if is_held or key in held_by_link:
                    self._held.add((kind, store, key))
                elif shared and is_shared and await self._take_out(connection, store, shared, key):
                    rewritten += 1
                else:
                    whole.append(key)
            ended = await self._end(connection, store.ending, whole) if store.ending else []
            if not self._wanted.dry_run:
                if store.keep_index:  # With the person, as a linked row may not have named them.
                    await connection.execute(store.keep_index, whole, self._subjects)
                await connection.execute(store.removal, whole)
                if ended and store.ending and store.ending.then:
                    await store.ending.then(self._core, connection, ended)
        self._removed[kind] += len(whole) + rewritten
        self._ended[kind] += len(ended)

    async def _take_out(
        self, connection: Connection, store: Store, shared: SharedContent, key: Key
    ) -> bool:
        """Leaves the other people's entries as they are. False if the content is damaged."""
        if self._wanted.dry_run:
            return True
        (column,), keyring = store.columns, self._core.keyring
        row, context = f"{store.key} = $1", store.context(column, key)
        sealed = await connection.fetchval(f"SELECT {column} FROM {store.name} WHERE {row}", key)
        try:
            content = keyring.decrypt(sealed, context)
        except CorruptCiphertextError:
            return False
        rest, others = shared.without(self._core.hasher, content, self._subjects)
        await connection.execute(
            f"UPDATE {store.name} SET {column} = $2, subjects = $3 WHERE {row}",
            *(key, keyring.encrypt(rest, context), list(others)),
        )
        return True

    async def _end(self, connection: Connection, ending: Ending, keys: Sequence[Key]) -> list[Key]:
        table, rows, assignments, _ = ending
        statement = f"UPDATE {table} AS item SET {assignments} WHERE {rows} RETURNING id"
        if self._wanted.dry_run:
            statement = f"SELECT id FROM {table} AS item WHERE {rows}"
        return [row[0] for row in await connection.fetch(statement, keys)]

    async def _audit(self, action: str, **details: str | int) -> None:
        """The person is named by keyed hashes alone."""
        async with self._core.database.connection() as connection:
            await audit.record(
                connection,
                self._actor,
                action,
                self._id,
                identifiers=" ".join(self._wanted.identifiers),
                subjects=" ".join(self._subjects),
                **details,
            )

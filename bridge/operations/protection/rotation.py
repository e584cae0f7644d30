"""Counts rows by the key that they are under, and moves them to the keyring's first."""

from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Iterator, Sequence
from typing import NamedTuple

from pydantic import BaseModel

from bridge.core import audit
from bridge.core.crypto.encryption import CorruptCiphertextError, UnknownKeyError, key_id_in
from bridge.core.declarations.stores import Key, Store
from bridge.core.services import Core
from bridge.core.telemetry import logs

BATCH_ROWS = 200
_BATCH_BYTES = 4 * 2**20


class KeyUse(BaseModel):
    id: str
    position: int | None  # In the keyring, from 1. None for a key that is not in it.
    rows: int
    tables: dict[str, int]


class Rotation(BaseModel):
    key_id: str
    reencrypted: int = 0
    unreadable: int = 0


class _Sealed(NamedTuple):
    key: Key
    key_ids: set[str]
    size: int


async def status(core: Core) -> list[KeyUse]:
    """The keyring's keys in order, then any other that rows are under."""
    known = core.keyring.key_ids
    uses = defaultdict(Counter[str], {key_id: Counter[str]() for key_id in known})
    for store in core.features.stores:
        async for rows in _walk(core, store):
            for key_id in (key_id for row in rows for key_id in row.key_ids):
                uses[key_id][store.name] += 1
    return [
        KeyUse(id=key_id, position=n if key_id in known else None, rows=use.total(), tables=use)
        for n, (key_id, use) in enumerate(uses.items(), 1)
    ]


async def rotate(core: Core, actor: str) -> Rotation:
    """Safe to interrupt: a second run skips the rows that are already under the first key."""
    result = Rotation(key_id=core.keyring.key_ids[0])
    await _audit(core, actor, "keys.rotate.start", result)
    for store in core.features.stores:
        async for rows in _walk(core, store):
            for keys in _by_size([row for row in rows if row.key_ids - {result.key_id}]):
                # It never waits for one row while it holds another, and so cannot deadlock.
                for busy in await _reencrypt(core, store, keys, "SKIP LOCKED", result):
                    await _reencrypt(core, store, [busy], "", result)
    await _audit(core, actor, "keys.rotate.finish", result)
    return result


async def _walk(core: Core, store: Store) -> AsyncIterator[list[_Sealed]]:
    """Fetches only the head of each ciphertext."""
    key_ids = ", ".join(key_id_in(column) for column in store.columns)
    size = " + ".join(f"coalesce(octet_length({column}), 0)" for column in store.columns)
    position: list[Key] = []
    while rows := await core.database.fetch(
        f"""SELECT {store.key}, ARRAY[{key_ids}], {size} FROM {store.name}
        {f"WHERE {store.key} > $1" if position else ""} ORDER BY {store.key} LIMIT {BATCH_ROWS}""",
        *position,
    ):
        yield [_Sealed(key, set(found) - {None}, length) for key, found, length in rows]
        position = [rows[-1][0]]


def _by_size(rows: list[_Sealed]) -> Iterator[list[Key]]:
    keys: list[Key] = []
    size = 0
    for row in rows:
        if keys and size + row.size > _BATCH_BYTES:
            yield keys
            keys, size = [], 0
        keys.append(row.key)
        size += row.size
    if keys:
        yield keys


async def _reencrypt(
    core: Core, store: Store, keys: Sequence[Key], waiting: str, result: Rotation
) -> set[Key]:
    """Reads each row under its lock, so no change is undone. Returns the keys that it missed."""
    keyring, first = core.keyring, core.keyring.key_ids[0]
    # NULL for what is to stay: the trigger on captures refuses a new ciphertext under the same key.
    stale = ", ".join(f"CASE WHEN {key_id_in(c)} <> $2 THEN {c} END AS {c}" for c in store.columns)
    changes = ", ".join(f"{c} = coalesce(${n}, {c})" for n, c in enumerate(store.columns, 2))

    def renew(key: Key, column: str, sealed: bytes | None) -> bytes | None:
        context = store.context(column, key)
        return sealed and keyring.encrypt(keyring.decrypt(sealed, context), context)

    async with core.database.transaction() as connection:
        rows = await connection.fetch(
            f"""SELECT {store.key}, {stale} FROM {store.name} WHERE {store.key} = ANY ($1)
            FOR NO KEY UPDATE {waiting}""",
            *(keys, first),
        )
        renewed = []
        for row in rows:
            try:
                if any(fresh := [renew(row[0], column, row[column]) for column in store.columns]):
                    renewed.append((row[0], *fresh))
            except (CorruptCiphertextError, UnknownKeyError) as error:
                logs.error("keys.unreadable", error, table=store.name, id=str(row[0]))
                result.unreadable += 1
        await connection.executemany(
            f"UPDATE {store.name} SET {changes} WHERE {store.key} = $1", renewed
        )
    result.reencrypted += len(renewed)
    return set(keys) - {row[0] for row in rows}


async def _audit(core: Core, actor: str, action: str, result: Rotation) -> None:
    async with core.database.connection() as connection:
        counts = result.model_dump(exclude={"key_id"}, exclude_defaults=True)
        await audit.record(connection, actor, action, result.key_id, **counts)

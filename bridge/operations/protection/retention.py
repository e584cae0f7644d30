"""Removes content, and the bookkeeping around it, that is older than its kind's setting."""

from collections import Counter
from collections.abc import AsyncIterator
from datetime import datetime

from pydantic import BaseModel
from pydantic_settings import BaseSettings

from bridge.core import audit
from bridge.core.declarations.stores import BOOKKEEPING, Key, Store
from bridge.core.formats.times import format_time
from bridge.core.services import Core
from bridge.core.telemetry import logs
from bridge.operations.protection import holds

BATCH_ROWS = 200

_CUTOFF = "SELECT now() - make_interval(days => $1)"


class Tally(BaseModel):
    """What became of the rows of one kind that are older than `days`."""

    days: int
    removed: int = 0
    unresolved: int = 0
    held: int = 0


class Retention:
    def __init__(self, core: Core, settings: BaseSettings) -> None:
        self._core = core
        self.days = {name.removesuffix("_days"): days for name, days in settings if days}

    async def run(self, actor: str, *, dry_run: bool = False) -> dict[str, Tally]:
        """Each batch commits by itself, with its own audit record."""
        held, tallies = holds.HeldLinks(self._core), {}
        for kind, days in self.days.items():
            fates = Counter[str]()
            for store, period in self._periods(kind, days):
                ((cutoff,),) = await self._core.database.fetch(_CUTOFF, period)
                async for keys in self._expired(store, cutoff):
                    linked = (await held.now()).keys[store]
                    fates += await self._batch(store, cutoff, keys, linked, actor, dry_run)
            tallies[kind] = Tally(days=days, **fates)
            if fates["removed"] and not dry_run:
                logs.info("retention.removed", kind=kind, **fates)
        return tallies

    def _periods(self, kind: str, days: int) -> list[tuple[Store, int]]:
        features = self._core.features
        if kind != BOOKKEEPING:
            return [(store, days) for store in features.stores if store.kind == kind and store.age]
        # Bookkeeping stays as long as the content that it describes. Taking the longer period
        # keeps each run from reading all the rows that it would only spare.
        return [
            (store, max(days, self.days[store.about]) if store.about else days)
            for store in features.bookkeeping
            if store.about is None or store.about in self.days
        ]

    async def _expired(self, store: Store, cutoff: datetime) -> AsyncIterator[list[Key]]:
        """Oldest first, by position, so that the rows which are spared are passed only once."""
        columns = [store.age, store.key] if store.has_age_column else [store.key]
        order = ", ".join(f"item.{column}" for column in columns)
        places = ", ".join(f"${number}" for number, _ in enumerate(columns, 2))
        position: list[object] = []
        while True:
            after = f"AND ({order}) > ({places})" if position else ""
            rows = await self._core.database.fetch(
                f"""SELECT {order}, {store.age} < $1 AS is_expired FROM {store.name} AS item
                WHERE {store.has_content} {after} ORDER BY {order} LIMIT {BATCH_ROWS}""",
                *(cutoff, *position),
            )
            if not (keys := [row[store.key] for row in rows if row["is_expired"]]):
                return
            yield keys
            *position, _ = rows[-1]

    async def _batch(
        self,
        store: Store,
        cutoff: datetime,
        keys: list[Key],
        held_by_link: set[Key],
        actor: str,
        dry_run: bool,
    ) -> Counter[str]:
        held = holds.IS_HELD if store.kind else "false"
        needed = [rows for name, rows in self._core.features.spared_rows if name == store.name]
        unresolved = " OR ".join([store.unresolved, *needed])
        # A row that is locked is in use. The next run will meet it again.
        query = f"""
            SELECT {store.key}, {held}, {unresolved} FROM {store.name} AS item
            WHERE {store.key} = ANY ($1) AND {store.has_content} AND {store.age} < $2
            {"" if dry_run else "FOR UPDATE SKIP LOCKED"}"""
        async with self._core.database.transaction() as connection:
            fates = {
                key: _fate(is_held or key in held_by_link, is_unresolved)
                for key, is_held, is_unresolved in await connection.fetch(query, keys, cutoff)
            }
            if not dry_run and (due := [key for key, fate in fates.items() if fate == "removed"]):
                if store.keep_index:
                    await connection.execute(store.keep_index, due, [])
                for statement in filter(None, (store.before_expiry, store.removal)):
                    await connection.execute(statement, due)
                await audit.record(
                    *(connection, actor, "retention.remove", store.name),
                    rows=len(due),
                    older_than=format_time(cutoff),
                )
        return Counter(fates.values())


def _fate(is_held: bool, is_unresolved: bool) -> str:
    if is_held:
        return "held"
    return "unresolved" if is_unresolved else "removed"

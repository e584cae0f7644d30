"""Tells a new row from one that was imported before, even if it is now read differently."""

import sqlite3
from enum import Enum, auto
from typing import NamedTuple

from bridge.leads.context import Leads
from bridge.leads.importing.lead_file import Row

PROVIDER = "import"

# Subqueries with a limit, so that each is one index probe. Postgres would plan a scan while the
# tables are small, and keep that plan as the import fills them.
_CLAIMED = """
SELECT claim.dedupe_key FROM unnest($1::uuid[]) AS given (key),
LATERAL (SELECT dedupe_key FROM lead_claims WHERE claim_key = given.key LIMIT 1) AS claim
"""
_EARLIER = """
SELECT given.identity, bool_or(has_lead), bool_or(is_removed), bool_or(is_edit)
FROM unnest($1::uuid[]) AS given (identity), LATERAL (
    SELECT true AS has_lead, content IS NULL AS is_removed,
        (SELECT true FROM lead_submissions WHERE lead_id = leads.id AND is_edit LIMIT 1) AS is_edit
    FROM leads WHERE identity = given.identity
    UNION ALL
    SELECT status <> 'quarantined', status = 'erased', is_edit
    FROM lead_submissions WHERE identity = given.identity AND lead_id IS NULL
    LIMIT 100
) AS found GROUP BY given.identity
"""


class RowVerdict(Enum):
    NEW = auto()
    DUPLICATE = auto()
    CORRECTION = auto()


class EarlierImport(NamedTuple):
    """What became of a row with the same cells."""

    has_lead: bool
    is_removed: bool
    is_corrected: bool


def judge_row(gives_lead: bool, is_repeat: bool, earlier: EarlierImport | None) -> RowVerdict:
    """`is_repeat` says that an earlier row gave the very same lead."""
    if is_repeat or (earlier and (earlier.is_removed or not gives_lead)):
        return RowVerdict.DUPLICATE
    return RowVerdict.CORRECTION if earlier and earlier.has_lead else RowVerdict.NEW


class RepeatFinder:
    """For one run. It writes nothing to Postgres, so a dry run judges as an import does."""

    def __init__(self, leads: Leads, tenant: str) -> None:
        self._leads, self._tenant = leads, tenant
        # A set that spills to a nameless file, so that memory stays flat. It holds keyed hashes.
        self._scratch = sqlite3.connect("")
        self._scratch.execute("CREATE TABLE seen (key TEXT PRIMARY KEY) WITHOUT ROWID")

    def close(self) -> None:
        self._scratch.close()

    async def judge(self, batch: list[Row]) -> list[RowVerdict]:
        """Makes each correction's submission an edit of the lead that it corrects."""
        intake, database = self._leads.intake, self._leads.core.database
        keys = [intake.dedupe_key(self._tenant, PROVIDER, row.submission) for row in batch]
        identities = {
            text: intake.identity_key(self._tenant, PROVIDER, text)
            for row in batch
            for text in (row.submission.identity, row.former_identity)
            if text
        }
        claimed = {row[0].hex for row in await database.fetch(_CLAIMED, keys)}
        rows = await database.fetch(_EARLIER, list(identities.values()))
        found = {row[0].hex: EarlierImport(*map(bool, row[1:])) for row in rows}
        verdicts = []
        for row, key in zip(batch, keys, strict=True):
            is_repeat = key in claimed or not self._is_first(key)
            cells = row.submission.identity
            earlier = found.get(identities[cells]) if cells else None
            if not (is_repeat or earlier) and row.former_identity:
                # The former identity has no date, so all of a person's enquiries can share it.
                # Only the first of them may correct the lead that is stored under it.
                former = found.get(identity := identities[row.former_identity])
                if former and not former.is_corrected and self._is_first(identity):
                    earlier, row.submission.identity = former, row.former_identity
            verdicts.append(judge_row(row.lead is not None, is_repeat, earlier))
            row.submission.is_edit = verdicts[-1] is RowVerdict.CORRECTION
        return verdicts

    def _is_first(self, key: str) -> bool:
        return bool(self._scratch.execute("INSERT OR IGNORE INTO seen VALUES (?)", [key]).rowcount)

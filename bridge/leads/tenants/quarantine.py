"""Reads quarantined submissions again, under their tenant's rules as they are now."""

from collections import Counter
from datetime import UTC, datetime
from uuid import UUID

from pydantic import BaseModel, Field

from bridge.core import audit
from bridge.core.crypto.encryption import CorruptCiphertextError
from bridge.core.db.database import Connection, Row
from bridge.core.telemetry import logs
from bridge.core.web.replies import HttpError
from bridge.core.work import jobs
from bridge.leads.context import Leads
from bridge.leads.model import Rules
from bridge.leads.sealing import FETCH_JOB, open_submission, seal
from bridge.leads.tables import SubmissionStatus
from bridge.leads.tenants.rules import require_rules

# Few enough that a transaction ends well within its deadline, and requests are served meanwhile.
_BATCH = 50

_QUARANTINED = """
SELECT id, received_at, provider, correlation_id, dedupe_key, content FROM lead_submissions
WHERE status = 'quarantined' AND content IS NOT NULL
"""
_ONE = f"{_QUARANTINED} AND id = $1 FOR UPDATE"
_NEXT = f"""
{_QUARANTINED} AND tenant = $1 AND (received_at, id) > ($2, $3)
ORDER BY received_at, id LIMIT {_BATCH} FOR UPDATE
"""

_PARKED_FETCHES = f"""
SELECT jobs.id::text FROM lead_submissions AS submission
JOIN jobs ON target_id = submission.id::text AND kind = '{FETCH_JOB}' AND jobs.status = 'parked'
WHERE submission.status = 'fetching' AND tenant = $1 AND jobs.id > $2
ORDER BY jobs.id LIMIT {_BATCH}
"""


class RerunOutcome(BaseModel):
    queued: int = Field(0, description="Now on their way to becoming leads.")
    fetching: int = Field(0, description="To be fetched from their provider again.")
    quarantined: int = Field(0, description="Still without a usable lead.")


def not_quarantined() -> HttpError:
    return HttpError(409, "not_quarantined", "only a quarantined submission can be re-run")


class Quarantine:
    def __init__(self, leads: Leads) -> None:
        self._leads = leads
        self._database = leads.core.database

    async def rerun(self, submission_id: str, tenant: str, actor: str) -> None:
        rules = await require_rules(self._database, tenant)
        async with self._database.transaction() as connection:
            if (row := await connection.fetchrow(_ONE, submission_id)) is None:
                raise not_quarantined()
            status = await self._read_again(connection, rules, row)
            await audit.record(connection, actor, "lead.rerun", submission_id, outcome=status)
        self._leads.relay.loop.wake()

    async def rerun_all(self, tenant: str, actor: str) -> RerunOutcome:
        """Oldest first. Fetches that were parked, as by an expired token, are tried again too."""
        rules, counts = await require_rules(self._database, tenant), Counter[str]()
        async with self._database.connection() as connection:
            await audit.record(connection, actor, "tenant.rerun", tenant)
        position = (datetime.fromtimestamp(0, UTC), UUID(int=0))
        while True:
            async with self._database.transaction() as connection:
                rows = await connection.fetch(_NEXT, tenant, *position)
                counts.update([await self._read_again(connection, rules, row) for row in rows])
            if not rows:
                break
            position = (rows[-1]["received_at"], rows[-1]["id"])
            self._leads.relay.loop.wake()
        counts[SubmissionStatus.FETCHING] += await self._retry_fetches(tenant)
        return RerunOutcome.model_validate(counts)

    async def _retry_fetches(self, tenant: str) -> int:
        retried, after = 0, str(UUID(int=0))
        while rows := await self._database.fetch(_PARKED_FETCHES, tenant, after):
            async with self._database.transaction() as connection:
                retried += sum([await jobs.retry(connection, row["id"]) for row in rows])
            after = rows[-1]["id"]
        return retried

    async def _read_again(self, connection: Connection, rules: Rules, row: Row) -> SubmissionStatus:
        core, submission_id = self._leads.core, str(row["id"])
        with logs.correlated(row["correlation_id"]):
            try:
                submission = open_submission(core, submission_id, row["content"])
            except CorruptCiphertextError as error:  # One damaged row must not hold up the rest.
                logs.error("lead.unreadable", error, submission_id=submission_id)
                return SubmissionStatus.QUARANTINED
            key = row["dedupe_key"].hex
            sealed = seal(core, rules, row["provider"], submission, submission_id, key)
        await self._leads.intake.reseal(connection, submission_id, sealed)
        if sealed.job:
            await jobs.add(connection, [sealed.job])
        return sealed.status

"""The workflow as Temporal replays it. Histories outlive releases: change it with `patched`."""

from dataclasses import dataclass
from datetime import timedelta

from temporalio import workflow
from temporalio.common import RetryPolicy

_ACTIVITIES = ("dedupe", "enrich", "persist_and_notify")
_TIMEOUT = timedelta(seconds=60)
# No limit here: Postgres counts the attempts, forgives outages, and says when to stop.
_RETRY = RetryPolicy(maximum_interval=timedelta(seconds=10))


@dataclass(frozen=True)
class LeadReference:
    """All that Temporal is told of a lead."""

    submission_id: str
    correlation_id: str | None


@workflow.defn(sandboxed=False)  # The sandbox would import this module anew for every lead.
class LeadIngestWorkflow:
    @workflow.run
    async def run(self, lead: LeadReference) -> None:
        for name in _ACTIVITIES:
            goes_on = await workflow.execute_activity(
                name, lead, start_to_close_timeout=_TIMEOUT, retry_policy=_RETRY
            )
            if not goes_on:
                return

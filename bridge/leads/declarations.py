"""What operators see of leads, and how they are found and removed."""

from collections.abc import Iterator, Sequence
from typing import Any
from uuid import UUID

from bridge.core.aws.topology import Subscription
from bridge.core.crypto.hashing import Hasher
from bridge.core.db.database import Database, Row
from bridge.core.declarations import Declaration
from bridge.core.declarations.queues import ConsumedQueue, Labels
from bridge.core.declarations.status import BacklogQuery, FailureQuery, TrafficQuery
from bridge.core.declarations.stores import NO_CONTENT, Ending, LinkedRows, Store, bookkeeping
from bridge.core.declarations.timeline import Note, TimelineSource, state_of_status
from bridge.core.formats import ids
from bridge.core.publishing.outbox import subjects_of_event
from bridge.core.services import Core
from bridge.core.work.consumer import Message
from bridge.leads import pages
from bridge.leads.sealing import anyone_in, open_submission
from bridge.leads.settings import LeadSettings
from bridge.leads.tables import SubmissionStatus, lead_claims, lead_submissions, leads
from bridge.leads.tenants.rules import find_rules


async def _find_people(core: Core, row: Row, content: bytes) -> list[str]:
    is_quarantined = row["status"] == SubmissionStatus.QUARANTINED
    if not is_quarantined or not (rules := await find_rules(core.database, row["tenant"])):
        return []
    return anyone_in(core, open_submission(core, str(row["id"]), row["content"]), rules.region)


SUBMISSIONS = Store(
    lead_submissions,
    ("content",),
    "leads",
    tombstone=NO_CONTENT,
    ending=Ending(
        "lead_submissions",
        "id = ANY ($1) AND status <> 'stored'",
        "status = 'erased', reason = NULL",
    ),
    links_others=True,
    find_people=_find_people,
)
LEADS = Store(
    leads, ("content",), "leads", age="updated_at", tombstone=NO_CONTENT, links_others=True
)

_LINKED = """
WITH seeds AS (
    SELECT id, lead_id, identity FROM lead_submissions WHERE subjects && $1 OR id = ANY ($2)
), found AS (
    SELECT id, identity, subjects FROM leads
    WHERE subjects && $1 OR id = ANY (ARRAY (SELECT lead_id FROM seeds))
       OR identity = ANY (ARRAY (SELECT identity FROM seeds WHERE lead_id IS NULL))
), submissions AS (
    SELECT id, outbox_id, subjects FROM lead_submissions
    WHERE lead_id = ANY (ARRAY (SELECT id FROM found UNION SELECT lead_id FROM seeds))
       OR lead_id IS NULL
      AND identity = ANY (ARRAY (SELECT identity FROM found UNION SELECT identity FROM seeds))
)
SELECT ARRAY (SELECT id FROM found) AS lead_ids,
       ARRAY (SELECT id FROM submissions) AS submission_ids,
       ARRAY (
           SELECT unnest(subjects) FROM found
           UNION SELECT unnest(subjects) FROM submissions
           UNION SELECT unnest(subjects) FROM outbox_payloads
                 WHERE outbox_id = ANY (ARRAY (SELECT outbox_id FROM submissions))
       ) AS contacts
"""


async def _find_links(
    database: Database, subjects: Sequence[UUID | str], found: LinkedRows
) -> None:
    """A lead's other submissions, which may have given another email or phone."""
    submissions = found.keys[SUBMISSIONS]
    (linked,) = await database.fetch(_LINKED, subjects, list(submissions))
    submissions.update(linked["submission_ids"])
    found.keys[LEADS].update(linked["lead_ids"])
    found.contacts.update(linked["contacts"])
    found.quoted_ids.update(map(str, submissions))


def _label(labels: Labels, message: Message, members: dict[str, Any], hasher: Hasher) -> None:
    labels.event_id = ids.opaque_id(members.get("event_id"))
    if ids.UUID.fullmatch(submission_id := str(members.get("submission_id"))):
        labels.submission_id = submission_id


def _notes_of_submission(row: Row) -> Iterator[Note]:
    what = f"A {row['provider']} submission for {row['tenant']}: {row['status']}"
    yield Note(row["began_at"], "received", state_of_status(row["status"]), what, row["reason"])


_OF_THE_LETTER = "FROM lead_submissions WHERE id = letter.submission_id"
_SUBJECTS_OF_ITS_EVENT = subjects_of_event("lead_submissions.outbox_id")

# The queue is not restored with the database, so these messages may be gone from it.
_QUEUE_AGAIN = """
UPDATE outbox SET status = 'pending', strikes = 0, next_attempt_at = now()
WHERE id = ANY (ARRAY (SELECT outbox_id FROM lead_submissions WHERE status = 'queued'))
  AND status = 'published'
"""
# Ids given out since the backup must not be reused: consumers know them as other people's. Going
# by the clock keeps two restores of one backup from reusing each other's, and still fits 31 bits.
# The clock is in both terms, as an earlier restore may have put the ids ahead of it.
_SKIP_LEAD_IDS = """
SELECT setval('leads_id_seq', greatest(nextval('leads_id_seq') + skip + clock % skip, clock))
FROM (SELECT 10000000, extract(epoch FROM now() - '2020-01-01')::bigint) AS given (skip, clock)
"""

DECLARED = Declaration(
    queues=[
        ConsumedQueue(
            lambda sections: Subscription(sections.of(LeadSettings).leads_queue, None),
            _label,
            is_done=f"SELECT status IN ('stored', 'erased') {_OF_THE_LETTER}",
            subjects=f"(SELECT subjects || {_SUBJECTS_OF_ITS_EVENT} {_OF_THE_LETTER})",
        )
    ],
    stores=[SUBMISSIONS, LEADS],
    bookkeeping=[bookkeeping(lead_claims, "expires_at", among="item.expires_at IS NOT NULL")],
    link_finders=[_find_links],
    after_restore=[_QUEUE_AGAIN, _SKIP_LEAD_IDS],
    backlogs=[
        BacklogQuery(
            "leads",
            "SELECT received_at FROM lead_submissions WHERE status = 'queued' ORDER BY id",
            "Leads are waiting to be stored",
            "Check that the `leads` role runs and can reach its queue, and Temporal if you use it.",
            "/lead-submissions",
            {"status": "queued"},
        ),
    ],
    failures=[
        FailureQuery(
            "submissions_quarantined",
            "lead_submissions WHERE status = 'quarantined'",
            "Form submissions are in quarantine",
            "Read `reason`, correct the tenant's field map, then re-run them.",
            "/lead-submissions",
            {"status": "quarantined"},
        ),
        FailureQuery(
            "submissions_failed",
            "lead_submissions WHERE status = 'failed'",
            "Leads could not be stored",
            "Read `reason`, then retry.",
            "/lead-submissions",
            {"status": "failed"},
            occurrence="attempts",
        ),
    ],
    traffic=[
        TrafficQuery(
            "lead_submissions", "received_at", "true", "status IN ('quarantined', 'failed')"
        )
    ],
    request_sources={
        "leads": ("/v1/webhooks/",),
        "api-key": ("/api/webhooks/", "/api/v1/webhooks/"),
    },
    timeline=[
        TimelineSource(
            "lead_submissions",
            "received_at",
            # `received_at` is read during the commit, so it is later than that commit's outbox row.
            """tenant, provider, status, reason, least(received_at, (
            SELECT created_at FROM outbox WHERE outbox.id = lead_submissions.outbox_id
        )) AS began_at""",
            _notes_of_submission,
            "/lead-submissions",
            links=("id", "outbox_id"),
            names=("event_id", "correlation_id"),
        ),
    ],
    lists=[pages.SUBMISSIONS, pages.TENANTS, pages.API_KEYS],
)

"""Where outgoing webhooks keep personal data, and how it is removed."""

import json
from collections.abc import Collection

from bridge.core.crypto.hashing import Hasher
from bridge.core.declarations.stores import Ending, SharedContent, Store, bookkeeping
from bridge.outbound.engine.tables import (
    webhook_attempts,
    webhook_endpoints,
    webhook_exchanges,
    webhook_payloads,
)
from bridge.outbound.reports.protocol import KIND as REPORT_HOOK
from bridge.outbound.reports.store import subjects_of
from bridge.outbound.reports.tables import facility_reports, replaced_reports


def _without_patient(
    hasher: Hasher, content: bytes, subjects: Collection[str]
) -> tuple[bytes, set[str]]:
    document, others = json.loads(content), set[str]()
    # A delivery's body has a report for each facility.
    for report in document.get("payload", [document]):
        kept = []
        for entry in report["risk_list"]:
            people = subjects_of(
                hasher, report["client"], entry["patient_id"], entry["patient_mrn"]
            )
            if people.isdisjoint(subjects):
                kept.append(entry)
                others |= people
        report.update(risk_list=kept, risk_list_length=len(kept))
    return json.dumps(document, separators=(",", ":"), ensure_ascii=False).encode(), others


_IS_REPORT = f"""(
    SELECT count(*) > 0 FROM webhook_deliveries
    JOIN webhook_endpoints AS endpoint ON endpoint.id = endpoint_id
    WHERE payload_id = item.id AND kind = '{REPORT_HOOK}'
)"""

DELIVERIES = Store(
    webhook_payloads,
    ("body",),
    "deliveries",
    age="(SELECT min(created_at) FROM webhook_deliveries WHERE payload_id = item.id)",
    # A payload stays while a reply to it is under a legal hold, as the reply is deleted with it,
    # and while a delivery can still be sent to a webhook that exists.
    unresolved="""(
        SELECT count(*) > 0 FROM webhook_exchanges WHERE payload_id = item.id
          AND subjects && ARRAY (SELECT unnest(subjects) FROM legal_holds)
    ) OR NOT item.withdrawn AND (
        SELECT count(*) > 0 FROM webhook_deliveries
        WHERE payload_id = item.id AND status IN ('pending', 'failed')
          AND (SELECT deleted_at FROM webhook_endpoints WHERE id = endpoint_id) IS NULL
    )""",
    ending=Ending(
        "webhook_deliveries",
        "payload_id = ANY ($1) AND status IN ('pending', 'failed')",
        "status = 'cancelled', lease_token = NULL, last_error = 'the payload has been erased'",
    ),
    shared=SharedContent(_IS_REPORT, _without_patient),
    copies_of_events="SELECT payload_id FROM webhook_deliveries WHERE event_id = ANY ($1)",
)
# They are deleted with their payload. A report's payload outlives the erasure of one of its
# patients, so they are also erased by themselves.
EXCHANGES = Store(
    webhook_exchanges,
    ("content",),
    "responses",
    copies_of_events=f"""
        SELECT id FROM webhook_exchanges WHERE payload_id IN ({DELIVERIES.copies_of_events})""",
)
REPORTS = Store(
    facility_reports,
    ("content",),
    "reports",
    age="updated_at",
    # Its day may not be over in New York.
    unresolved="item.report_date >= current_date - 1",
    shared=SharedContent("true", _without_patient),
)
REPLACED_REPORTS = Store(
    replaced_reports,
    ("content",),
    "reports",
    age="replaced_at",
    shared=REPORTS.shared,
    moved_from=facility_reports,
)

ENDPOINTS = Store(webhook_endpoints, ("target",), None)
ATTEMPTS = bookkeeping(
    webhook_attempts,
    "item.finished_at",  # It has no index by time, but its ids are in that order.
    spared="""(
        SELECT count(*) > 0 FROM webhook_payloads
        WHERE id = (SELECT payload_id FROM webhook_deliveries WHERE id = item.delivery_id)
    )""",
    about="deliveries",
)

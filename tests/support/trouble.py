"""Rows in the states that need a person, and some that only look as if they did."""

ONE_OF_EACH = """
INSERT INTO canvas_sync_attempts (
    id, idempotency_key, internal_event_name, lease_key, event_ids, status, resolution
)
SELECT gen_random_uuid(), key, 'patient.archived', key, '{}', status, resolution FROM (
    VALUES ('a', 'failed', NULL), ('b', 'abandoned', 'attempts_exhausted'),
           ('c', 'abandoned', 'superseded')
) AS attempt (key, status, resolution);

INSERT INTO outbox (id, source, detail_type, awaits_receipt, status)
VALUES (gen_random_uuid(), 'canvas', 'canvas.task.created', false, 'parked');

INSERT INTO jobs (id, kind, status) VALUES (gen_random_uuid(), 'canvas.hydration', 'parked');

INSERT INTO dead_letters (id, queue, message_id, reason, status)
SELECT gen_random_uuid(), 'a-dlq', status, 'unreadable', status
FROM unnest(ARRAY['open', 'resolved']) AS status;

INSERT INTO lead_submissions (id, tenant, provider, dedupe_key, identity, is_follow_up, status)
SELECT gen_random_uuid(), 'acme', 'generic', gen_random_uuid(), gen_random_uuid(), false, status
FROM unnest(ARRAY['quarantined', 'failed', 'stored']) AS status;

INSERT INTO webhook_endpoints (id, kind, name, enabled)
VALUES (gen_random_uuid(), 'event', 'a hook', true);

INSERT INTO webhook_deliveries (id, endpoint_id, event_id, event_type, payload_id, status)
SELECT gen_random_uuid(), id, status, 'a.b', gen_random_uuid(), status
FROM webhook_endpoints, unnest(ARRAY['failed', 'delivered']) AS status;

INSERT INTO webhook_payloads (id, body)
SELECT payload_id, 'x' FROM webhook_deliveries WHERE status = 'failed';

INSERT INTO report_days (id, hook_id, report_date, deadline_at, deadline)
SELECT gen_random_uuid(), gen_random_uuid(), current_date - days, current_date - days, 'missed'
FROM unnest(ARRAY[1, 9]) AS days;
"""

_OUTBOX_ROWS = """
INSERT INTO outbox (id, created_at, source, detail_type, awaits_receipt, status)
SELECT gen_random_uuid(), now() - make_interval(mins => $3), 'canvas', 'a.b', false, $2
FROM generate_series(1, $1)
"""


async def add_outbox_rows(sql, count, status, minutes_ago=0):
    await sql.execute(_OUTBOX_ROWS, count, status, minutes_ago)

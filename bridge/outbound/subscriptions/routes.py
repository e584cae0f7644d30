"""Creating, changing and testing event webhooks, and rotating their secrets."""

from datetime import timedelta

from starlette.requests import Request

from bridge.core.crypto.standard_webhooks import new_secret
from bridge.core.formats.ids import new_id
from bridge.core.formats.times import utc_now
from bridge.core.web.api import SUPERADMIN
from bridge.outbound.context import Outbound
from bridge.outbound.engine import endpoints
from bridge.outbound.fields import SAVE_ERRORS, read_fields
from bridge.outbound.management import Management
from bridge.outbound.subscriptions.kind import KIND_NAME, event_kind
from bridge.outbound.subscriptions.models import (
    CreatedEventWebhook,
    EventWebhook,
    EventWebhookChanges,
    EventWebhookPayload,
    EventWebhookTest,
    NewEventWebhook,
    RotatedEventWebhook,
    SecretRotation,
)
from bridge.outbound.subscriptions.tables import event_webhooks

hooks = Management(KIND_NAME, event_webhooks, EventWebhook, filters=["full_event"])
api = hooks.api

TEST_EVENT = "webhook.test"

_CREATE = "INSERT INTO event_webhooks (id, event_types, full_event) VALUES ($1, $2, $3)"

_CHANGE = """
UPDATE event_webhooks
SET event_types = coalesce($2, event_types), full_event = coalesce($3, full_event)
WHERE id = $1 RETURNING full_event
"""


@api.json(
    "POST", "/event-webhooks", SUPERADMIN, body=NewEventWebhook, status=201, errors=SAVE_ERRORS
)
async def create_event_webhook(request: Request, outbound: Outbound) -> CreatedEventWebhook:
    """Subscribe a URL to types of event."""
    new, hook_id = await read_fields(request, NewEventWebhook), new_id()
    await outbound.sender.check(new.url)
    target = endpoints.EndpointTarget(url=new.url, secret=new_secret())
    keyring = outbound.core.keyring
    async with outbound.core.database.transaction() as connection:
        await endpoints.create(connection, keyring, hook_id, KIND_NAME, new.name, target)
        await connection.execute(_CREATE, hook_id, new.event_types, new.full_event)
        await hooks.audit(connection, request, "create", hook_id, full_event=new.full_event)
    hook = await hooks.get(outbound, hook_id)
    return CreatedEventWebhook(**dict(hook), secret=target.secret)


@api.json("PATCH", "/event-webhooks/{id}", SUPERADMIN, body=EventWebhookChanges, errors=SAVE_ERRORS)
async def change_event_webhook(request: Request, outbound: Outbound) -> EventWebhook:
    """Change an event webhook.

    Deliveries that are waiting keep their bodies, and go to the new URL.
    """
    changes, keyring = await read_fields(request, EventWebhookChanges), outbound.core.keyring
    if changes.url:
        await outbound.sender.check(changes.url)
    async with outbound.core.database.transaction() as connection:
        hook = await hooks.lock(connection, keyring, request.path_params["id"])
        target = hook.target.model_copy(update={"url": changes.url or hook.target.url})
        await endpoints.change(connection, keyring, hook.id, changes.name or hook.name, target)
        full = await connection.fetchval(_CHANGE, hook.id, changes.event_types, changes.full_event)
        fields = ",".join(changes.model_dump(exclude_none=True))
        await hooks.audit(connection, request, "change", hook.id, fields=fields, full_event=full)
    return await hooks.get(outbound, hook.id)


@api.json(
    "POST",
    "/event-webhooks/{id}/rotate",
    SUPERADMIN,
    body=SecretRotation,
    errors={422: "The overlap is out of range."},
)
async def rotate_event_webhook(request: Request, outbound: Outbound) -> RotatedEventWebhook:
    """Make a new secret. Until the overlap ends, deliveries are signed with the old one too."""
    overlap = (await read_fields(request, SecretRotation)).overlap_seconds
    keyring = outbound.core.keyring
    async with outbound.core.database.transaction() as connection:
        hook = await hooks.lock(connection, keyring, request.path_params["id"])
        secret, ends = new_secret(), utc_now() + timedelta(seconds=overlap)
        target = endpoints.EndpointTarget(
            url=hook.target.url,
            secret=secret,
            # Dropped if there is no overlap, or a machine whose clock is behind would sign with it.
            previous_secret=hook.target.secret if overlap else None,
            previous_until=ends,
        )
        await endpoints.change(connection, keyring, hook.id, hook.name, target)
        await hooks.audit(connection, request, "rotate", hook.id, overlap_seconds=overlap)
    shown = dict(await hooks.get(outbound, hook.id))
    return RotatedEventWebhook(**shown, secret=secret, previous_secret_expires_at=ends)


@api.json("POST", "/event-webhooks/{id}/test", SUPERADMIN)
async def send_test_event(request: Request, outbound: Outbound) -> EventWebhookTest:
    """Send one signed `webhook.test` event now, and answer with what the receiver said.

    A disabled webhook is sent it too. It is never retried, and changes nothing.
    """
    core, now = outbound.core, utc_now()
    async with core.database.transaction() as connection:
        hook = await hooks.lock(connection, core.keyring, request.path_params["id"])
        await hooks.audit(connection, request, "test", hook.id)
    kind = event_kind(core.settings.retry_first_seconds)
    body = EventWebhookPayload(type=TEST_EVENT, timestamp=now, data={}).model_dump_json().encode()
    headers = kind.headers(new_id(), body, hook.target.secrets_at(now), now)
    exchange = await outbound.sender.send(hook.target.url, headers, body)
    return EventWebhookTest(
        status="delivered" if exchange.status and kind.succeeds(exchange.status) else "failed",
        result=str(exchange),
        response_status=exchange.status,
        response_body=exchange.reply,
        duration_ms=exchange.duration_ms,
    )

"""Each tenant's URLs, which its providers call."""

from collections.abc import Awaitable, Callable
from typing import Any, Literal
from uuid import UUID

from pydantic import BaseModel, RootModel
from starlette.requests import ClientDisconnect, Request
from starlette.responses import PlainTextResponse, Response

from bridge.core.formats import ids
from bridge.core.telemetry import logs
from bridge.core.web.api import OPEN, Api
from bridge.core.web.middleware import as_http_error
from bridge.core.web.replies import HttpError, json_response, not_found
from bridge.leads.providers import PROVIDERS
from bridge.leads.providers.provider import Provider
from bridge.leads.tenants.directory import Tenant
from bridge.leads.tenants.receiver import MAX_BODY_BYTES, TenantReceiver

PATH = "/v1/webhooks/{tenant}/{provider}"

api = Api[TenantReceiver]("Lead webhooks")


class LeadBody(RootModel[dict[str, Any] | list[Any]]):
    """In the provider's own shape, or a URL-encoded form. Jotform may send multipart instead."""


class LeadsAccepted(BaseModel):
    ok: Literal[True]
    correlation_id: UUID


def _parameters(place: str, **described: str) -> list[dict[str, object]]:
    return [
        {"name": name, "in": place, "description": text, "schema": {"type": "string"}}
        for name, text in described.items()
    ]


@api.endpoint(
    "POST",
    PATH,
    roles=OPEN,
    body=LeadBody,
    returns=LeadsAccepted,
    status=sorted({provider.accepted_status for provider in PROVIDERS.values()}),
    errors={
        400: "The request is not valid HTTP. A body that cannot be read is quarantined instead.",
        401: "The token is missing or wrong, or the signature's timestamp is stale.",
        403: "The signature is wrong, the address is not allowed, or the tenant is unknown or off.",
        404: "There is no such provider.",
        408: "The body arrived too slowly.",
        413: f"The body is larger than {MAX_BODY_BYTES} bytes.",
        415: "The body is not JSON or a URL-encoded form, nor multipart from Jotform.",
        429: "The tenant is over its limit. See `Retry-After`.",
    },
    parameters=_parameters(
        "header",
        **{
            "X-Rover-Timestamp": "Unix time in milliseconds.",
            "X-Rover-Signature": "Hex HMAC-SHA256 of the timestamp, a dot and the body.",
            "X-Provider-Event-Id": "Requests with the same id within seven days count as one.",
        },
    ),
)
async def receive_lead_webhook(request: Request, receiver: TenantReceiver) -> Response:
    """Take in a provider's form submissions.

    It needs a signature, ours or the provider's, or else the tenant's token: as a Bearer header,
    or as `token` in the query or the body. Duplicates and bodies without a usable lead are
    accepted too. Meta gets 200.
    """

    async def receive(tenant: Tenant, provider: Provider) -> Response:
        await receiver.receive(request, tenant, provider)
        text = f'{{"ok":true,"correlation_id":"{logs.correlation_id.get()}"}}'
        return json_response(text, provider.accepted_status)

    return await _serve(request, receiver, receive)


@api.endpoint(
    "GET",
    PATH,
    roles=OPEN,
    returns=str,
    errors={
        403: "The verify token is wrong, the address is not allowed, or the tenant is unknown.",
        404: "There is no such provider.",
        405: "This provider has no handshake.",
    },
    parameters=_parameters(
        "query",
        **{
            "hub.mode": "Always `subscribe`.",
            "hub.verify_token": "As `bridge tenant add` printed it.",
            "hub.challenge": "The text to send back.",
        },
    ),
)
async def confirm_lead_webhook(request: Request, receiver: TenantReceiver) -> Response:
    """Answer Meta's handshake with its challenge."""

    async def confirm(tenant: Tenant, provider: Provider) -> Response:
        if not provider.has_handshake:
            raise HttpError(405, "method_not_allowed", "send a POST", {"Allow": "POST"})
        query = request.query_params
        await receiver.shake_hands(tenant, provider, query.get("hub.verify_token", ""))
        if query.get("hub.mode") != "subscribe" or not query.get("hub.challenge"):
            raise HttpError(400, "invalid_query", "send hub.mode=subscribe and a hub.challenge")
        return PlainTextResponse(query["hub.challenge"])

    return await _serve(request, receiver, confirm)


async def _serve(
    request: Request,
    receiver: TenantReceiver,
    answer: Callable[[Tenant, Provider], Awaitable[Response]],
) -> Response:
    """Gives every reply a correlation id, and logs a refusal under names that we know."""
    # The reply's id must be a UUID, and a sender's own X-Correlation-Id may not be one.
    current = logs.correlation_id.get() or ""
    correlation_id = current if ids.UUID.fullmatch(current) else ids.new_id()
    provider, tenant = PROVIDERS.get(request.path_params["provider"]), None
    with logs.correlated(correlation_id):
        try:
            if provider is None:
                raise not_found(f"provider; there are {', '.join(PROVIDERS)}")
            tenant = await receiver.admit(request, provider)
            response = await answer(tenant, provider)
        except ClientDisconnect:
            raise
        except Exception as error:
            refusal = as_http_error(error)
            logs.warning(
                "lead_webhook.refused",
                tenant=tenant and tenant.slug,
                provider=provider and provider.name,
                status=refusal.status,
                reason=refusal.code,
            )
            response = refusal.response()
    response.raw_headers.append((b"x-rover-correlation-id", correlation_id.encode()))
    return response

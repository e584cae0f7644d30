"""How event webhooks are signed and retried: by the Standard Webhooks convention."""

import base64
import hmac
from datetime import datetime
from secrets import token_bytes

from bridge.core.retry import RetryPolicy
from bridge.outbound.engine.kind import Kind

KIND_NAME = "event"

_SECRET_PREFIX = "whsec_"
# From the default first delay, these outlast a receiver that is down for a weekend.
_LONGEST_DELAY_SECONDS = 4 * 3600
_ATTEMPTS = 22


def event_kind(first_retry_seconds: float) -> Kind:
    return Kind(
        KIND_NAME,
        _headers,
        succeeds=lambda status: 200 <= status < 300,
        retry=RetryPolicy(first_retry_seconds, _LONGEST_DELAY_SECONDS, _ATTEMPTS),
        obeys_receiver=True,
    )


def new_secret() -> str:
    return _SECRET_PREFIX + base64.b64encode(token_bytes(32)).decode()


def _headers(event_id: str, body: bytes, secrets: list[str], now: datetime) -> dict[str, str]:
    timestamp = str(int(now.timestamp()))
    signed = f"{event_id}.{timestamp}.".encode() + body
    return {
        "webhook-id": event_id,
        "webhook-timestamp": timestamp,
        "webhook-signature": " ".join(_signature(secret, signed) for secret in secrets),
    }


def _signature(secret: str, signed: bytes) -> str:
    key = base64.b64decode(secret.removeprefix(_SECRET_PREFIX))
    return "v1," + base64.b64encode(hmac.digest(key, signed, "sha256")).decode()

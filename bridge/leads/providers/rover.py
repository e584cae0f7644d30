"""Our own signature, which any sender that can compute an HMAC may use with any provider."""

from bridge.leads.providers.provider import Inbound, Signature
from bridge.leads.providers.signatures import encode, hex_hmac, is_fresh, judge

_HEADER = "x-rover-signature"


def is_signed(inbound: Inbound) -> bool:
    return bool(inbound.headers.get(_HEADER))


def verify(inbound: Inbound, secret: str) -> Signature:
    if not is_signed(inbound):
        return Signature.ABSENT
    timestamp = inbound.headers.get("x-rover-timestamp", "")
    if not is_fresh(inbound, timestamp, ticks_per_second=1000):
        return Signature.STALE
    expected = hex_hmac(encode(secret), encode(f"{timestamp}.") + inbound.body)
    return judge(expected, inbound.headers[_HEADER].lower().removeprefix("sha256="))

"""What signature schemes have in common."""

import hmac
import re
from base64 import b64encode

from bridge.leads.providers.provider import Inbound, Signature

MAX_SKEW_SECONDS = 300

_TIMESTAMP = re.compile(r"[0-9]{1,16}")


def encode(text: str) -> bytes:
    """Never fails, whatever a stranger put in a header."""
    return text.encode(errors="backslashreplace")


def hex_hmac(key: bytes, message: bytes) -> str:
    return hmac.digest(key, message, "sha256").hex()


def base64_hmac(key: bytes, message: bytes) -> str:
    return b64encode(hmac.digest(key, message, "sha256")).decode()


def judge(expected: str, *given: str) -> Signature:
    for one in given:
        if hmac.compare_digest(encode(expected), encode(one)):
            return Signature.VALID
    return Signature.WRONG


def is_fresh(inbound: Inbound, timestamp: str, ticks_per_second: int) -> bool:
    if not _TIMESTAMP.fullmatch(timestamp):
        return False
    skew = int(timestamp) / ticks_per_second - inbound.received_at.timestamp()
    return abs(skew) <= MAX_SKEW_SECONDS

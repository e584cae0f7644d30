"""`X-Canvas-Signature`: the hex HMAC-SHA256 of the raw body."""

import hmac
import re
from collections.abc import Iterable

_HEADER = re.compile(r"(?:sha256=)?([0-9a-f]{64})", re.IGNORECASE | re.ASCII)


class SignatureChecker:
    """Accepts any of several secrets, so that one can be replaced without a gap."""

    def __init__(self, secrets: Iterable[str]) -> None:
        self._keyed = [hmac.new(secret.encode(), digestmod="sha256") for secret in secrets]

    def is_valid(self, body: bytes, header: str | None) -> bool:
        match = _HEADER.fullmatch((header or "").strip(" \t"))
        if match is None:
            return False
        given = bytes.fromhex(match[1])
        for keyed in self._keyed:
            state = keyed.copy()
            state.update(body)
            if hmac.compare_digest(state.digest(), given):
                return True
        return False

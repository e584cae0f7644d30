"""Keyed hashes: they find equal values without showing them, and outlive key rotation."""

import re
from collections.abc import Iterable
from functools import lru_cache
from hashlib import blake2b

_LETTERS_AT_ONCE = 2**16
_PURPOSES_KEPT = 256
_NOT_A_DIGIT = re.compile(r"[^0-9]")


class Hasher:
    """128-bit keyed BLAKE2b, as 32 hex digits. Postgres keeps that compactly as a `uuid`."""

    def __init__(self, key: bytes) -> None:
        self._keyed = blake2b(key=key, digest_size=16)
        self._begun = lru_cache(_PURPOSES_KEPT)(self._begin)

    def digest(self, purpose: str, value: bytes | str) -> str:
        """Equal values hash alike only within one `purpose`."""
        state = self._begun(purpose).copy()
        state.update(value if isinstance(value, bytes) else value.encode(errors="surrogatepass"))
        return state.hexdigest()

    def digest_of_pieces(self, purpose: str, pieces: Iterable[str]) -> str:
        """The `digest` of the text that they make together, without a copy of it."""
        state = self._begun(purpose).copy()
        for piece in pieces:
            for start in range(0, len(piece), _LETTERS_AT_ONCE):
                state.update(piece[start : start + _LETTERS_AT_ONCE].encode(errors="surrogatepass"))
        return state.hexdigest()

    def patient(self, canvas_patient_id: str) -> str:
        return self.digest("patient", canvas_patient_id)

    def report_patient(self, client_and_id: str) -> str:
        """`CLIENT/PATIENT_ID`: a report's ids are small numbers, which every client reuses."""
        return self.digest("report patient", client_and_id)

    def email(self, address: str) -> str:
        return self.digest("email", address.strip().casefold())

    def phone(self, number: str) -> str:
        """Canvas keeps US numbers without their country code; they must match their E.164 form."""
        digits = _NOT_A_DIGIT.sub("", number)
        national = len(digits) == 10 and "+" not in number
        return self.digest("phone", "1" + digits if national else digits)

    def _begin(self, purpose: str) -> blake2b:
        state = self._keyed.copy()
        state.update(purpose.encode() + b"\0")
        return state

"""The plugin's variables. A mistake in them is logged, never raised, and never quoted."""

import re
from typing import NamedTuple

from logger import log

from .events import NAMES

_HTTPS_URL = re.compile(r"https://[^\s/?#@]+(/[^\s?#]*)?", re.IGNORECASE)
_WEBHOOK_PATH = "/webhooks/canvas"


class Config(NamedTuple):
    webhook_url: str
    secret: str
    events: set[str]
    has_typo: bool


def read_config(variables: dict[str, str | None]) -> Config | None:
    """None if nothing can be sent."""
    url = _text(variables, "BRIDGE_URL").rstrip("/").removesuffix(_WEBHOOK_PATH)
    if not _HTTPS_URL.fullmatch(url):
        log.error("Nothing is sent: set BRIDGE_URL to the bridge's address, as https://HOST")
        return None
    secret = _text(variables, "WEBHOOK_SECRET")
    if not secret:
        log.error("Nothing is sent: set WEBHOOK_SECRET to one of the bridge's webhook secrets")
        return None

    entries = [entry.strip() for entry in _text(variables, "EVENTS").split(",") if entry.strip()]
    matches = [_names_matching(entry) for entry in entries or ["*"]]
    for position, names in enumerate(matches, start=1):
        if not names:
            known = ", ".join(sorted(set(NAMES.values())))
            log.error(f"Entry {position} of EVENTS matches no event. The events are: {known}")
    events = {name for names in matches for name in names}
    return Config(url + _WEBHOOK_PATH, secret, events, has_typo=not all(matches))


def _text(variables: dict[str, str | None], name: str) -> str:
    return (variables.get(name) or "").strip()


def _names_matching(entry: str) -> set[str]:
    # The sandbox has no fnmatch.
    pattern = ".*".join(re.escape(piece) for piece in re.split(r"\*+", entry))
    return {name for name in NAMES.values() if re.fullmatch(pattern, name, re.IGNORECASE)}

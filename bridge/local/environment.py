"""The variables of a local stack, and which of the user's own may change them."""

import hashlib
import json
import re
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from bridge.canvas.writes.general.types import WRITABLE_TYPES
from bridge.core.crypto.encryption import generate_key
from bridge.local.dev_files import OUR_PREFIXES
from bridge.local.files import write_private
from bridge.local.ports import LOOPBACK
from bridge.local.process import LocalStackError

EVENT_BUS = "canvas-bridge"

# Short enough that recovery can be watched.
TUNING = {
    "BRIDGE_LEASE_SECONDS": "5",
    "BRIDGE_QUEUE_VISIBILITY_SECONDS": "5",
    "BRIDGE_RETRY_FIRST_SECONDS": "1",
    "BRIDGE_RETRY_MAX_SECONDS": "8",
    "BRIDGE_MAX_ATTEMPTS": "8",
    "BRIDGE_OPERATOR": "developer",
    "BRIDGE_RECEIPT_TIMEOUT_SECONDS": "15",
    "BRIDGE_CANVAS_REQUESTS_PER_SECOND": "500",
}
# A real Canvas would be flooded at that rate, and its writes cut short by that lease.
_FOR_THE_SIMULATOR = {"BRIDGE_CANVAS_REQUESTS_PER_SECOND", "BRIDGE_LEASE_SECONDS"}

# Says which values a stack chose. A shell that has sourced `env.sh` hands them to the next
# `bridge dev`, which would take the old simulator's address for a Canvas of the user's own.
_DEFAULTS_VARIABLE = "BRIDGE_DEV_DEFAULTS"
_CANVAS_ADDRESSES = {"BRIDGE_CANVAS_FHIR_URL", "BRIDGE_CANVAS_TOKEN_URL"}
# These could point the stack at real data, or make its own unreadable.
_FIXED = re.compile(
    r"AWS_.*|BRIDGE_(DATABASE_URL|DATABASE_PGBOUNCER|ENCRYPTION_KEYS.*|HASH_KEY|JWT_SECRET|OIDC_.*"
    r"|EVENT_BUS|.*_QUEUE|PUBLIC_URL|CANVAS_WEBHOOK_SECRETS|DEV_.*)"
)


@dataclass(frozen=True)
class UserEnvironment:
    """What the user has exported, sorted by what becomes of it."""

    unrelated: dict[str, str]
    overrides: dict[str, str]
    ignored: list[str]

    @classmethod
    def sort(cls, exported: Mapping[str, str]) -> "UserEnvironment":
        # Settings are read without regard to case, so `bridge_database_url` counts too.
        ours = {n: v for n, v in exported.items() if n.upper().startswith(OUR_PREFIXES)}
        unrelated = {name: value for name, value in exported.items() if name not in ours}
        defaults = ours.pop(_DEFAULTS_VARIABLE, "").split(",")
        ours = {name: value for name, value in ours.items() if _digest(name, value) not in defaults}
        overrides = {
            name: value
            for name, value in ours.items()
            if value and name.isupper() and not _FIXED.fullmatch(name)
        }
        return cls(
            unrelated=unrelated,
            overrides=overrides,
            ignored=sorted(name for name in ours.keys() - overrides.keys() if ours[name]),
        )

    def ignoring(self, name: str) -> "UserEnvironment":
        if name not in self.overrides:
            return self
        overrides = {other: value for other, value in self.overrides.items() if other != name}
        return replace(self, overrides=overrides, ignored=sorted([*self.ignored, name]))

    def record_of_defaults(self, variables: Mapping[str, str]) -> dict[str, str]:
        digests = [_digest(*each) for each in variables.items() if each[0] not in self.overrides]
        return {_DEFAULTS_VARIABLE: ",".join(digests)}

    @property
    def uses_simulator(self) -> bool:
        return _CANVAS_ADDRESSES.isdisjoint(self.overrides)

    @property
    def settings(self) -> dict[str, str]:
        """A Canvas of the user's own is treated as in production, with general writes closed."""
        if self.uses_simulator:
            defaults = TUNING | {"BRIDGE_CANVAS_WRITABLE_TYPES": ",".join(WRITABLE_TYPES)}
        else:
            defaults = {name: TUNING[name] for name in TUNING.keys() - _FOR_THE_SIMULATOR}
        return defaults | self.overrides

    @property
    def proxy_exemption(self) -> dict[str, str]:
        """Keeps loopback calls away from a proxy that the user has set for everything else."""
        listed = self.unrelated.get("no_proxy") or self.unrelated.get("NO_PROXY") or LOOPBACK
        if listed != "*" and LOOPBACK not in listed.split(","):
            listed += f",{LOOPBACK}"
        return {"no_proxy": listed, "NO_PROXY": listed}


def _digest(name: str, value: str) -> str:
    return hashlib.sha256(f"{name}={value}".encode(errors="replace")).hexdigest()[:8]


def load_secrets(path: Path) -> dict[str, str]:
    """Random for each data directory, and kept in it: its data opens under no other keys."""
    fresh = {
        "BRIDGE_ENCRYPTION_KEYS": generate_key(),
        "BRIDGE_HASH_KEY": generate_key(),
        "BRIDGE_JWT_SECRET": secrets.token_hex(32),
        "BRIDGE_CANVAS_WEBHOOK_SECRETS": secrets.token_hex(32),
        "WHATSAPP_INGEST_TOKEN": secrets.token_hex(32),
        "BRIDGE_CANVAS_CLIENT_ID": "local",
        "BRIDGE_CANVAS_CLIENT_SECRET": secrets.token_hex(32),
    }
    try:
        kept = json.loads(path.read_bytes()) if path.exists() else {}
    except ValueError:
        kept = None
    if not isinstance(kept, dict) or not all(isinstance(value, str) for value in kept.values()):
        raise LocalStackError(f"{path} is damaged; restore it, or remove {path.parent} to reset")
    if fresh.keys() - kept.keys():
        write_private(path, json.dumps(fresh | kept, indent=2))
    return fresh | kept

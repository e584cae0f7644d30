"""Canvas's part of `bridge doctor`."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

from bridge.canvas.client import CanvasClient
from bridge.canvas.errors import CanvasAuthError, CanvasNotFoundError
from bridge.canvas.monitoring import canary, heartbeat
from bridge.canvas.reconciliation.searches import SEARCHES
from bridge.canvas.settings import CanvasSettings
from bridge.canvas.sync.handlers import HANDLERS
from bridge.canvas.transport import Transport
from bridge.core.checks import Check, CheckFailedError
from bridge.core.database import Database
from bridge.core.encryption import Keyring, UnknownKeyError
from bridge.core.errors import ConfigurationError
from bridge.core.hashing import Hasher
from bridge.core.roles import ProcessRole
from bridge.core.settings import CoreSettings
from bridge.core.storage_checks import NEEDS_DATABASE, RESTORE_KEY

# Reading this patient tries firewall, token and scope, and can return no data.
_NOBODY = "0" * 32

# The oldest too: once the service runs with a wrong key, all that is new matches it.
_CAPTURES = " UNION ALL ".join(
    f"""(SELECT id::text, raw_body, body_hash FROM canvas_webhook_events
         WHERE raw_body IS NOT NULL AND erased_at IS NULL ORDER BY received_at {order} LIMIT 3)"""
    for order in ("DESC", "ASC")
)


def key_checks(database: Database, keyring: Keyring, hasher: Hasher) -> list[Check]:
    return [Check("hash key", partial(_hash_key, database, keyring, hasher), NEEDS_DATABASE)]


def api_checks(transport: Transport, settings: CanvasSettings) -> list[Check]:
    if settings.missing_for([ProcessRole.SYNC]):
        raise ConfigurationError("there are no credentials for Canvas")
    canvas = CanvasClient(transport)
    reach = (
        "Check BRIDGE_CANVAS_FHIR_URL, BRIDGE_CANVAS_TOKEN_URL and the client's credentials, "
        "and that Canvas is up and admits this machine's address."
    )
    return [
        Check("Canvas credentials", partial(_credentials, canvas), reach),
        Check("Canvas capabilities", partial(_capabilities, canvas), reach),
    ]


def heartbeat_checks(database: Database, settings: CanvasSettings) -> list[Check]:
    return [Check("heartbeat", partial(_heartbeat, database, settings), NEEDS_DATABASE)]


def canary_checks(database: Database, core: CoreSettings, settings: CanvasSettings) -> list[Check]:
    return [Check("canary", partial(_canary, database, core, settings), NEEDS_DATABASE)]


async def _hash_key(database: Database, keyring: Keyring, hasher: Hasher) -> str:
    """A capture holds both a body and its keyed hash, so the one can prove the other."""
    rows = await database.fetch(_CAPTURES)
    for capture_id, sealed, stored_hash in rows:
        try:
            body = keyring.decrypt(sealed, f"canvas_webhook_events.raw_body:{capture_id}")
        except UnknownKeyError as error:
            problem = f"capture {capture_id} does not open: {error}"
            raise CheckFailedError(problem, RESTORE_KEY) from None
        if hasher.digest("canvas webhook body", body) != stored_hash:
            raise CheckFailedError(
                f"capture {capture_id} was hashed under another key",
                "Put the first BRIDGE_HASH_KEY back: duplicates and people are found by it.",
            )
    return "matches the oldest and the newest captures" if rows else "no capture is stored yet"


async def _credentials(canvas: CanvasClient) -> str:
    try:
        with suppress(CanvasNotFoundError):
            await canvas.read("Patient", _NOBODY)
    except CanvasAuthError as error:
        raise CheckFailedError(
            str(error),
            "Check BRIDGE_CANVAS_CLIENT_ID, BRIDGE_CANVAS_CLIENT_SECRET and "
            "BRIDGE_CANVAS_TOKEN_URL, the application's scopes, and Canvas's IP allow-list.",
        ) from None
    return "a token was granted and accepted"


async def _capabilities(canvas: CanvasClient) -> str:
    offered = await canvas.capabilities()
    lacking = [
        f"{user} needs {resource_type} {interaction}"
        for user, resource_type, interaction in _needs()
        if interaction not in offered.get(resource_type, ())
    ]
    if lacking:
        remedy = "Check BRIDGE_CANVAS_FHIR_URL, or ask Canvas to offer these on your instance."
        raise CheckFailedError("; ".join(lacking), remedy)
    return "/metadata offers all that is needed"


def _needs() -> Iterator[tuple[str, str, str]]:
    for name, handler in HANDLERS.items():
        for resource_type, interactions in handler.needs.items():
            yield from ((name, resource_type, each) for each in sorted(interactions))
    yield from (("reconciliation", resource_type, "search-type") for resource_type in SEARCHES)


async def _heartbeat(database: Database, settings: CanvasSettings) -> str:
    status = await heartbeat.heartbeat_status(database, settings)
    if status.age_seconds is None:
        raise CheckFailedError("none has ever come", heartbeat.REMEDY)
    found = f"the last came {status.age_seconds:.0f} s ago"
    if status.state != "ok":
        raise CheckFailedError(found, heartbeat.REMEDY)
    return found


async def _canary(database: Database, core: CoreSettings, settings: CanvasSettings) -> str:
    status = await canary.canary_status(database, core, settings)
    found = "none has come through yet"
    if status.age_seconds is not None:
        found = f"the last came through {status.age_seconds:.0f} s ago"
    match status.state:
        case "off":
            return "turned off by BRIDGE_CANVAS_CANARY_SECONDS"
        case "waiting":
            return "the first is on its way"
        case "not_sent":
            remedy = "Run `bridge serve` with the `maintenance` role."
            raise CheckFailedError(f"none is being sent; {found}", remedy)
        case "missing":
            raise CheckFailedError(f"one is overdue; {found}", canary.REMEDY)
    return found

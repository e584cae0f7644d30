"""One worker at a time on a Canvas resource, and one transaction at a time on its ledger rows."""

from typing import NamedTuple

from bridge.core.database import Connection
from bridge.core.ids import new_id

_LOCK = "SELECT pg_advisory_xact_lock(hashtextextended('canvas-sync ' || $1, 0))"

_SECONDS_LEFT = """
SELECT extract(epoch FROM expires_at - clock_timestamp())::float8
FROM canvas_resource_leases WHERE lease_key = $1 AND expires_at > clock_timestamp()
"""

_REVOKE = "DELETE FROM canvas_resource_leases WHERE lease_key = $1"

_TAKE = """
INSERT INTO canvas_resource_leases (lease_key, token, expires_at)
VALUES ($1, $2, clock_timestamp() + make_interval(secs => $3))
"""

_RENEW = """
UPDATE canvas_resource_leases SET expires_at = clock_timestamp() + make_interval(secs => $3)
WHERE lease_key = $1 AND token = $2 RETURNING true
"""

_RELEASE = "DELETE FROM canvas_resource_leases WHERE lease_key = $1 AND token = $2 RETURNING true"


class Lease(NamedTuple):
    key: str
    token: str  # Never reused, so a worker that was replaced can tell.


async def lock(connection: Connection, lease_key: str) -> None:
    """Held until the transaction ends. Everything else here, and in the ledger, needs it."""
    await connection.execute(_LOCK, lease_key)


async def seconds_left(connection: Connection, lease_key: str) -> float | None:
    """None if nobody holds the resource."""
    seconds: float | None = await connection.fetchval(_SECONDS_LEFT, lease_key)
    return seconds


async def revoke(connection: Connection, lease_key: str) -> None:
    """Until an expired lease is revoked, its holder can still renew it."""
    await connection.execute(_REVOKE, lease_key)


async def take(connection: Connection, lease_key: str, seconds: float) -> Lease:
    lease = Lease(lease_key, new_id())
    await connection.execute(_TAKE, *lease, seconds)
    return lease


async def renew(connection: Connection, lease: Lease, seconds: float) -> bool:
    """False if the lease has passed to someone else."""
    return bool(await connection.fetchval(_RENEW, *lease, seconds))


async def release(connection: Connection, lease: Lease) -> bool:
    """False if the lease has passed to someone else."""
    return bool(await connection.fetchval(_RELEASE, *lease))

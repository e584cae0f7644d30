"""The lists, the timeline and the overview over HTTP, with few captures against many."""

import asyncio
import time
from datetime import timedelta
from functools import partial

import click
import httpx
from pydantic import SecretStr

from benchmarks.growth import FEW, compare
from benchmarks.history import DAYS, fill, row_id
from benchmarks.rig import Rig, rig
from bridge.core.config.roles import Role
from bridge.core.config.settings import AuthSettings
from bridge.core.formats.times import utc_now
from bridge.core.web.auth import mint_token
from bridge.core.web.paging import cursor_at
from bridge.local.ports import LOOPBACK

_CORRELATION = f"correlation_id={row_id(9, 200)}"

# Each list is also read with no filter, and from a cursor deep in the table.
_FILTERS = {
    "/canvas-webhook-events": [
        *("outcome=dispatched", "outcome=duplicate", "outcome=malformed", "outcome=oversize"),
        *("signature_valid=false", "resource_type=Task", "resource_type=Consent"),
        *("canvas_event_name=Consent.created", "resource_id=r-50", _CORRELATION),
        *(f"dispatched_outbox_id={row_id(2, 200)}", f"duplicate_of={row_id(1, 200)}"),
    ],
    "/outbox": [
        *("status=published", "status=parked", "status=pending", "source=bridge"),
        *("detail_type=canvas.task.created", "detail_type=patient.archived", _CORRELATION),
    ],
    "/jobs": ["status=done", "status=parked", "target_id=r-50", _CORRELATION],
    "/canvas-sync-attempts": [
        *("status=succeeded", "status=failed", "target_resource_id=p-200", _CORRELATION)
    ],
    "/lead-submissions": ["status=quarantined", "status=queued", "tenant=small", _CORRELATION],
    "/leads": ["tenant=large", "tenant=small"],
    "/webhook-deliveries": [
        *("status=failed", "status=pending", f"endpoint_id={row_id(7, 1)}", "resource_id=r-50"),
        _CORRELATION,
    ],
    "/audit-events": ["actor=operator", "action=outbox.retry", _CORRELATION],
    "/canvas-validations": ["result=invalid"],
    "/dead-letters": ["status=open"],
}


def requests() -> dict[str, str]:
    """By label."""
    searches = ("r-50", "p-200", "e-200", row_id(2, 200), row_id(9, 200), "unknown")
    urls = {url: url for url in ("/overview", *(f"/timeline?id={each}" for each in searches))}
    long_ago = utc_now() - timedelta(days=DAYS * 0.4)
    for path, filters in _FILTERS.items():
        cursor = cursor_at(long_ago, 0 if path == "/leads" else row_id(0, 0))
        urls |= {path: path, f"{path}?cursor=(deep)": f"{path}?cursor={cursor}"}
        urls |= {f"{path}?{each}": f"{path}?{each}" for each in filters}
    return urls


def serve(stand: Rig, name: str, captures: int) -> httpx.Client:
    stand = stand.another_database(name)
    asyncio.run(fill(stand.url, captures))
    port = stand.serve("bridge", "serve", "--role", "api")
    auth = AuthSettings(jwt_secret=SecretStr(stand.environment["BRIDGE_JWT_SECRET"]))
    token = mint_token(auth, "benchmark", Role.SUPERADMIN, timedelta(hours=1))
    headers = {"Authorization": f"Bearer {token}"}
    return httpx.Client(base_url=f"http://{LOOPBACK}:{port}", headers=headers, trust_env=False)


def milliseconds(client: httpx.Client, url: str) -> float:
    started = time.perf_counter()
    client.get(url).raise_for_status()
    return (time.perf_counter() - started) * 1000


@click.command(help=__doc__)
@click.option("--captures", default=1_000_000, show_default=True, type=click.IntRange(min=FEW))
@click.option("--rounds", default=15, show_default=True, type=click.IntRange(min=1))
def main(captures: int, rounds: int) -> None:
    with rig() as stand, serve(stand, "few", FEW) as few, serve(stand, "many", captures) as many:
        print(f"{FEW:>10,} {captures:>10,}  ratio  (median ms)")
        compare(requests(), partial(milliseconds, few), partial(milliseconds, many), rounds)


if __name__ == "__main__":
    main()

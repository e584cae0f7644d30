"""The overview, timelines and bulk actions. Nothing here holds patient data."""

from uuid import UUID

from starlette.requests import Request

from bridge.core.formats import ids
from bridge.core.services import Core
from bridge.core.web.api import STAFF, SUPERADMIN, Api
from bridge.core.web.paging import MAX_LIMIT
from bridge.core.web.replies import HttpError
from bridge.core.web.requests import read_model
from bridge.operations import bulk_actions
from bridge.operations.bulk_actions import BulkAction, BulkOutcome
from bridge.operations.overview import closures
from bridge.operations.overview.closures import ClosedCount, NewClosure, Troubles
from bridge.operations.overview.models import Banners, Overview
from bridge.operations.overview.overview import overview
from bridge.operations.timeline import Timeline, timeline

_MAX_BODY_BYTES = 8 * 2**10

api = Api[Core]("Operations")


@api.json("GET", "/overview", STAFF)
async def get_overview(request: Request, core: Core) -> Overview:
    """Show what needs a person, the backlogs, and the last 24 hours."""
    return await overview(core)


@api.json(
    "GET",
    "/attention",
    STAFF,
    errors={400: "`path` or `ids` is missing or wrong."},
    parameters=[
        {"name": name, "in": "query", "required": True, "schema": {"type": "string"}}
        for name in ("path", "ids")
    ],
)
async def get_attention(request: Request, core: Core) -> Troubles:
    """Show which of a list's rows, by their comma-separated ids, need a person or are closed."""
    path, given = request.query_params.get("path"), request.query_params.get("ids", "").split(",")
    if not path or len(given) > MAX_LIMIT or not all(map(ids.UUID.fullmatch, given)):
        raise HttpError(400, "invalid_query", f"give `path`, and up to {MAX_LIMIT} UUIDs as `ids`")
    return Troubles(items=await closures.troubles(core, path, list(map(UUID, given))))


@api.json(
    "POST",
    "/closures",
    SUPERADMIN,
    body=NewClosure,
    errors={409: "No such row waits for a person.", 422: "A field is missing or wrong."},
)
async def close_trouble(request: Request, core: Core) -> ClosedCount:
    """Close, with a reason, what needs a person and will not be mended."""
    wanted = await read_model(request, NewClosure, _MAX_BODY_BYTES)
    return ClosedCount(closed=await closures.close(core, request.scope["user"], wanted))


@api.json("GET", "/banners", STAFF)
async def get_banners(request: Request, core: Core) -> Banners:
    """Show what everyone at work must know, such as that writes are paused."""
    return Banners(items=[text for banner in core.features.banners if (text := await banner(core))])


@api.json(
    "GET",
    "/timeline",
    STAFF,
    errors={400: "`id` is missing, or is not of the form of an id."},
    parameters=[{"name": "id", "in": "query", "required": True, "schema": {"type": "string"}}],
)
async def get_timeline(request: Request, core: Core) -> Timeline:
    """Show what happened to the events that a resource, event, row or correlation id names."""
    given = request.query_params.getlist("id")
    if len(given) != 1 or not (wanted := ids.opaque_id(given[0].strip())):
        cause = "give one id, of up to 128 letters, digits, dots, hyphens and underscores"
        raise HttpError(400, "invalid_query", cause)
    return await timeline(core, wanted)


@api.json(
    "POST",
    "/bulk-actions",
    SUPERADMIN,
    body=BulkAction,
    errors={400: "The list does not take these filters.", 422: "A field is missing or wrong."},
)
async def run_bulk_action(request: Request, core: Core) -> BulkOutcome:
    """Count the rows of a filtered list that its action applies to, or apply it to them."""
    action = await read_model(request, BulkAction, _MAX_BODY_BYTES)
    return await bulk_actions.run(core, request.scope["user"], action)

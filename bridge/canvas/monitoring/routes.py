"""The admin API over the heartbeat, the canary and reconciliation."""

from typing import NamedTuple

from pydantic import BaseModel
from starlette.requests import Request
from starlette.responses import Response

from bridge.canvas.monitoring.canary import CanaryStatus, canary_status
from bridge.canvas.monitoring.heartbeat import HeartbeatStatus, heartbeat_status
from bridge.canvas.reconciliation.status import ReconciliationStatus, reconciliation_status
from bridge.canvas.settings import CanvasSettings
from bridge.core.services import Core
from bridge.core.web.api import STAFF, Api
from bridge.core.web.replies import reply


class Monitoring(NamedTuple):
    core: Core
    settings: CanvasSettings


api = Api[Monitoring]("Canvas monitoring")


class CanvasStatus(BaseModel):
    """Whether the ways from Canvas and to it are open."""

    heartbeat: HeartbeatStatus
    canary: CanaryStatus
    reconciliation: ReconciliationStatus


@api.endpoint("GET", "/canvas-status", roles=STAFF, returns=CanvasStatus)
async def get_canvas_status(request: Request, monitoring: Monitoring) -> Response:
    """Show the state of the plugin's heartbeat, the bus's canary and reconciliation."""
    core, settings = monitoring
    heartbeat = await heartbeat_status(core.database, settings)
    canary = await canary_status(core.database, core.settings, settings)
    reconciliation = await reconciliation_status(core.database, settings)
    return reply(CanvasStatus(heartbeat=heartbeat, canary=canary, reconciliation=reconciliation))

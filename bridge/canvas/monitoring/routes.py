"""The admin API over the heartbeat and the canary."""

from typing import NamedTuple

from pydantic import BaseModel
from starlette.requests import Request
from starlette.responses import Response

from bridge.canvas.monitoring.canary import CanaryStatus, canary_status
from bridge.canvas.monitoring.heartbeat import HeartbeatStatus, heartbeat_status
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


@api.endpoint("GET", "/canvas-status", roles=STAFF, returns=CanvasStatus)
async def get_canvas_status(request: Request, monitoring: Monitoring) -> Response:
    """Show the state of the plugin's heartbeat and of the bus's canary."""
    core, settings = monitoring
    heartbeat = await heartbeat_status(core.database, settings)
    canary = await canary_status(core.database, core.settings, settings)
    return reply(CanvasStatus(heartbeat=heartbeat, canary=canary))

"""Everything that Canvas adds to the service."""

from typing import Any

from bridge.canvas.client import CanvasClient
from bridge.canvas.ingress import routes as ingress_routes
from bridge.canvas.ingress.contracts import CanvasEventEnvelope, CanvasWebhook
from bridge.canvas.ingress.envelope import SOURCE
from bridge.canvas.ingress.service import Ingress
from bridge.canvas.settings import CanvasSettings
from bridge.canvas.sync import routes as sync_routes
from bridge.canvas.sync.handlers import HANDLERS
from bridge.canvas.sync.worker import CanvasSyncWorker
from bridge.canvas.transport import Transport
from bridge.core.asyncapi import EventContract
from bridge.core.roles import ProcessRole
from bridge.core.services import Core, Feature
from bridge.core.topology import Subscription
from bridge.core.web.api import Api

APIS: list[Api[Any]] = [ingress_routes.api, sync_routes.api]
SCHEMAS = {"canvas-webhook": CanvasWebhook}
EVENTS = [
    EventContract("canvas-event", "canvas.{resource}.{action}", CanvasEventEnvelope, SOURCE),
    *(EventContract(name, name, handler.detail) for name, handler in HANDLERS.items()),
]


def subscriptions(settings: CanvasSettings) -> list[Subscription]:
    pattern = {"source": [{"anything-but": [SOURCE]}], "detail-type": sorted(HANDLERS)}
    return [Subscription(settings.sync_queue, pattern)]


def build(core: Core, settings: CanvasSettings) -> Feature:
    ingress = Ingress(core, settings)
    # A call must be over while its lease still holds.
    transport = Transport(settings, call_seconds=min(0.6 * core.settings.lease_seconds, 30))
    worker = CanvasSyncWorker(core, settings, CanvasClient(transport))
    for name, handler in HANDLERS.items():
        core.emitter.expect(name, handler.detail)
    egress = sync_routes.Egress(core.database, settings, worker)
    return Feature(
        routes=[
            *ingress_routes.api.routes(ingress, core.authenticator),
            *sync_routes.api.routes(egress, core.authenticator),
        ],
        loops={
            ProcessRole.SYNC: [worker.consumer.loop, worker.loop],
            ProcessRole.MAINTENANCE: [ingress.sweeper.loop],
        },
        closers=[transport.close],
    )

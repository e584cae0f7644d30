"""Everything that operations add to the service."""

from functools import partial

from bridge.core.config.roles import ProcessRole
from bridge.core.declarations import Declaration
from bridge.core.services import Core, Feature
from bridge.core.work.loops import Loop
from bridge.operations import routes
from bridge.operations.dead_letters import declarations as dead_letters
from bridge.operations.dead_letters import routes as letter_routes
from bridge.operations.dead_letters.actions import DeadLetterActions
from bridge.operations.dead_letters.collector import Collector
from bridge.operations.dead_letters.origins import origins
from bridge.operations.dead_letters.resolution import resolve
from bridge.operations.metrics import routes as metrics_routes
from bridge.operations.metrics.gauges import Gauges, log_snapshot
from bridge.operations.metrics.requests import PROBES
from bridge.operations.overview.history import keep_history
from bridge.operations.overview.overview import snapshot
from bridge.operations.protection import routes as protection_routes
from bridge.operations.protection.retention import Retention

# The wait starts when a run ends, and is checked every 5 s. With 60, some minutes would be skipped.
_SNAPSHOT_SECONDS = 54


def build(core: Core) -> list[Feature]:
    queues, gauges = list(origins(core)), Gauges(partial(snapshot, core))
    retention = Retention(core, core.sections.of(core.features.retention_settings))
    loops = [
        # Under heavy traffic, counting takes about 3% of one connection's time.
        core.schedule("history", partial(keep_history, core), 5, rest_factor=30),
        core.schedule("status snapshot", partial(log_snapshot, core), _SNAPSHOT_SECONDS),
        *(Collector(core, origin).consumer.loop for origin in queues),
        Loop("dead letters", partial(resolve, core), 5),
    ]
    if retention.days:
        loops.append(core.schedule("retention", partial(retention.run, "retention"), 3600))
    served = [
        *routes.api.routes(core, core.authenticator),
        *letter_routes.api.routes(DeadLetterActions(core, queues), core.authenticator),
        *protection_routes.api.routes(core, core.authenticator),
        *metrics_routes.api.routes(gauges, core.authenticator),
    ]
    return [Feature(served, {ProcessRole.MAINTENANCE: loops}, [gauges.close])]


FEATURE = dead_letters.DECLARED + Declaration(
    builders=[build],
    apis=[routes.api, protection_routes.api, metrics_routes.api],
    request_sources={"probe": PROBES},
)

from bridge.console.settings import ConsoleSettings
from bridge.core.services import Core, Feature
from bridge.core.web.local import LocalApi


def build(core: Core, settings: ConsoleSettings, api: LocalApi) -> Feature:
    return Feature()

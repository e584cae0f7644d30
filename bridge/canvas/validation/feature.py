from typing import Any

from bridge.canvas.client import CanvasClient
from bridge.canvas.settings import CanvasSettings
from bridge.core.services import Core, Feature
from bridge.core.web.api import Api

APIS: list[Api[Any]] = []


def build(core: Core, settings: CanvasSettings, canvas: CanvasClient) -> Feature:
    return Feature(routes=[])

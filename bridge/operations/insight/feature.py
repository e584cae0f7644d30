from typing import Any

from bridge.core.services import Feature
from bridge.core.web.api import Api
from bridge.operations.parts import Operations

APIS: list[Api[Any]] = []


def build(operations: Operations) -> Feature:
    return Feature()

from typing import Any

from pydantic import BaseModel

from bridge.core.services import Feature
from bridge.core.web.api import Api
from bridge.outbound.parts import Outbound

APIS: list[Api[Any]] = []
SCHEMAS: dict[str, type[BaseModel]] = {}


def build(outbound: Outbound) -> Feature:
    return Feature()

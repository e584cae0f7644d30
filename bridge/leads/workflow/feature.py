from typing import Any

from bridge.core.services import Feature
from bridge.core.web.api import Api
from bridge.leads.parts import Leads

APIS: list[Api[Any]] = []


def build(leads: Leads) -> Feature:
    return Feature()

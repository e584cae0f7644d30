from typing import Any

from bridge.core.services import Feature
from bridge.core.web.api import Api
from bridge.leads.parts import Leads
from bridge.leads.tenants import rules  # noqa: F401 (declares the tables)

APIS: list[Api[Any]] = []


def build(leads: Leads) -> Feature:
    return Feature()

"""Reads every feature's settings from the environment, and reports all that is wrong at once."""

from collections.abc import Collection
from dataclasses import dataclass

from bridge.canvas.settings import CanvasSettings
from bridge.core.loading import settings_error, try_section
from bridge.core.roles import ProcessRole
from bridge.core.settings import CoreSettings
from bridge.leads.settings import LeadSettings


@dataclass(frozen=True)
class Settings:
    core: CoreSettings
    canvas: CanvasSettings
    leads: LeadSettings


def load(roles: Collection[ProcessRole]) -> Settings:
    """Raises ConfigurationError, naming each variable that those roles cannot start with."""
    problems: list[str] = []
    core = try_section(CoreSettings, problems)
    canvas = try_section(CanvasSettings, problems)
    leads = try_section(LeadSettings, problems)
    if canvas:
        problems += [f"{name} is not set" for name in canvas.missing_for(roles)]
    if problems or not (core and canvas and leads):
        raise settings_error(problems)
    return Settings(core, canvas, leads)

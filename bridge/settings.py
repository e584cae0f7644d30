"""Reads every feature's settings from the environment, and reports all that is wrong at once."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import TypeVar

from pydantic import ValidationError
from pydantic_settings import BaseSettings

from bridge.canvas.settings import CanvasSettings
from bridge.core.errors import ConfigurationError
from bridge.core.roles import ProcessRole
from bridge.core.settings import CoreSettings

Section = TypeVar("Section", bound=BaseSettings)


@dataclass(frozen=True)
class Settings:
    core: CoreSettings
    canvas: CanvasSettings


def load(roles: Collection[ProcessRole]) -> Settings:
    """Raises ConfigurationError, naming each variable that those roles cannot start with."""
    problems: list[str] = []
    core = _try_section(CoreSettings, problems)
    canvas = _try_section(CanvasSettings, problems)
    if canvas:
        problems += [f"{name} is not set" for name in canvas.missing_for(roles)]
    if problems or not (core and canvas):
        raise _error(problems)
    return Settings(core, canvas)


def load_section(section: type[Section]) -> Section:
    """For a command that needs only some of the settings."""
    problems: list[str] = []
    loaded = _try_section(section, problems)
    if loaded is None:
        raise _error(problems)
    return loaded


def _try_section(section: type[Section], problems: list[str]) -> Section | None:
    try:
        return section()
    except ValidationError as error:
        for finding in error.errors():
            name = f"{section.model_config['env_prefix']}{finding['loc'][0]}".upper()
            cause = finding["msg"].removeprefix("Value error, ")
            problems.append(
                f"{name} is not set" if finding["type"] == "missing" else f"{name}: {cause}"
            )
        return None


def _error(problems: list[str]) -> ConfigurationError:
    return ConfigurationError("\n  ".join(["the settings are not usable:", *problems]))

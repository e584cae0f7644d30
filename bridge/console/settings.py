"""The console's settings. None is required."""

from pydantic_settings import BaseSettings

from bridge.core.settings import from_environment


class ConsoleSettings(BaseSettings):
    model_config = from_environment("BRIDGE_CONSOLE_")

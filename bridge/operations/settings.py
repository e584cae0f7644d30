"""The settings of operations. None is required."""

from pydantic_settings import BaseSettings

from bridge.core.settings import from_environment


class RetentionSettings(BaseSettings):
    model_config = from_environment("BRIDGE_RETENTION_")

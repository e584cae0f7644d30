"""The settings of outgoing webhooks. None is required."""

from datetime import time

from pydantic import FilePath, SecretStr
from pydantic_settings import BaseSettings

from bridge.core.settings import CommaList, Count, Network, Seconds, from_environment


class OutboundSettings(BaseSettings):
    model_config = from_environment("BRIDGE_")

    outbound_allow_cidrs: CommaList[Network] = []
    outbound_ca_file: FilePath | None = None
    outbound_timeout_seconds: Seconds = 15
    outbound_endpoint_concurrency: Count = 8
    outbound_queue: str = "canvas-bridge-outbound"

    report_cutoff: time = time(6, 30)

    smtp_url: SecretStr | None = None
    mail_from: str = "canvas-bridge@localhost"
    admin_emails: CommaList[str] = []

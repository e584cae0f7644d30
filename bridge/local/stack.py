"""The bridge's surroundings: Postgres, AWS, Canvas and mail, started and provisioned."""

import asyncio
import os
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

import asyncpg

from bridge import app
from bridge.core.aws import Aws
from bridge.core.aws.topology import provision
from bridge.core.config.loading import load_section
from bridge.core.config.roles import Role
from bridge.core.config.settings import CoreSettings
from bridge.core.db.migrate import migrate
from bridge.core.web.auth import mint_token
from bridge.local import screen
from bridge.local.aws import AwsEmulator
from bridge.local.canvas import SAMPLE_PATIENT_ID, CanvasSimulator, sample_patient
from bridge.local.demo import SUBSCRIBER
from bridge.local.dev_files import DATA_DIR_VARIABLE, StackDescription
from bridge.local.environment import EVENT_BUS, UserEnvironment, load_secrets
from bridge.local.mailbox import Mailbox
from bridge.local.ports import LOOPBACK, KeptPorts
from bridge.local.postgres import EmbeddedPostgres
from bridge.local.temporal import ADDRESS_VARIABLE, TemporalServer

_TOKEN_LIFETIME = timedelta(days=30)


@dataclass(frozen=True)
class Stack:
    description: StackDescription
    postgres: EmbeddedPostgres
    emulator: AwsEmulator
    canvas: CanvasSimulator
    aws: Aws
    temporal: TemporalServer | None


@asynccontextmanager
async def run_stack(
    url: str, data_dir: Path, user: UserEnvironment, with_temporal: bool
) -> AsyncIterator[Stack]:
    """Makes the stack's variables this process's own, as settings and AWS clients read them there.

    The servers start and stop without yielding to the loop, so that a cancellation can never
    fall between starting one and noting that it must be stopped.
    """
    chosen = load_secrets(data_dir / "secrets.json") | user.settings
    ports = KeptPorts(data_dir / "ports.json")
    async with AsyncExitStack() as running:
        postgres = running.enter_context(
            EmbeddedPostgres(data_dir / "postgres", ports.take("postgres"))
        )
        await asyncio.sleep(0)
        emulator = running.enter_context(AwsEmulator(data_dir / "aws", ports.take("aws")))
        temporal = None
        if with_temporal:
            await asyncio.sleep(0)
            temporal = running.enter_context(
                TemporalServer(data_dir / "temporal", ports.take("temporal"))
            )
            chosen[ADDRESS_VARIABLE] = temporal.address
        canvas = await running.enter_async_context(
            _simulator(url, data_dir, chosen, ports.take("canvas"))
        )
        mailbox = await running.enter_async_context(Mailbox(data_dir / "mail", ports.take("mail")))

        variables = {
            "BRIDGE_DATABASE_URL": postgres.url,
            "BRIDGE_PUBLIC_URL": url,
            "BRIDGE_EVENT_BUS": EVENT_BUS,
            "BRIDGE_CANVAS_FHIR_URL": canvas.url,
            "BRIDGE_CANVAS_TOKEN_URL": canvas.token_url,
            "BRIDGE_SMTP_URL": mailbox.url,
            "BRIDGE_ADMIN_EMAILS": "admin@example.com",
            **chosen,
            DATA_DIR_VARIABLE: str(data_dir),
            **emulator.environment,
            **user.proxy_exemption,
        }
        variables |= user.record_of_defaults(variables)
        os.environ.clear()
        os.environ.update(user.unrelated | variables)
        settings = load_section(CoreSettings)

        await migrate(postgres.url)
        screen.step("Postgres", f"{LOOPBACK}:{postgres.port}, {await _contents(postgres.url)}")
        for directory in postgres.opened_directories:
            if not directory.is_relative_to(data_dir):
                screen.note(f"Postgres cannot run as root, so {directory} was given mode o+x")

        aws = Aws()
        running.push_async_callback(aws.close)
        await provision(aws, settings, [*app.subscriptions(), SUBSCRIBER])
        screen.step("AWS", f"{emulator.url}, emulated, with the bus, rules and queues")

        if temporal:
            screen.step("Temporal", f"{temporal.address}, which runs the lead workflow")

        canvas_url = variables["BRIDGE_CANVAS_FHIR_URL"]
        if user.uses_simulator:
            canvas.start_heartbeats()
            screen.step("Canvas", f"{canvas_url}, simulated, with one fictional patient")
        else:
            screen.step("Canvas", "at the address that you exported")

        if variables["BRIDGE_SMTP_URL"] == mailbox.url:
            screen.step("Mail", f"{mailbox.url}, kept in {mailbox.directory}")

        tokens = {r.value: mint_token(settings, f"dev-{r}", r, _TOKEN_LIFETIME) for r in Role}
        description = StackDescription(
            url=url,
            # A browser sends a fragment to no server, so the token stays out of every log.
            console_url=f"{url}/console/sign-in#token={tokens[Role.SUPERADMIN]}",
            database_url=postgres.url,
            aws_endpoint=emulator.url,
            event_bus=EVENT_BUS,
            canvas_url=canvas_url,
            simulator_url=canvas.url,
            canvas_webhook_secret=_webhook_secret(chosen),
            mailbox=str(mailbox.directory),
            tokens=tokens,
            env=variables,
        )
        yield Stack(description, postgres, emulator, canvas, aws, temporal)


def _simulator(url: str, data_dir: Path, variables: dict[str, str], port: int) -> CanvasSimulator:
    canvas = CanvasSimulator(
        variables["BRIDGE_CANVAS_CLIENT_ID"],
        variables["BRIDGE_CANVAS_CLIENT_SECRET"],
        webhook_url=f"{url}/webhooks/canvas",
        webhook_secret=_webhook_secret(variables),
        state_file=data_dir / "canvas.json",
        port=port,
    )
    canvas.events = ["*"]
    if canvas.store.find("Patient", SAMPLE_PATIENT_ID) is None:
        canvas.add(sample_patient(id=SAMPLE_PATIENT_ID))
    return canvas


def _webhook_secret(variables: dict[str, str]) -> str:
    return variables["BRIDGE_CANVAS_WEBHOOK_SECRETS"].partition(",")[0]


async def _contents(database_url: str) -> str:
    connection = await asyncpg.connect(database_url)
    try:
        webhooks = await connection.fetchval("SELECT count(*) FROM canvas_webhook_events")
    finally:
        await connection.close()
    return f"migrated, found earlier data (webhooks: {webhooks})" if webhooks else "migrated"

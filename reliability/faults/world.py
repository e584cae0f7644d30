"""Starts everything that a run needs, on loopback, and stops it again."""

import asyncio
import os
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from pathlib import Path
from random import Random

from bridge.core.db.migrate import migrate
from bridge.local.aws import AwsEmulator
from bridge.local.canvas.api import TOKEN_PATH
from bridge.local.environment import UserEnvironment, load_secrets
from bridge.local.ports import LOOPBACK, is_free
from bridge.local.postgres import EmbeddedPostgres
from reliability.checker.procedures import Procedures
from reliability.checker.records import Journal
from reliability.faults.aws import Aws
from reliability.faults.clinic import Clinic
from reliability.faults.fleet import NAMES, Build, Process
from reliability.faults.receivers import Receivers
from reliability.faults.serving import serving
from reliability.faults.settings import KEYRING_SECRET, ON_THE_RELEASE, SUBSCRIPTIONS, TUNING
from reliability.faults.traps import Point, Traps
from reliability.faults.wire import Wire

_RELEASES_SCHEMA = "0020"


class World:
    receivers_url: str
    build: Build

    def __init__(self, directory: Path, seed: int) -> None:
        self.directory = directory
        self.journal = Journal(subscriptions=SUBSCRIPTIONS)
        self.procedures = Procedures()
        self.traps = Traps()
        # Faults overlap freely, but each role keeps one process that can take over.
        self.turns: dict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        # Each is set from the start if the run has no such procedure.
        self.is_upgraded, self.is_restored = asyncio.Event(), asyncio.Event()
        self.is_traffic_held = False
        self.commands_running: list[float] = []  # When each began.
        self.secrets = load_secrets(directory / "secrets.json")
        self.postgres = EmbeddedPostgres(directory / "postgres", _port_to_keep())
        subscribed = {name for names in SUBSCRIPTIONS.values() for name in names}
        self.aws = Aws(self.traps, Random(f"{seed} aws"), subscribed)
        self.clinic = Clinic(self.journal, self.traps, Random(f"{seed} clinic"))
        self.clinic.canvas.client_id = self.secrets["BRIDGE_CANVAS_CLIENT_ID"]
        self.clinic.canvas.client_secret = self.secrets["BRIDGE_CANVAS_CLIENT_SECRET"]
        self.receivers = Receivers(self.traps, directory / "ca.pem")
        self.processes: dict[str, Process] = {}
        self.api_urls: dict[str, str] = {}
        # By the point that a reply passes on it, and the process at one of its ends.
        self.wires: dict[tuple[Point, str], Wire] = {}
        self._operators_log = directory / "operator.log"
        self._running = AsyncExitStack()

    @property
    def logs(self) -> list[Path]:
        others = [self._operators_log, self.postgres.data_dir / "postgres.log"]
        return [*(process.log for process in self.processes.values()), *others]

    @asynccontextmanager
    async def running(self, build: Build, release: Build | None = None) -> AsyncIterator[None]:
        """With a `release`, it is that which runs until an operator upgrades it."""
        self.build = build
        # The release believes a stale read after its own write, and leaves the wrong state.
        self.clinic.has_stale_reads = release is None
        async with self._running as running:
            running.enter_context(self.postgres)
            self._operators_log.touch()
            await migrate(self.postgres.url, _RELEASES_SCHEMA if release else "head")
            self.aws.store_secret(KEYRING_SECRET, self.secrets["BRIDGE_ENCRYPTION_KEYS"])
            aws_port = await running.enter_async_context(serving(self.aws.handle))
            self.aws.url = f"http://{LOOPBACK}:{aws_port}"
            port = await running.enter_async_context(
                serving(self.receivers.handle, self.receivers.tls)
            )
            self.receivers_url = f"https://{LOOPBACK}:{port}"
            for name in NAMES:
                environment = await self._environment(name, aws_port)
                environment |= ON_THE_RELEASE if release else {}
                self.processes[name] = Process(name, release or build, environment, self.directory)
            self._operators_environment = await self._environment("operator", aws_port)
            for name, process in self.processes.items():
                if name.startswith("api"):
                    port = _port_to_keep()
                    process.arguments.append(f"--port={port}")
                    port = await self._wire(Point.API_REPLY, name, port)
                    self.api_urls[name] = f"http://{LOOPBACK}:{port}"
            for process in self.processes.values():
                running.callback(process.kill)
            async with asyncio.TaskGroup() as starting:
                for process in self.processes.values():
                    starting.create_task(process.start())
            yield

    async def command(self, *arguments: str, settings: Mapping[str, str] = {}) -> bytes | None:
        """Runs `bridge ARGUMENTS` as an operator. Gives what it printed, or None if it failed."""
        self.commands_running.append(began := time.monotonic())
        with self._operators_log.open("ab", buffering=0) as log:
            log.write(f"{time.strftime('%T', time.gmtime())} {' '.join(arguments[:2])}\n".encode())
            process = await asyncio.create_subprocess_exec(
                *self.build.command(*arguments),
                env={**self._operators_environment, **settings},
                stdout=asyncio.subprocess.PIPE,
                stderr=log,
            )
            try:
                printed, _ = await process.communicate()
            finally:
                self.commands_running.remove(began)
                if process.returncode is None:
                    process.kill()
            log.write(b"" if arguments[0] == "keygen" else printed)
        return None if process.returncode else printed

    async def _environment(self, name: str, aws_port: int) -> dict[str, str]:
        assert self.postgres.port
        database_port = await self._wire(Point.POSTGRES_REPLY, name, self.postgres.port)
        canvas_url = await self._running.enter_async_context(self.clinic.serving(name))
        # Never started. It knows the variables that keep AWS clients from the user's account.
        emulator = AwsEmulator()
        emulator.port = await self._wire(Point.AWS_REPLY, name, aws_port)
        user = UserEnvironment.sort(os.environ)
        inherited = user.unrelated | user.proxy_exemption
        inherited.pop("PYTHONDONTWRITEBYTECODE", None)  # Each restart would compile everything.
        return {
            **inherited,
            **{key: v for key, v in self.secrets.items() if key != "BRIDGE_ENCRYPTION_KEYS"},
            "BRIDGE_ENCRYPTION_KEYS_SECRET": KEYRING_SECRET,
            **TUNING,
            **emulator.environment,
            "AWS_ACCESS_KEY_ID": name,
            "BRIDGE_DATABASE_URL": self.postgres.url.replace(
                f":{self.postgres.port}/", f":{database_port}/"
            ),
            "BRIDGE_CANVAS_FHIR_URL": canvas_url,
            "BRIDGE_CANVAS_TOKEN_URL": canvas_url + TOKEN_PATH,
            "BRIDGE_OUTBOUND_CA_FILE": str(self.directory / "ca.pem"),
        }

    async def _wire(self, point: Point, name: str, server_port: int) -> int:
        """The port to connect to. A wire costs as much as a short request, so half have none."""
        if name.endswith("-2"):
            return server_port
        wire = Wire(server_port, partial(self.traps.spring, point, name))
        self.wires[point, name] = await self._running.enter_async_context(wire)
        return wire.port


def _port_to_keep() -> int:
    """Below those that the kernel hands out, so that none takes it while its server is down."""
    return next(port for port in Random().sample(range(10_000, 30_000), 100) if is_free(port))

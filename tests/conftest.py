"""Each test gets an empty database on a real Postgres, and a bus of its own in the emulator."""

import asyncio
import json
import logging
import os
import subprocess
import sys
import uuid
from contextlib import AsyncExitStack
from tempfile import TemporaryDirectory
from types import SimpleNamespace
from urllib.parse import urlsplit

import asyncpg
import hypothesis
import psycopg
import pytest
import trustme

from bridge import app, settings
from bridge.core.aws import Aws
from bridge.core.config.roles import ProcessRole
from bridge.core.config.settings import CoreSettings
from bridge.core.crypto.encryption import generate_key
from bridge.core.db.migrate import migrate
from bridge.core.db.schema import metadata
from bridge.core.services import Core
from bridge.core.telemetry.logs import JsonFormatter
from bridge.core.work import consumer
from bridge.local import unprivileged
from bridge.local.aws import AwsEmulator
from bridge.local.canvas import CanvasSimulator
from bridge.local.ports import free_port
from bridge.local.postgres import EmbeddedPostgres
from tests.support.bridge import WEBHOOK_SECRET, Bridge
from tests.support.plain_aws import provision_quickly
from tests.support.queues import Queue
from tests.support.receiver import Receiver
from tests.support.serving import listener, serving
from tests.support.waiting import eventually

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config):
    # Root runs Postgres as another user, and every pytest that starts would shut that user out of
    # the directory that all runs share.
    if unprivileged.is_root() and not config.option.basetemp:
        own = TemporaryDirectory(prefix="pytest-")
        config.option.basetemp = own.name
        config.add_cleanup(own.cleanup)


def pytest_collection_modifyitems(items):
    # A test that asks for more time is a long one. Started last, it would keep all others waiting.
    items.sort(key=lambda item: item.get_closest_marker("timeout") is None)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", "in CI, a skipped test is a failure"
    return report


@pytest.fixture(autouse=True)
def _no_outside_settings(monkeypatch):
    for name in list(os.environ):
        if name.startswith(("BRIDGE_", "AWS_", "WHATSAPP_")):
            monkeypatch.delenv(name)


@pytest.fixture(scope="session")
def postgres(tmp_path_factory):
    with EmbeddedPostgres(tmp_path_factory.mktemp("postgres")) as server:
        asyncio.run(migrate(server.url))
        # asyncpg would spend 5 ms of every connection on the 4,096 rounds of the password's hash.
        password = urlsplit(server.url).password
        with psycopg.connect(server.url) as connection:
            connection.execute(
                f"SET scram_iterations = 1; ALTER USER postgres PASSWORD '{password}'"
            )
        yield server


@pytest.fixture(scope="session")
def lasting_connection(postgres):
    """A new one would take longer to learn the tables than to empty them."""
    with psycopg.connect(postgres.url, autocommit=True) as connection:
        yield connection


@pytest.fixture
def empty_database(lasting_connection, _shared_type_descriptions):
    deletes = "".join(f"DELETE FROM {table};" for table in metadata.tables)
    lasting_connection.execute(f"SET LOCAL session_replication_role = replica; {deletes}")


@pytest.fixture(scope="session")
def emulator():
    with AwsEmulator() as running:
        yield running


@pytest.fixture(scope="session", autouse=True)
def _shared_aws_sessions():
    """Making an AWS session costs more than most tests do, so equal variables share one."""
    make, sessions = Aws._session.func, {}

    def session(aws):
        variables = frozenset(pair for pair in os.environ.items() if pair[0].startswith("AWS_"))
        if variables not in sessions:
            sessions[variables] = make(aws)
        return sessions[variables]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Aws._session, "func", session)
        yield


@pytest.fixture(scope="session")
def _shared_type_descriptions(postgres):
    """Each new connection would ask Postgres to describe our array types, at 8 ms a time."""
    ask, known = asyncpg.Connection._introspect_types, {}

    async def describe(connection, oids, seconds):
        # Other databases are migrated in mid-test, and so their types change.
        if (connection._addr[1], connection._params.database) != (postgres.port, "postgres"):
            return await ask(connection, oids, seconds)
        if (key := frozenset(oids)) not in known:
            known[key] = (await ask(connection, oids, seconds))[0]
        return known[key], SimpleNamespace(name="")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(asyncpg.Connection, "_introspect_types", describe)
        yield


@pytest.fixture(scope="session", autouse=True)
def _short_polls():
    """The emulator keeps up a long poll to its end, even for a bridge that has stopped."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(consumer, "_LONG_POLL_SECONDS", 2)
        yield


@pytest.fixture(scope="session")
def small_ca_bundle(tmp_path_factory):
    """Each client loads its certificates, even for plain HTTP. The usual set takes 50 ms."""
    path = tmp_path_factory.mktemp("aws") / "ca.pem"
    trustme.CA().cert_pem.write_to_path(path)
    return path


@pytest.fixture
async def sql(postgres, empty_database):
    """A superuser's connection to the emptied database."""
    connection = await asyncpg.connect(postgres.url)
    yield connection
    await connection.close()


@pytest.fixture
def configure(monkeypatch):
    """`configure(lease_seconds=2)` sets BRIDGE_LEASE_SECONDS; None unsets a variable."""

    def set_variables(**values):
        for name, value in values.items():
            variable = name if name.isupper() else f"BRIDGE_{name.upper()}"
            if value is None:
                monkeypatch.delenv(variable, raising=False)
            else:
                monkeypatch.setenv(variable, str(value))

    return set_variables


@pytest.fixture
async def canvas():
    async with CanvasSimulator("test-client", "test-client-secret") as simulator:
        yield simulator


@pytest.fixture
def environment(configure, postgres, empty_database, emulator, canvas, small_ca_bundle):
    """Sets every variable that a bridge needs."""
    name = f"test-{uuid.uuid4().hex[:12]}"
    configure(
        **emulator.environment,
        AWS_CA_BUNDLE=small_ca_bundle,
        SSL_CERT_FILE=small_ca_bundle,
        database_url=postgres.url,
        database_pool_size=4,  # Every loop starts at once, and would open a connection of its own.
        encryption_keys=generate_key(),
        hash_key=generate_key(),
        jwt_secret=generate_key(),
        operator="tester",
        event_bus=name,
        lease_seconds=10,
        queue_visibility_seconds=10,
        retry_first_seconds=0.05,
        retry_max_seconds=0.2,
        max_attempts=4,
        shutdown_seconds=5,
        canvas_webhook_secrets=WEBHOOK_SECRET,
        canvas_fhir_url=canvas.url,
        canvas_token_url=canvas.token_url,
        canvas_client_id=canvas.client_id,
        canvas_client_secret=canvas.client_secret,
        canvas_requests_per_second=5000,
        canvas_reconcile_seconds=0,
        canvas_canary_seconds=0,
        canvas_create_wait_seconds=1,
        leads_queue=f"{name}-leads",
        WHATSAPP_INGEST_TOKEN="an ingest token for the tests",
        outbound_queue=f"{name}-outbound",
        canvas_sync_queue=f"{name}-sync",
    )


@pytest.fixture
async def core(environment):
    """The core's parts, with no loop running."""
    async with Core(CoreSettings()) as opened:
        yield opened


@pytest.fixture
async def aws(environment):
    """Clients for the emulator, in which the bus, rules and queues have been created."""
    await provision_quickly(app.subscriptions())
    clients = Aws()
    yield clients
    await clients.close()


@pytest.fixture
async def subscriber(aws):
    """Receives what a consumer of Canvas events would."""
    return await Queue.subscribed(aws, {"source": ["canvas"]})


@pytest.fixture
async def sync_queue(aws):
    return await Queue.named(aws, os.environ["BRIDGE_CANVAS_SYNC_QUEUE"])


@pytest.fixture
async def receiver(configure, tmp_path):
    """Ask for it before starting a bridge, which must be told to trust it."""
    async with Receiver(tmp_path) as running:
        configure(outbound_allow_cidrs="127.0.0.1/32", outbound_ca_file=running.ca_file)
        yield running


@pytest.fixture
async def start_bridge(aws, configure):
    """`await start_bridge("api", "relay", max_attempts=2)` serves in this process.

    With no role named it runs them all. The settings stay in force for later starts.
    """
    async with AsyncExitStack() as stack:

        async def start(*role_names, **overrides):
            sock, url = listener()
            stack.callback(sock.close)
            configure(**{"public_url": url} | overrides)
            roles = [ProcessRole(name) for name in role_names or ProcessRole]
            service = app.Service(settings.load(roles), roles)
            await stack.enter_async_context(serving(service.asgi, sock, lifespan="on"))
            running = Bridge(url, service=service)
            stack.push_async_callback(running.http.aclose)
            return running

        yield start


@pytest.fixture
async def bridge(start_bridge):
    return await start_bridge()


@pytest.fixture
async def spawn_bridge(aws, configure, tmp_path):
    """The same as `start_bridge`, as a real `bridge serve` process."""
    spawned = []

    def launch(arguments, log_file):
        with log_file.open("w") as log:
            command = [sys.executable, "-m", "bridge", "serve", *arguments]
            return subprocess.Popen(command, stdout=log, stderr=log)

    async def spawn(*role_names, arguments=(), **overrides):
        configure(**overrides)
        port, log_file = free_port(), tmp_path / f"bridge-{len(spawned)}.log"
        roles = [f"--role={name}" for name in role_names]
        process = launch([f"--port={port}", *roles, *arguments], log_file)
        spawned.append(Bridge(f"http://127.0.0.1:{port}", process=process, log_file=log_file))
        await eventually(spawned[-1].is_listening, 60)
        return spawned[-1]

    yield spawn
    for running in spawned:
        await running.http.aclose()
        running.process.terminate()
    for running in spawned:
        try:
            await asyncio.to_thread(running.process.wait, 15)
        finally:
            running.process.kill()


class _Lines(logging.Handler):
    def __init__(self):
        super().__init__()
        self.setFormatter(JsonFormatter())
        self.lines = []

    def emit(self, record):
        self.lines.append(json.loads(self.format(record)))

    def named(self, event):
        return [line for line in self.lines if line["event"] == event]


@pytest.fixture
def logged(caplog):
    """What this process logs, parsed: `logged.lines`, or `logged.named("outbox.parked")`."""
    caplog.set_level(logging.DEBUG, "bridge")
    handler = _Lines()
    logging.getLogger().addHandler(handler)
    yield handler
    logging.getLogger().removeHandler(handler)

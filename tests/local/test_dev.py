"""`bridge dev` as a real process. A start takes seconds, so each test checks a whole run."""

import json
import os
import signal
import socket
import stat
import subprocess
import sys
import time
from contextlib import suppress

import httpx
import psutil
import pytest

from bridge.local.canvas import SAMPLE_PATIENT_ID, sample_patient
from bridge.local.ports import free_port
from tests.support.bridge import PLAIN_HTTP
from tests.support.queues import call_sqs

HOPS = ["webhook", "capture", "outbox", "subscriber", "event", "bus", "write", "Canvas", "echo"]
BRIDGE = [sys.executable, "-m", "bridge"]

pytestmark = pytest.mark.timeout(300)


def wait_for(condition):
    deadline = time.monotonic() + 90
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Dev:
    def __init__(self, data_dir, screen, options, exported):
        self.file = data_dir / "dev.json"
        self._screen = screen
        self.family = set()
        own = {n: v for n, v in os.environ.items() if not n.startswith(("BRIDGE_", "AWS_"))}
        with screen.open("w") as output:
            self.process = subprocess.Popen(
                [*BRIDGE, "dev", "--data-dir", data_dir, *options],
                env=own | exported,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )

    @property
    def output(self):
        return self._screen.read_text()

    def wait_to_say(self, text):
        wait_for(lambda: text in self.output or self.process.poll() is not None)
        assert text in self.output
        self.note_family()

    def note_family(self):
        self.family.update(psutil.Process(self.process.pid).children(recursive=True))

    def ready(self):
        self.wait_to_say("Ctrl-C stops")
        return json.loads(self.file.read_text())

    def end(self, number):
        """Signal the whole foreground group, as a terminal does."""
        os.killpg(self.process.pid, number)
        return self.process.wait(90)

    def survivors(self):
        assert self.family
        return [process for process in self.family if is_alive(process)]

    def hops(self):
        demo = self.output.partition("From Canvas")[2].partition("This link")[0]
        return [line.split()[0] for line in demo.splitlines() if line.startswith("  ")]


@pytest.fixture
def data_dir(tmp_path):
    return tmp_path / "my data"


@pytest.fixture
def start(data_dir, tmp_path):
    started = []

    def start(*options, **exported):
        options = options if "--port" in options else (*options, "--port", str(free_port()))
        started.append(Dev(data_dir, tmp_path / f"screen-{len(started)}", options, exported))
        return started[-1]

    yield start
    for dev in started:
        dev.process.terminate()
        dev.process.wait(90)


def get(stack, path, role="superadmin"):
    headers = {"Authorization": f"Bearer {stack['tokens'][role]}"}
    return httpx.get(stack["url"] + path, headers=headers, **PLAIN_HTTP)


def sqs(stack, action, **request):
    return call_sqs(stack["aws_endpoint"], action, **request)


def test_plays_the_round_trip_stops_cleanly_and_finds_its_data_again(start, data_dir):
    # Bound but not listening: whatever obeyed one of these variables would be refused.
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        elsewhere = f"127.0.0.1:{closed.getsockname()[1]}"
        first = start(
            AWS_PROFILE="production",
            AWS_ENDPOINT_URL_SQS=f"http://{elsewhere}",
            BRIDGE_DATABASE_URL=f"postgresql://{elsewhere}/production",
            http_proxy=f"http://{elsewhere}",
        )
        stack = first.ready()
    assert first.hops() == HOPS, first.output
    assert "earlier data" not in first.output
    assert "Ignoring your AWS_ENDPOINT_URL_SQS, AWS_PROFILE, BRIDGE_DATABASE_URL" in first.output
    assert sample_patient()["name"][0]["family"] not in first.output
    assert stack["canvas_webhook_secret"] not in first.output

    assert stack.keys() >= {"url", "database_url", "aws_endpoint", "event_bus", "canvas_url"}
    assert stack["tokens"].keys() == {"superadmin", "support", "service", "consumer"}
    assert get(stack, "/canvas-webhook-events", "support").status_code == 403
    for name in ("dev.json", "env.sh", "secrets.json"):
        assert stat.S_IMODE((data_dir / name).stat().st_mode) == 0o600
    listening = {
        connection.laddr.ip
        for process in [psutil.Process(first.process.pid), *first.family]
        if process.name() != "postgres" and is_alive(process)
        for connection in process.net_connections()
        if connection.status == psutil.CONN_LISTEN
    }
    assert listening == {"127.0.0.1"}

    rival = start()
    assert rival.process.wait(90) != 0
    assert "another `bridge dev` is using" in rival.output
    assert first.file.exists()

    suggested = first.output.partition("terminal:")[2].partition("Ctrl-C")[0].splitlines()
    assert "  bridge doctor" in suggested
    pasted = "\n".join(line for line in suggested if "curl" not in line)
    subprocess.run(["sh", "-ec", pasted], env={"AWS_PROFILE": "production"}, check=True)
    ledger = f"/canvas-sync-attempts?target_resource_id={SAMPLE_PATIENT_ID}&status=succeeded"
    wait_for(lambda: len(get(stack, ledger).json()["items"]) == 2)

    httpx.post(f"{stack['url']}/webhooks/canvas", content=b"{}", **PLAIN_HTTP)
    first.wait_to_say('"level": "warning"')

    captures = get(stack, "/canvas-webhook-events").json()["items"]
    queue = sqs(stack, "CreateQueue", QueueName="mine")["QueueUrl"]
    sqs(stack, "SendMessage", QueueUrl=queue, MessageBody="waiting")
    sourced = subprocess.check_output(["sh", "-c", '. "$0"; env -0', data_dir / "env.sh"], env={})
    shell = dict(each.split("=", 1) for each in sourced.decode().split("\0") if each)
    assert first.end(signal.SIGINT) == 0
    assert first.survivors() == []
    assert not first.file.exists()
    assert not (data_dir / "env.sh").exists()

    second = start(**shell)
    before, stack = stack, second.ready()
    assert "Using your" not in second.output
    assert "Ignoring your" not in second.output
    for name in ("database_url", "aws_endpoint", "canvas_url"):
        assert stack[name] == before[name]
    assert sqs(stack, "ReceiveMessage", QueueUrl=queue)["Messages"][0]["Body"] == "waiting"
    assert "found earlier data" in second.output
    assert second.hops() == HOPS, second.output
    assert get(stack, f"/canvas-webhook-events/{captures[-1]['id']}").json()["raw_body_base64"]

    second.end(signal.SIGKILL)
    wait_for(lambda: not second.survivors())


def test_survives_an_interrupted_first_start_and_runs_only_the_surroundings(start, data_dir):
    interrupted = start("--no-serve")
    wait_for(lambda: interrupted.note_family() or interrupted.family)
    assert interrupted.end(signal.SIGHUP) == 0
    assert interrupted.survivors() == []
    assert not interrupted.file.exists()

    port = free_port()
    exported = {"BRIDGE_MAX_ATTEMPTS": "3", "BRIDGE_TEMPORAL_NAMESPACE": "production"}
    exported["BRIDGE_LEASE_SECOND"] = "3"
    dev = start("--no-serve", "--temporal", "--port", str(port), **exported)
    stack = dev.ready()
    assert stack["url"] == f"http://127.0.0.1:{port}"
    assert stack["env"]["BRIDGE_MAX_ATTEMPTS"] == "3"
    assert "Using your BRIDGE_MAX_ATTEMPTS" in dev.output
    assert "is ignored. Did you mean BRIDGE_LEASE_SECONDS?" in dev.output
    assert "BRIDGE_TEMPORAL_NAMESPACE" not in stack["env"]
    host, temporal_port = stack["env"]["BRIDGE_TEMPORAL_ADDRESS"].split(":")
    socket.create_connection((host, int(temporal_port))).close()
    assert dev.hops() == []
    with pytest.raises(httpx.ConnectError):
        get(stack, "/healthz")
    subprocess.run([*BRIDGE, "provision"], env=stack["env"], check=True)

    [emulator] = (
        p for p in psutil.Process(dev.process.pid).children() if "ministack" in p.cmdline()
    )
    emulator.kill()
    assert dev.process.wait(90) != 0
    assert "the AWS emulator ended" in dev.output
    assert dev.survivors() == []
    assert not dev.file.exists()


def test_a_busy_port_is_named(start):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        port = busy.getsockname()[1]
        dev = start("--port", str(port))
        assert dev.process.wait(90) != 0
    assert f"port {port} is in use" in dev.output
    assert "Traceback" not in dev.output

"""Tests as a team would write them. test_kit.py runs them in a project of their own."""

import json
import os
import queue
import re
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from bridge.local.canvas import SAMPLE_PATIENT_ID, sample_resource

BRIDGE = [sys.executable, "-m", "bridge"]


@pytest.fixture(scope="session")
def forwarded():
    """A handler that refuses the first event."""
    bodies = queue.Queue()

    class Handler(BaseHTTPRequestHandler):
        statuses = iter([500, 204])

        def do_POST(self):
            bodies.put((self.path, self.rfile.read(int(self.headers["Content-Length"])).decode()))
            self.send_response(next(self.statuses))
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever).start()
        yield f"127.0.0.1:{server.server_port}", bodies
        server.shutdown()


@contextmanager
def listening(stack, *options):
    # A shell's background job ignores SIGINT, and the listener would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*BRIDGE, "listen", *options], env=joined(stack), **pipes) as process:
        try:
            assert "Listening" in process.stderr.readline()
            yield process
        finally:
            process.send_signal(signal.SIGINT)
    assert process.returncode == 0


def joined(stack):
    return os.environ | stack.env


def test_listen_prints_and_forwards_only_new_events_of_its_type(canvas_bridge, forwarded):
    address, bodies = forwarded
    canvas_bridge.trigger("canvas.patient.created")
    options = ["--type", "canvas.patient.*", "--forward-to", f"{address}/events", "--json"]
    with listening(canvas_bridge.stack, *options) as listener:
        canvas_bridge.trigger("canvas.task.completed")
        command = [*BRIDGE, "trigger", "canvas.patient.created", "--json"]
        said = json.loads(subprocess.check_output(command, env=joined(canvas_bridge.stack)))
        line = listener.stdout.readline().strip()

        assert json.loads(line) == canvas_bridge.wait_for("*", said["resourceId"])
        assert '"valueDecimal":1.50' in line
        assert bodies.get(timeout=30) == ("/events", line)
        assert "refused with 500" in listener.stderr.readline()
        updated = canvas_bridge.trigger("canvas.patient.updated")
        assert json.loads(bodies.get(timeout=30)[1]) == updated


def test_every_request_in_the_guide_to_writing_succeeds(canvas_bridge, tmp_path):
    blocks = re.findall(r"```sh\n(.*?)```", Path(os.environ["WRITE_GUIDE"]).read_text(), re.S)
    (tmp_path / "result.pdf").write_bytes(b"%PDF-1.4\n")
    script = '. "$0/env.sh"; URL=$BRIDGE_PUBLIC_URL\n' + "echo\n".join(blocks)
    shell = ["sh", "-ec", script, canvas_bridge.stack.env["BRIDGE_DEV_DATA_DIR"]]

    replies = subprocess.check_output(shell, cwd=tmp_path, text=True).splitlines()

    answers = [json.loads(reply) for reply in replies]
    assert [answer.get("status", answer) for answer in answers] == ["succeeded"] * len(blocks)
    assert [(answer["resourceType"], answer["resolution"]) for answer in answers] == [
        ("Patient", "updated"),
        ("Appointment", "created"),
        ("DocumentReference", "created"),
        ("Patient", "created"),
    ]


def test_the_simulator_can_be_driven(canvas_bridge):
    canvas = canvas_bridge.canvas
    seeded = canvas.add(sample_resource("Task"))
    created = canvas.create(sample_resource("Consent", note=1.5))

    event = canvas_bridge.wait_for("*", created["id"])

    assert (event["detail-type"], event["detail"]["resource"]) == (
        "canvas.consent.created",
        created,
    )
    assert canvas.get("Task", seeded["id"]) == seeded
    with pytest.raises(TimeoutError, match=r"canvas\.consent\.created.* came instead"):
        canvas_bridge.wait_for("canvas.task.*", seeded["id"], timeout=0)
    canvas.fail(status=403, times=None)


def test_a_fault_ends_with_its_test(canvas_bridge):
    event = canvas_bridge.trigger("canvas.medication_request.activated")
    assert event["detail"]["patientId"] == SAMPLE_PATIENT_ID


def test_an_event_without_a_webhook_is_found(canvas_bridge):
    event = canvas_bridge.trigger("canvas.medication_dispense.completed")
    assert event["detail"]["resource"]["status"] == "completed"

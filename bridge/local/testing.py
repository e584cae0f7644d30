"""A local stack for a team's own tests. It is a child process, so they may be sync or async."""

import json
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from fnmatch import fnmatchcase
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from bridge.core.formats import jsontext
from bridge.local import dev_files
from bridge.local.calls import call_simulator
from bridge.local.dev_files import StackDescription
from bridge.local.listen import FeedEvent, end_of_feed, read_feed
from bridge.local.ports import free_port
from bridge.local.process import Child
from bridge.local.trigger import event_type_named, trigger

_Json = dict[str, Any]


@contextmanager
def temporary_stack(settings: Mapping[str, str]) -> Iterator[StackDescription]:
    # An exported Canvas address would have the tests write to a real instance.
    environment = dev_files.unrelated_variables() | dict(settings)
    with TemporaryDirectory(prefix="canvas-bridge-") as name:
        data_dir = Path(name)
        options = ["--no-demo", f"--data-dir={data_dir}", f"--port={free_port()}"]
        command = [sys.executable, "-P", "-m", "bridge", "dev", *options]
        dev = Child("`bridge dev`", command, environment, data_dir / "dev.log")
        dev.wait_until((data_dir / dev_files.JSON_FILE).exists)
        try:
            yield dev_files.find_stack(data_dir)
        finally:
            dev.stop()


class LocalBridge:
    """What the `canvas_bridge` fixture gives. It sees the events published since it was made."""

    def __init__(self, stack: StackDescription) -> None:
        self.stack = stack
        self.url = stack.url
        self.tokens = stack.tokens
        self.canvas = RemoteSimulator(stack.simulator_url)
        self.cursor = end_of_feed(stack)  # The feed's `after` for the same events.

    def trigger(self, detail_type: str) -> FeedEvent:
        """Cause an event, as `bridge trigger` does, and return it once it is published."""
        event_type, after = event_type_named(detail_type), end_of_feed(self.stack)
        (resource_id,) = trigger(self.stack, [event_type])
        return self.wait_for(detail_type, resource_id, after=after)

    def wait_for(
        self,
        pattern: str,
        resource_id: str | None = None,
        *,
        after: str | None = None,
        timeout: float = 30,
    ) -> FeedEvent:
        """The first such event, as a feed item. Raises TimeoutError, which lists what did come."""
        deadline, after, others = time.monotonic() + timeout, after or self.cursor, []
        while True:
            seconds = max(0, deadline - time.monotonic())
            events, after = read_feed(self.stack, after=after, wait=f"{seconds:.3f}")
            for event in events:
                is_about_it = resource_id in (None, event["detail"]["resourceId"])
                if is_about_it and fnmatchcase(event["detail-type"], pattern):
                    plain: FeedEvent = json.loads(jsontext.dumps(event))
                    return plain
                others.append(event["detail-type"])
            if not (events or seconds):
                came = ", ".join(dict.fromkeys(others)) or "nothing"
                raise TimeoutError(f"no {pattern} within {timeout:g} s; {came} came instead")


class RemoteSimulator:
    """The methods of `CanvasSimulator`, for one in another process."""

    def __init__(self, url: str) -> None:
        self.url = url

    def add(self, resource: _Json) -> _Json:
        """Seed a record, with no webhook."""
        return self.control("POST", "resources", resource)

    def create(self, resource: _Json) -> _Json:
        """A clinician's new record, with its webhooks."""
        return self.control("POST", "create", resource)

    def get(self, resource_type: str, resource_id: str) -> _Json:
        return self.control("GET", f"resources/{resource_type}/{resource_id}")

    def change(self, resource_type: str, resource_id: str, /, **fields: Any) -> _Json:
        """A clinician's edit, with its webhook. None deletes a field."""
        return self.control("PATCH", f"resources/{resource_type}/{resource_id}", fields)

    def fail(self, **fault: Any) -> None:
        """Takes the fields of a `SimulatedFault`."""
        self.control("POST", "faults", fault)

    def recover(self) -> None:
        self.control("POST", "recover")

    def control(self, method: str, path: str, body: _Json | None = None) -> _Json:
        """Any of the controls under `/_simulator/`."""
        text = None if body is None else jsontext.dumps(body).encode()
        return call_simulator(self.url, method, path, text) or {}

"""Child processes that stop when told to, and never outlive their parent."""

import os
import signal
import subprocess
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from bridge.core.errors import BridgeError

_START_SECONDS = 60
_STOP_SECONDS = 40
_LOG_TAIL_LINES = 12

# The pipe on its standard input closes when we die, however we die. Linux's parent-death signal
# would not do: it also fires when the starting thread ends, and macOS lacks it.
_WATCHDOG = 'read -r _; kill -s "$1" "$2"'


class LocalStackError(BridgeError):
    """A part of the local stack did not start, or did not keep running."""


class Child:
    """Runs in a session of its own, so that on Ctrl-C the parent decides what stops first."""

    def __init__(
        self,
        name: str,
        command: Sequence[str | Path],
        environment: Mapping[str, str],
        log: Path,
        stop_signal: signal.Signals = signal.SIGTERM,
        **popen_options: Any,
    ) -> None:
        self.name = name
        self._log = log
        self._stop_signal = stop_signal
        with open(log, "ab", opener=lambda path, flags: os.open(path, flags, 0o600)) as output:
            self._log_start = output.tell()
            self._process = subprocess.Popen(
                command,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
                **popen_options,
            )
        self._watchdog = subprocess.Popen(
            ["/bin/sh", "-c", _WATCHDOG, "watchdog", stop_signal.name[3:], str(self.pid)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )

    @property
    def pid(self) -> int:
        return self._process.pid

    def check(self) -> None:
        """Raise LocalStackError if the process has ended."""
        if (status := self._process.poll()) is not None:
            raise self._failure(f"ended with status {status}")

    def wait_until(self, ready: Callable[[], bool]) -> None:
        """Return once it is ready. On any other outcome it is stopped."""
        deadline = time.monotonic() + _START_SECONDS
        try:
            while not ready():
                self.check()
                if time.monotonic() > deadline:
                    raise self._failure(f"was not ready after {_START_SECONDS} s")
                time.sleep(0.02)
        except BaseException:
            self.stop()
            raise

    def run_to_end(self) -> None:
        try:
            if status := self._process.wait(_START_SECONDS):
                raise self._failure(f"ended with status {status}")
        except subprocess.TimeoutExpired:
            raise self._failure(f"had not finished after {_START_SECONDS} s") from None
        finally:
            self.stop()

    def stop(self, stop_signal: signal.Signals | None = None) -> None:
        self._process.send_signal(stop_signal or self._stop_signal)
        try:
            self._process.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            with suppress(ProcessLookupError):
                os.killpg(self.pid, signal.SIGKILL)
            self._process.wait()
        with self._watchdog:
            self._watchdog.kill()

    def _failure(self, what: str) -> LocalStackError:
        with self._log.open("rb") as log:
            log.seek(self._log_start)
            lines = log.read().decode(errors="replace").splitlines()[-_LOG_TAIL_LINES:]
        heading = f"{self.name} {what}; its log is {self._log}"
        return LocalStackError("\n  ".join([heading, *lines]))


class LocalServer(ABC):
    """A part of the stack that runs as one child. As a context manager, it starts and stops."""

    _server: Child | None = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @abstractmethod
    def start(self) -> None: ...

    @abstractmethod
    def stop(self) -> None: ...

    def check(self) -> None:
        """Raise LocalStackError if the server has ended by itself."""
        if self._server:
            self._server.check()

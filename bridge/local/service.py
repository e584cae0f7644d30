"""`bridge serve` as a child. Its whole log goes to a file, and its warnings to the screen too."""

import asyncio
import json
import os
import sys
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from pathlib import Path

from bridge.local import screen
from bridge.local.ports import LOOPBACK, answers, is_free, port_in_use
from bridge.local.process import Child, LocalStackError

_FOLLOW_SECONDS = 0.1


@asynccontextmanager
async def run_service(
    port: int, environment: Mapping[str, str], log: Path, token: str
) -> AsyncIterator[Child]:
    """Waits in threads, because the service needs this loop's Canvas simulator until it ends."""
    options = [f"--host={LOOPBACK}", f"--port={port}"]
    command = [sys.executable, "-P", "-m", "bridge", "serve", *options]
    log_start = await asyncio.to_thread(_size, log)
    service = Child("the bridge", command, environment, log)
    follower = asyncio.create_task(_show_warnings(log, log_start))

    def ready() -> bool:
        # Only our own service takes this token, should another have come by the port meanwhile.
        return answers(port, "/outbox?limit=1", {"Authorization": f"Bearer {token}"})

    def start() -> None:
        try:
            service.wait_until(ready)
        except LocalStackError as error:
            if is_free(port):
                raise
            raise port_in_use(port) from error

    try:
        await asyncio.to_thread(start)
        yield service
    finally:
        await asyncio.to_thread(service.stop)
        follower.cancel()


def _size(log: Path) -> int:
    return log.stat().st_size if log.exists() else 0


async def _show_warnings(log: Path, start: int) -> None:
    with await asyncio.to_thread(log.open, "rb") as lines:
        lines.seek(start)
        while True:
            for line in lines.readlines():
                if not line.endswith(b"\n"):
                    lines.seek(-len(line), os.SEEK_CUR)
                elif _needs_attention(line):
                    screen.warn(line.decode(errors="replace").rstrip())
            await asyncio.sleep(_FOLLOW_SECONDS)


def _needs_attention(line: bytes) -> bool:
    try:
        return json.loads(line)["level"] not in ("debug", "info")
    except (ValueError, KeyError, TypeError):
        return True

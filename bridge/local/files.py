"""Files that hold secrets, and directories that one process uses at a time."""

import fcntl
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bridge.local.process import LocalStackError


def write_private(path: Path, text: str) -> None:
    """Write with mode 600. A reader sees the old file or the new one, never a part."""
    descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    with os.fdopen(descriptor, "w", encoding="utf-8") as file:
        file.write(text)
        file.flush()
        os.fsync(descriptor)
    Path(draft).replace(path)


@contextmanager
def claim_directory(directory: Path, user: str) -> Iterator[None]:
    """Make the directory if need be, and lock it. The lock ends with this process."""
    try:
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = (directory / "lock").open("a")
    except OSError as error:
        raise LocalStackError(f"cannot keep data in {directory}: {error.strerror}") from error
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise LocalStackError(f"another {user} is using {directory}") from None
        yield

"""Postgres refuses to run as root, so root runs it as `nobody`."""

import os
import pwd
import stat
from pathlib import Path
from typing import Any

_ACCOUNT = "nobody"


def is_root() -> bool:
    return os.geteuid() == 0


def popen_options() -> dict[str, Any]:
    if not is_root():
        return {}
    account = pwd.getpwnam(_ACCOUNT)
    return {"user": account.pw_uid, "group": account.pw_gid, "extra_groups": []}


def hand_over(path: Path) -> None:
    if is_root():
        account = pwd.getpwnam(_ACCOUNT)
        os.chown(path, account.pw_uid, account.pw_gid)


def open_way_to(directory: Path) -> list[Path]:
    """Let others pass through to `directory`, but list nothing. Returns what had to change."""
    way = [directory, *directory.parents]
    return [step for step in way if _allow(step, stat.S_IXOTH)]


def share_programs(directory: Path) -> None:
    """Make an installation usable by others, as it is unless a strict umask was in force."""
    for path in [directory, *directory.rglob("*")]:
        runs = path.stat().st_mode & stat.S_IXUSR
        _allow(path, stat.S_IROTH | (stat.S_IXOTH if runs else 0))


def _allow(path: Path, bits: int) -> bool:
    mode = stat.S_IMODE(path.stat().st_mode)
    if mode & bits == bits:
        return False
    path.chmod(mode | bits)
    return True

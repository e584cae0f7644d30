"""How scripts and shells find a running stack: `dev.json` and `env.sh`."""

import json
import os
import shlex
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, fields
from pathlib import Path

from bridge.local.files import write_private
from bridge.local.process import LocalStackError

JSON_FILE = "dev.json"
SHELL_FILE = "env.sh"
DEFAULT_DATA_DIR = ".bridge"
OUR_PREFIXES = ("BRIDGE_", "AWS_", "WHATSAPP_")
DATA_DIR_VARIABLE = "BRIDGE_DEV_DATA_DIR"

# `scripts/dev` keeps its data in the checkout, wherever it is run from.
_CHECKOUT = Path(__file__).parents[2]

# These would send a command to the user's own account, or fail it, whatever else is exported.
_ALWAYS_UNSET = {"AWS_PROFILE", "AWS_DEFAULT_PROFILE", "AWS_SESSION_TOKEN", "AWS_SECURITY_TOKEN"}
# Left in the shell by a run with --temporal, it would point at a server that has gone.
_ALWAYS_UNSET.add("BRIDGE_TEMPORAL_ADDRESS")


@dataclass(frozen=True)
class StackDescription:
    """The content of `dev.json`. Users' scripts depend on these names."""

    url: str
    console_url: str
    database_url: str
    aws_endpoint: str
    event_bus: str
    canvas_url: str
    simulator_url: str
    canvas_webhook_secret: str
    mailbox: str
    tokens: dict[str, str]
    env: dict[str, str]


@contextmanager
def announce(stack: StackDescription, data_dir: Path, unset: Iterable[str]) -> Iterator[None]:
    """The files exist only while the stack is ready. `dev.json` comes last and goes first."""
    try:
        write_private(data_dir / SHELL_FILE, _shell_script(stack, unset))
        write_private(data_dir / JSON_FILE, json.dumps(asdict(stack), indent=2) + "\n")
        yield
    finally:
        withdraw(data_dir)


def withdraw(data_dir: Path) -> None:
    for name in (JSON_FILE, SHELL_FILE):
        (data_dir / name).unlink(missing_ok=True)


def find_stack(data_dir: Path | None = None) -> StackDescription:
    """The stack in `data_dir`, or this shell's, or the nearest above here, or the checkout's."""
    here = Path.cwd()
    if named := data_dir or os.environ.get(DATA_DIR_VARIABLE):
        candidates = [Path(named).expanduser()]
    else:
        candidates = [each / DEFAULT_DATA_DIR for each in (here, *here.parents, _CHECKOUT)]
    for file in (directory / JSON_FILE for directory in candidates):
        try:
            found = json.loads(file.read_bytes())
            return StackDescription(**{f.name: found[f.name] for f in fields(StackDescription)})
        except (FileNotFoundError, NotADirectoryError, PermissionError):
            continue
        except (OSError, ValueError, KeyError, TypeError):
            raise LocalStackError(f"{file} cannot be read; restart `bridge dev`") from None
    raise LocalStackError(
        f"no local stack is running in {candidates[0]}. Start `bridge dev`, or give its --data-dir."
    )


def unrelated_variables() -> dict[str, str]:
    """This process's environment, without the variables that could point at a real system."""
    return {n: v for n, v in os.environ.items() if not n.upper().startswith(OUR_PREFIXES)}


def _shell_script(stack: StackDescription, unset: Iterable[str]) -> str:
    tokens = {f"{role.upper()}_TOKEN": token for role, token in stack.tokens.items()}
    exported = stack.env | tokens
    stale = sorted(name for name in _ALWAYS_UNSET.union(unset) if name.isidentifier())
    lines = [
        "# Source this file to join the running `bridge dev`.",
        f"unset {' '.join(stale)}",
        *(f"export {name}={shlex.quote(value)}" for name, value in exported.items()),
        f'export PATH={shlex.quote(sysconfig.get_path("scripts"))}:"$PATH"',
    ]
    return "\n".join(lines) + "\n"

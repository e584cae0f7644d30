"""Runs in .venv-plugin, where it stands in for Canvas around the SDK's real runner and sandbox.

It answers each line of JSON on its input with one on its output.
"""

import contextlib
import io
import json
import logging
import shutil
import sys
import tarfile
from pathlib import Path

_FORBIDDEN = {"socket.connect", "socket.sendto", "socket.sendmsg", "sqlite3.connect"}
_attempts = []


def _refuse_contact(event, _arguments):
    if event in _FORBIDDEN:
        _attempts.append(event)
        raise PermissionError(f"{event} is not allowed here")


def fire(plugin, variables, event, target, context):
    """Install the plugin with these variables, and hand it one event."""
    from canvas_sdk.effects import EffectType
    from canvas_sdk.events import EventRequest
    from plugin_runner import plugin_runner as runner

    installed = Path.cwd() / Path(plugin).name
    wanted = json.dumps(variables)
    secrets = installed / "SECRETS.json"
    if not secrets.exists() or secrets.read_text() != wanted:
        shutil.copytree(plugin, installed, dirs_exist_ok=True)
        secrets.write_text(wanted)
        assert runner.import_plugin(installed), "The sandbox refused the plugin"
        runner.rebuild_event_routes()

    request = EventRequest(type=event, target=target, context=json.dumps(context))
    (response,) = runner.PluginRunner().HandleEvent(request, None)
    assert {effect.type for effect in response.effects} <= {EffectType.HTTP_REQUEST}
    return [json.loads(effect.payload) for effect in response.effects]


def validate(plugin):
    """What `canvas install` does before it uploads: the checks' output, and the files packed."""
    from canvas_cli.apps.plugin import plugin as cli

    with contextlib.redirect_stdout(io.StringIO()) as output:
        cli.validate(Path(plugin))
    with tarfile.open(cli._build_package(Path(plugin))) as package:
        return {"output": output.getvalue(), "files": sorted(package.getnames())}


def event_types():
    from canvas_sdk.events import EventType

    return list(EventType.keys())


def main():
    sys.addaudithook(_refuse_contact)
    sys.path.insert(0, str(Path.cwd()))
    replies, sys.stdout = sys.stdout, sys.stderr
    commands = {command.__name__: command for command in (fire, validate, event_types)}

    for line in sys.stdin:
        request = json.loads(line)
        problems = logging.StreamHandler(io.StringIO())
        problems.setLevel(logging.WARNING)
        logging.getLogger().addHandler(problems)
        result = commands[request.pop("command")](**request)
        logging.getLogger().removeHandler(problems)
        reply = {"result": result, "log": problems.stream.getvalue(), "contacted": _attempts}
        print(json.dumps(reply), file=replies, flush=True)


if __name__ == "__main__":
    main()

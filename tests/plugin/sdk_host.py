"""Runs in .venv-plugin, where it stands in for Canvas around the SDK's real runner and sandbox.

It answers each line of JSON on its input with one on its output.
"""

import contextlib
import gc
import io
import json
import logging
import shutil
import sys
import tarfile
from pathlib import Path
from unittest import mock

# The SDK's models are many and last, and would be walked in every full collection.
gc.set_threshold(50_000)

_FORBIDDEN = {"socket.connect", "socket.sendto", "socket.sendmsg", "sqlite3.connect"}
_attempts = []
_queries = []


def _refuse_contact(event, arguments):
    if event in _FORBIDDEN and arguments[0] != ":memory:":
        _attempts.append(event)
        raise PermissionError(f"{event} is not allowed here")


def fire(plugin, variables, event, target, context):
    """Install the plugin with these variables, and hand it one event."""
    from canvas_sdk.effects import EffectType
    from canvas_sdk.events import EventRequest
    from django.db import connection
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
    _queries.clear()
    with connection.execute_wrapper(_note_query):
        (response,) = runner.PluginRunner().HandleEvent(request, None)
    assert {effect.type for effect in response.effects} <= {EffectType.HTTP_REQUEST}
    return [json.loads(effect.payload) for effect in response.effects]


def seed(rows):
    """Store rows of the SDK's own models: each is a model's name and some of its fields."""
    from django.apps import apps
    from django.db.models import QuerySet

    for name, fields in rows:
        model = apps.get_model("v1", name)
        live = {"deleted": False} if hasattr(model, "deleted") else {}
        QuerySet(model).bulk_create([model(**live | fields)])


def query_plans():
    """How the database would run each query of the last event."""
    from django.db import connection

    with connection.cursor() as cursor:
        return [
            [step[-1] for step in cursor.execute(f"EXPLAIN QUERY PLAN {sql}", values).fetchall()]
            for sql, values in _queries
        ]


def without(event, model, plugin, variables, events):
    """Be an older Canvas, which lacks that event and that model, and hand the plugin `events`."""
    from canvas_sdk.events import EventType
    from canvas_sdk.v1 import data
    from plugin_runner import plugin_runner as runner

    older = [name for name in EventType.keys() if name != event]  # noqa: SIM118 (no dict)
    with mock.patch.object(EventType, "keys", return_value=older), mock.patch.dict(vars(data)):
        delattr(data, model)
        effects = [fire(plugin, variables, *each) for each in events]
    return {"effects": effects, "subscribed": [e for e, h in runner.EVENT_HANDLER_MAP.items() if h]}


def _note_query(execute, sql, values, many, context):
    _queries.append((sql, values))
    return execute(sql, values, many, context)


def _create_database():
    """The SDK's tables in memory, with its indexes, but needing only the fields that matter."""
    import settings

    settings.DATABASES = {"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": ":memory:"}}
    import canvas_sdk.v1.data  # noqa: F401 (sets Django up)
    from django.apps import apps
    from django.db import connection

    with connection.schema_editor() as editor:
        for model in apps.get_app_config("v1").get_models():
            for field in model._meta.local_fields:
                field.null = not field.primary_key
            if model._meta.managed and not model._meta.proxy:
                editor.create_model(model)
    connection.disable_constraint_checking()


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
    _create_database()
    commands = {c.__name__: c for c in (fire, seed, query_plans, without, validate, event_types)}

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

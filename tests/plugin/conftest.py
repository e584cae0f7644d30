import subprocess

import pytest

from tests.plugin.sdk import ROOT, Sdk


@pytest.fixture(scope="session")
def sdk(tmp_path_factory):
    python = ROOT / ".venv-plugin/bin/python"
    assert python.exists(), "Canvas's SDK is not installed; run scripts/setup-plugin"
    home = tmp_path_factory.mktemp("sdk")
    # Nothing is inherited, and no .env is read, so the SDK knows of no Sentry, Redis or database.
    environment = {
        "HOME": str(home),
        "TMPDIR": str(home),
        "PYTHON_DOTENV_DISABLED": "1",
        "PYTHONUTF8": "1",
        "REDIS_ENDPOINT": "",
        "STATSD_HOST": "127.0.0.1",  # Its client looks a name up even with metrics off.
        "PLUGINS_METRICS_ENABLED": "false",
        "PLUGIN_RUNNER_SIGNING_KEY": "a signing key that is only for the tests",
    }
    errors = home / "stderr.log"
    with (
        errors.open("w") as stderr,
        subprocess.Popen(
            [python, "-P", ROOT / "tests/plugin/sdk_host.py"],
            cwd=home,
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=stderr,
            text=True,
        ) as process,
    ):
        yield Sdk(process, errors)
        process.kill()

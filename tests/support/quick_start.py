"""A pytest plugin, so that it takes effect before conftest.py imports the service."""

import gc
import sys

import pytest

# SlipCover removes a probe after 50 hits, and walks every function of every module to do so. That
# costs more than the probes. Its `threshold` in pyproject.toml does not reach xdist's workers.
_HITS_BEFORE_REMOVAL = 1_000_000


@pytest.hookimpl(tryfirst=True)
def pytest_load_initial_conftests():
    gc.disable()
    plugin = sys.modules.get("slipcover.pytest_plugin")
    if meter := getattr(plugin, "_slipcover_instance", None):
        meter.d_miss_threshold = _HITS_BEFORE_REMOVAL


@pytest.hookimpl(tryfirst=True)
def pytest_runtestloop():
    # What has been imported lives to the end, and would be walked in every full collection.
    gc.freeze()
    gc.set_threshold(20_000)
    gc.enable()

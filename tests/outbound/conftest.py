import pytest

from tests.support.deliveries import Engine
from tests.support.receiver import Receiver


@pytest.fixture
async def receiver(configure, tmp_path):
    """Ask for it before starting a bridge, which must be told to trust it."""
    async with Receiver(tmp_path) as running:
        configure(outbound_allow_cidrs="127.0.0.1/32", outbound_ca_file=running.ca_file)
        yield running


@pytest.fixture
async def engine(receiver, core, sql):
    running = Engine(core, receiver, sql)
    yield running
    await running.sender.close()

import pytest

from tests.support.lead_workflow import Desk
from tests.support.receiver import Receiver


@pytest.fixture
async def receiver(configure, tmp_path):
    async with Receiver(tmp_path) as running:
        configure(outbound_allow_cidrs="127.0.0.1/32", outbound_ca_file=running.ca_file)
        yield running


@pytest.fixture
async def api(start_bridge):
    """Nothing works off what it takes in."""
    return await start_bridge("api")


@pytest.fixture
def desk(core, aws, sql):
    return Desk(core, aws, sql)

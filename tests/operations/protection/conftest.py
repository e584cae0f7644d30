import pytest

from tests.support.lead_workflow import Desk


@pytest.fixture
async def api(start_bridge):
    """Nothing works off what it takes in."""
    return await start_bridge("api")


@pytest.fixture
def desk(core, aws, sql):
    return Desk(core, aws, sql)

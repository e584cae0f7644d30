import pytest

from tests.support.deliveries import Engine


@pytest.fixture
async def engine(receiver, core, sql):
    running = Engine(core, receiver, sql)
    yield running
    await running.sender.close()

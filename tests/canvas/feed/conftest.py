import pytest


@pytest.fixture
async def feed(start_bridge):
    return await start_bridge("api", "relay", database_pool_size=10)  # So that reads overlap.

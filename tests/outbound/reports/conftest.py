import pytest

from tests.support.reports import Reports


@pytest.fixture
async def start_reports(receiver, start_bridge, sql):
    started = []

    async def start(*roles, **settings):
        started.append(Reports(await start_bridge("api", *roles, **settings), receiver, sql))
        return started[-1]

    yield start
    for reports in started:
        await reports.outbound.sender.close()


@pytest.fixture
async def reports(start_reports):
    return await start_reports()

"""The short run of `python -m reliability.limits`."""

import os

import pytest

from reliability.limits import cases
from reliability.limits.doors import Target
from reliability.limits.run import run
from tests.support.bridge import WEBHOOK_SECRET


@pytest.fixture
async def target(spawn_bridge):
    api = await spawn_bridge("api")
    token = api.authorization()["Authorization"].removeprefix("Bearer ")
    secrets = WEBHOOK_SECRET, os.environ["WHATSAPP_INGEST_TOKEN"]
    return Target(api.http.base_url.port, api.process.pid, token, *secrets)


@pytest.mark.timeout(300)
async def test_a_capped_process_outlives_every_case_and_serves_an_honest_sender(target):
    results = [result async for result in run(target, is_short=True)]

    assert {result.case: result.faults for result in results if result.faults} == {}
    assert all(result.honest_webhooks for result in results)

    # The cap bites, and the check can fail: with no room left, a case must find a fault.
    too_low = run(target, is_short=True, cases=[cases.largest_valid_bodies], cap=100 * 10**6)
    assert (await anext(too_low)).faults

"""Canvas can answer a read with the state from before our own last write."""

import pytest

from tests.support.egress import ARCHIVED, RESTORED, requests_to


@pytest.fixture(autouse=True)
def stale_reads(canvas):
    canvas.stale_seconds = 1.9


@pytest.mark.parametrize("first", [ARCHIVED, "a general update"])
@pytest.mark.parametrize("second", [RESTORED, "a general update"])
async def test_a_write_that_undoes_the_last_is_not_taken_for_already_so(
    writer, egress, canvas, patient, first, second
):
    async def resolution(way, active):
        if way in (ARCHIVED, RESTORED):
            await egress.deliver(way, patient)
            return (await egress.row(way))["resolution"]
        changes = [{"set": "active", "value": active}]
        return (await writer.write(update=f"Patient/{patient}", changes=changes))["resolution"]

    assert [await resolution(first, False), await resolution(second, True)] == ["updated"] * 2
    assert canvas.get("Patient", patient)["active"] is True
    assert [request.status for request in requests_to(canvas, "PUT")] == [200, 200]


async def test_only_a_write_that_follows_another_closely_waits(egress, canvas, patient, sql):
    await egress.deliver(ARCHIVED, patient)
    await sql.execute("UPDATE canvas_sync_attempts SET updated_at = now() - interval '2 seconds'")
    assert not canvas.clock.ahead
    canvas.advance(2)

    await egress.deliver(RESTORED, patient)

    assert canvas.clock.ahead.total_seconds() == 2
    assert await egress.outcome(RESTORED) == ("succeeded", "updated")

"""Deliveries, from being added to being settled."""

from bridge.core.ids import new_id
from bridge.core.retry import RetryPolicy
from bridge.outbound.engine import deliveries, endpoints
from bridge.outbound.engine.kind import Kind
from bridge.outbound.parts import Outbound
from bridge.outbound.settings import OutboundSettings

KIND = Kind("test", lambda event_id, *_: {"Id": event_id}, (200).__eq__, RetryPolicy(0, 0, 2), True)


async def test_a_failing_endpoint_causes_no_repeat_to_a_healthy_one(core, receiver, sql):
    outbound, ids = Outbound(core, OutboundSettings()), {"/good": new_id(), "/bad": new_id()}
    outbound.kinds["test"], receiver.replies["/bad"] = KIND, 500
    async with core.database.transaction() as connection:
        for path, endpoint_id in ids.items():
            target = endpoints.Target(url=receiver.url(path), secret="s")
            await endpoints.create(connection, core.keyring, endpoint_id, "test", path, target)
        for _ in range(2):
            outgoing = deliveries.Outgoing("e-1", "a.b", b"{}")
            await deliveries.add(connection, core.keyring, outgoing, list(ids.values()))

    for _ in range(3):
        await outbound.dispatcher.tick()
    await outbound.sender.close()

    assert sorted(request.path for request in receiver.requests) == ["/bad", "/bad", "/good"]
    rows = await sql.fetch("SELECT status, attempts FROM webhook_deliveries ORDER BY status")
    assert list(map(tuple, rows)) == [("delivered", 1), ("failed", 2)]

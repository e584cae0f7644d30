"""Managing tenants, by command and by admin API."""

import asyncio
import json

from click.testing import CliRunner

from bridge.cli import cli
from bridge.leads.tenants.models import TenantEndpoint
from bridge.leads.tenants.rules import find_rules
from tests.support.leads import add_tenant, deliver, lead_body, new_slug, signed
from tests.support.waiting import eventually


async def tenant_command(*arguments, **options):
    invocation = (cli, ["tenant", *map(str, arguments), "--json"])
    result = await asyncio.to_thread(
        CliRunner().invoke, *invocation, catch_exceptions=False, **options
    )
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


async def test_commands_add_change_and_list_a_tenant(start_bridge, tmp_path):
    bridge, slug = await start_bridge("api"), new_slug()
    (tmp_path / "secret").write_text("from a file\n")

    wix = await tenant_command("add", slug, "--provider=wix")
    meta = await tenant_command(
        *("add", slug, "--provider=meta", "--account-id=1001", "--api-token=-"),
        *("--secret-file", tmp_path / "secret"),
        input="from-standard-input\n",
    )

    assert wix.keys() == {"tenant", "provider", "url", "token", "secret"}
    assert wix["url"] == f"{bridge.url}/v1/webhooks/{slug}/wix"
    assert (meta["token"], meta["secret"]) == (wix["token"], "from a file")
    assert await tenant_command("add", slug, "--provider=meta") == meta
    assert (await deliver(bridge, TenantEndpoint(**wix))).status_code == 202

    await tenant_command("set", slug, "--map=email=q1", "--map=phone=a=b", "--allow=10.1.2.3/8")
    await tenant_command("set", slug, "--map=email=", "--region=gb", "--limit=9", "--disable")
    listed = {one["slug"]: one for one in (await tenant_command("list"))["items"]}

    assert listed.keys() == {slug, "default"}
    assert (
        listed[slug].items()
        >= {
            "field_map": {"phone": "a=b"},
            "allowed_networks": ["10.0.0.0/8"],
            "region": "GB",
            "requests_per_minute": 9,
            "enabled": False,
        }.items()
    )
    assert listed[slug]["providers"][0]["account_id"] == "1001"
    assert (await tenant_command("rotate", slug))["token"] != wix["token"]
    assert await tenant_command("rerun", slug) == {"queued": 0, "fetching": 0, "quarantined": 0}
    actions = {event["action"] for event in await bridge.items("/audit-events", target_id=slug)}
    assert actions == {"tenant.add", "tenant.change", "tenant.rotate", "tenant.rerun"}


async def test_a_rotation_works_at_once_on_every_process_and_overlaps_unless_told(start_bridge):
    admin, other = await start_bridge("api"), await start_bridge("api")
    added = await admin.post("/tenants", json={"slug": new_slug(), "provider": "generic"})
    assert added.status_code == 201
    first, body = TenantEndpoint(**added.json()), lead_body()

    async def rotate(**options):
        response = await admin.post(f"/tenants/{first.tenant}/rotate", json=options)
        return first.model_copy(update=response.json())

    async def statuses(*hooks):
        return [(await deliver(other, hook)).status_code for hook in hooks]

    assert await statuses(first) == [202]
    second = await rotate()
    assert await statuses(second, first) == [202, 202]
    third = await rotate(revoke_old=True)
    assert await statuses(third, second, first) == [202, 401, 401]

    await rotate(provider="generic", secret="the vendor's")
    for secret in ("the vendor's", first.secret):
        assert (await deliver(other, first, body, signed(body, secret))).status_code == 202


async def test_a_change_reaches_a_running_process(start_bridge, core):
    bridge, hook = await start_bridge("api"), await add_tenant(core)
    assert (await deliver(bridge, hook)).status_code == 202

    await add_tenant(core, slug=hook.tenant, enabled=False, region="DE", field_map={"email": "q1"})

    async def is_refused():
        return (await deliver(bridge, hook)).status_code == 403

    await eventually(is_refused)
    assert await find_rules(core.database, hook.tenant) == (hook.tenant, "DE", {"email": "q1"})
    assert await find_rules(core.database, "default") == ("default", "US", {})
    assert await find_rules(core.database, "no\0body") is None
    (listed,) = await bridge.items("/tenants", role="support", enabled="false")
    assert (listed["slug"], listed["field_map"]) == (hook.tenant, {"email": "q1"})


async def test_unusable_input_is_named_and_changes_nothing(start_bridge, core):
    bridge, hook = await start_bridge("api"), await add_tenant(core)
    path, new = f"/tenants/{hook.tenant}", {"slug": "fine", "provider": "wix"}
    before = (await bridge.get(path)).json()

    for method, target, body, named in [
        # With `_` in a slug, WEBHOOK_SECRET_a_b_wix could be two tenants' name.
        ("POST", "/tenants", new | {"slug": "a_b"}, "slug"),
        ("POST", "/tenants", new | {"slug": "Calm"}, "slug"),
        ("POST", "/tenants", new | {"provider": "fax"}, "typeform"),
        ("POST", "/tenants", new | {"secret": ""}, "secret"),
        ("POST", "/tenants", new | {"api_token": "two\nlines"}, "api_token"),
        ("POST", "/tenants", new | {"account_id": "../me"}, "account_id"),
        ("PATCH", path, {"region": "Mars"}, "region"),
        ("PATCH", path, {"field_map": {"shoe_size": "q1"}}, "first_name"),
        ("PATCH", path, {"field_map": {"email": "q\0"}}, "field_map"),
        ("PATCH", path, {"field_map": {"email": "q\ud800"}}, "field_map"),
        ("PATCH", path, {"requests_per_minute": 0}, "requests_per_minute"),
        ("PATCH", path, {"allowed_networks": ["office"]}, "CIDR"),
        ("PATCH", path, {"enable": False}, "enable"),
        ("POST", f"{path}/rotate", {"provider": "wix"}, "not added"),
        ("POST", f"{path}/rotate", {"secret": "s"}, "provider"),
    ]:
        response = await bridge.request(method, target, content=json.dumps(body))
        assert response.status_code == 422, body
        assert named in response.json()["message"]

    assert (await bridge.get(path)).json() == before
    assert (await bridge.request("PATCH", "/tenants/fine", json={})).status_code == 404

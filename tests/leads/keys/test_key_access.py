"""Who gets in with an API key, and how often."""

import asyncio
from collections import Counter

from tests.support.api_keys import CAPTURE, FORMS, create_key, outcome, submit

SITE = "https://www.example.com"
OK = (200, None)
LIMITED = (429, "RATE_LIMIT_EXCEEDED")


async def test_scopes_and_their_wildcards_open_only_their_endpoints(start_bridge):
    bridge = await start_bridge("api")

    for scope, opens in {
        "webhooks:forms": [FORMS],
        "webhooks:leads": [CAPTURE],
        "leads:create": [FORMS, CAPTURE],
        "webhooks:*": [FORMS, CAPTURE],
        "leads:*": [FORMS, CAPTURE],
        "*": [FORMS, CAPTURE],
        "leads:read": [],
        "webhooks:form": [],
        "web:*": [],
    }.items():
        key = await create_key(bridge, scopes=["chatbot:query", scope])
        for path in (FORMS, CAPTURE):
            expected = OK if path in opens else (403, "INSUFFICIENT_SCOPE")
            assert outcome(await submit(bridge, key, path=path)) == expected, (scope, path)

    assert (await submit(bridge, key, path=FORMS)).json()["error"] == (
        "Insufficient permissions. Required scope: webhooks:forms or leads:create"
    )


async def test_a_key_ends_at_once_on_every_process(start_bridge, sql):
    one, other = await start_bridge("api"), await start_bridge("api")
    revoked = await create_key(one)
    expiring = await create_key(one, expires_at="2999-01-01")
    of_calm = await create_key(one, tenant="calm")
    for key in (revoked, expiring, of_calm):
        assert outcome(await submit(other, key)) == OK

    await one.post(f"/api-keys/{revoked['id']}/revoke")
    await sql.execute("UPDATE api_keys SET expires_at = now() WHERE expires_at IS NOT NULL")
    await sql.execute("UPDATE lead_tenants SET enabled = false WHERE slug = 'calm'")

    unknown = [{"key": key} for key in ("cbk_" + "0" * 64, "x" * 5000, b"\xff", revoked["id"])]
    for key in (revoked, expiring, *unknown):
        assert outcome(await submit(other, key)) == (401, "INVALID_API_KEY")
    assert outcome(await submit(other, of_calm)) == (403, "TENANT_DISABLED")
    assert (await submit(other, None)).json() == {
        "success": False,
        "error": "API key required (X-API-Key header)",
        "error_code": "MISSING_API_KEY",
    }


async def test_a_restricted_key_needs_exactly_one_of_its_origins(start_bridge):
    bridge = await start_bridge("api")
    key = await create_key(bridge, allowed_origins=["HTTPS://WWW.example.com:443/"])

    allowed = await submit(bridge, key, origin=SITE)

    assert outcome(allowed) == OK
    assert allowed.headers["Access-Control-Allow-Origin"] == SITE
    lookalikes = (f"{SITE}.example.net", f"{SITE}:8443", "http://www.example.com")
    for origin in (None, "null", "https://example.com", *lookalikes):
        refused = await submit(bridge, key, origin=origin)
        assert outcome(refused) == (403, "ORIGIN_NOT_ALLOWED"), origin
        assert refused.json()["error"] == "Origin not allowed"
        assert "Access-Control-Allow-Origin" not in refused.headers
    for unrestricted in (None, []):
        key = await create_key(bridge, allowed_origins=unrestricted)
        assert outcome(await submit(bridge, key, origin="https://example.net")) == OK


async def test_a_browser_passes_the_preflight_and_can_read_errors(start_bridge):
    bridge = await start_bridge("api")
    key = await create_key(bridge, allowed_origins=[SITE], rate_limit_per_minute=1)
    asking = {"Origin": SITE, "Access-Control-Request-Method": "POST"}

    for path in (FORMS, CAPTURE, FORMS.replace("/api", "/api/v1")):
        preflight = await bridge.http.options(path, headers=asking)
        assert preflight.status_code == 204
        assert preflight.headers["Access-Control-Allow-Origin"] == SITE
        assert preflight.headers["Access-Control-Allow-Methods"] == "POST"
        assert "Content-Type, X-API-Key" in preflight.headers["Access-Control-Allow-Headers"]
    for sent_key, status in [(None, 401), (key, 400), (key, 429)]:
        response = await submit(bridge, sent_key, b"{", origin=SITE)
        assert response.status_code == status
        assert response.headers["Access-Control-Allow-Origin"] == SITE
        assert "Retry-After" in response.headers["Access-Control-Expose-Headers"]


async def test_the_default_limit_holds_across_processes_and_for_one_key_alone(start_bridge):
    bridges = [await start_bridge("api"), await start_bridge("api")]
    key, another = await create_key(bridges[0]), await create_key(bridges[0])

    responses = await asyncio.gather(*(submit(bridge, key) for bridge in bridges * 33))

    assert (key["rate_limit_per_minute"], key["rate_limit_per_hour"]) == (60, 1000)
    assert Counter(map(outcome, responses)) == {OK: 60, LIMITED: 6}
    assert all(1 <= int(r.headers["Retry-After"]) <= 60 for r in responses if r.is_error)
    assert outcome(await submit(bridges[1], another)) == OK


async def test_refused_requests_do_not_use_up_the_hour(start_bridge, sql):
    bridge = await start_bridge("api")
    key = await create_key(bridge, rate_limit_per_minute=2, rate_limit_per_hour=3)

    async def after(interval):
        await sql.execute(f"UPDATE usage_windows SET ends_at = ends_at - interval '{interval}'")

    assert (await submit(bridge, key, {})).status_code == 422
    assert [outcome(await submit(bridge, key)) for _ in range(4)] == [OK, *[LIMITED] * 3]
    await after("1 minute")
    assert [outcome(await submit(bridge, key)) for _ in range(2)] == [OK, OK]
    both_full = await submit(bridge, key)
    await after("1 minute")
    hour_full = await submit(bridge, key)
    await after("58 minutes")

    for response in (both_full, hour_full):
        assert outcome(response) == LIMITED
        assert 3000 < int(response.headers["Retry-After"]) <= 3540
    assert outcome(await submit(bridge, key)) == OK

"""Calling the API-key endpoints as a website does."""

FORMS = "/api/webhooks/forms/submit"
CAPTURE = "/api/webhooks/leads/capture"
ZOE = {"name": "Zoe Sample", "email": "zoe@example.com"}


async def create_key(bridge, **members):
    wanted = {"name": "Website", "scopes": ["leads:create"]} | members
    response = await bridge.post("/api-keys", json=wanted)
    assert response.status_code == 201, response.text
    return response.json()


async def submit(bridge, key, body=ZOE, path=CAPTURE, origin=None):
    """`key` is what `create_key` gave, or None. Bytes are sent as they are."""
    headers = ({"X-API-Key": key["key"]} if key else {}) | ({"Origin": origin} if origin else {})
    content = {"content": body} if isinstance(body, bytes) else {"json": body}
    return await bridge.http.post(path, headers=headers, **content)


def outcome(response):
    """The status and error code, once the body is known to have the contract's members."""
    body = response.json()
    assert body["success"] is (response.status_code == 200)
    if body["success"]:
        assert set(body) == {"success", "lead_id", "message", "deduplicated", "idempotency_key"}
    else:
        assert set(body) == {"success", "error", "error_code"}
    return response.status_code, body.get("error_code")

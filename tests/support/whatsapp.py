"""A WhatsApp collector."""

import json
import os

PATH = "/integrations/whatsapp/ingest"


def message(text="hello", **fields):
    return {"chat_title": "Night shift", "platform_id": "1@g.us", "text": text} | fields


async def send_body(bridge, body, headers=None):
    token = {"X-Ingest-Token": os.environ.get("WHATSAPP_INGEST_TOKEN", "any")}
    return await bridge.http.post(PATH, content=body, headers=token | (headers or {}))


async def send(bridge, *messages, client_id="collector"):
    return await send_body(bridge, json.dumps({"client_id": client_id, "messages": messages}))


async def outcomes(bridge, *messages):
    """Each message's reason, or `created`."""
    response = await send(bridge, *messages)
    assert response.status_code == 200, response.text
    return [decision.get("reason", decision["status"]) for decision in response.json()["decisions"]]

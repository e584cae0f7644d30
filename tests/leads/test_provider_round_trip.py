"""Every sample, sent as its provider would send it, is listed as the lead it should be."""

from datetime import UTC, datetime

from tests.support.lead_providers import API_TOKEN, read, samples, sign, vendor_api
from tests.support.leads import add_tenant
from tests.support.waiting import eventually

COMPARED = ("first_name", "last_name", "email", "phone", "message", "event_id", "form_id")


async def send(bridge, endpoint, one):
    url, headers = endpoint.url, one.headers
    if one.provider in ("wix", "jotform"):
        url += f"?token={endpoint.token}"
    else:
        message_id, now = headers.get("webhook-id"), datetime.now(UTC)
        headers = headers | sign(one.provider, endpoint.secret, one.body, url, now, message_id)
    response = await bridge.http.post(url, content=one.body, headers=headers)
    assert response.status_code == (200 if one.provider == "meta" else 202), one.name


async def test_natively_signed_samples_become_their_leads(start_bridge):
    everything = samples()
    async with vendor_api({id: lead for one in everything for id, lead in one.api.items()}) as api:
        roles = ("api", "relay", "leads")
        bridge = await start_bridge(*roles, meta_graph_url=api.url, hubspot_api_url=api.url)
        endpoints = {}
        for one in everything:
            # One of Meta's batches spans two pages, and so two tenants.
            accounts = {s.account_id for s in read(one.provider, one.body, one.headers)}
            for account in accounts or {None}:
                if (one.provider, account) not in endpoints:
                    access = {"account_id": account, "api_token": API_TOKEN} if account else {}
                    endpoint = await add_tenant(bridge.service.core, one.provider, **access)
                    endpoints[one.provider, account] = endpoint
                await send(bridge, endpoints[one.provider, account], one)
        expected = [lead for one in everything for lead in one.expected]

        async def all_leads():
            leads = await bridge.items("/leads")
            return len(leads) >= len(expected) and leads

        leads = await eventually(all_leads)

    assert len(leads) == len(expected) == 19
    listed = {(lead["email"], lead["phone"]): lead for lead in leads}
    for wanted in expected:
        lead = listed[wanted["email"], wanted["phone"]]
        # We make up an event id where the provider gives none.
        wanted["event_id"] = wanted["event_id"] or lead["event_id"]
        assert {name: lead[name] for name in COMPARED} == wanted

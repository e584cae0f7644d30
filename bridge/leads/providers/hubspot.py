"""HubSpot: an app sends batches of contact ids, and a workflow sends one whole contact."""

import hashlib
import json
import re
from dataclasses import replace
from urllib.parse import unquote

from aiohttp import ClientSession

from bridge.core.formats.jsontext import object_at, objects
from bridge.leads.extraction.flattening import flatten
from bridge.leads.extraction.meaning import UTM_PARTS
from bridge.leads.model import Answer, Submission
from bridge.leads.providers import fetching
from bridge.leads.providers.bodies import (
    Json,
    fingerprint,
    id_at,
    parse_json,
    reader,
    time_at,
    url_at,
)
from bridge.leads.providers.generic import read_plain
from bridge.leads.providers.provider import Account, Inbound, Provider, Signature
from bridge.leads.providers.signatures import base64_hmac, encode, is_fresh, judge
from bridge.leads.settings import LeadSettings

_TYPE_KEYS = ("subscriptionType", "eventType")
_CONTACT_TYPE_ID = "0-1"
_PROPERTIES = (
    *("firstname", "lastname", "email", "phone", "mobilephone", "message"),
    *(f"utm_{part}" for part in UTM_PARTS),
)
# HubSpot signs the URL with these escapes decoded, and no others.
_DECODED_ESCAPES = re.compile("%(3A|2F|3F|40|21|24|27|28|29|2A|2C|3B)", re.IGNORECASE)
_TOKEN_ADVICE = "store a current token that has crm.objects.contacts.read, then retry this job"


@reader
def _read(inbound: Inbound) -> list[Submission]:
    body = parse_json(inbound.body)
    if isinstance(body, dict) and object_at(body, "properties"):
        return [_from_workflow(body)]
    items = body if isinstance(body, list) else [body]
    events = [item for item in items if isinstance(item, dict) and _is_event(item)]
    if not events:
        return read_plain(body)
    return [_from_event(event) for event in events if _is_new_lead(event)]


def _is_event(item: Json) -> bool:
    return "subscriptionType" in item or ("eventType" in item and "portalId" in item)


def _is_new_lead(event: Json) -> bool:
    kind = id_at(event, *_TYPE_KEYS)
    if kind == "object.creation" and event.get("objectTypeId") == _CONTACT_TYPE_ID:
        kind = "contact.creation"
    # Nobody in an imported list has asked to hear from anyone.
    return kind == "contact.creation" and event.get("changeSource") != "IMPORT"


def _from_event(event: Json) -> Submission:
    portal, contact = id_at(event, "portalId"), id_at(event, "objectId")
    if not (portal and contact and fetching.OBJECT_ID.fullmatch(contact)):
        answers = [answer for answer in flatten(event) if answer.key != "attemptNumber"]
        return Submission(answers, fault="the event lacks a numeric objectId or a portalId")
    event_id = id_at(event, "eventId")
    # `eventId` alone is not unique, and a retry differs in `attemptNumber`.
    key = (portal, id_at(event, *_TYPE_KEYS), contact, event_id, id_at(event, "occurredAt"))
    return Submission(
        event_id=event_id,
        repeat_key=json.dumps(key),
        identity=f"{portal}:{contact}",
        submitted_at=time_at(event, "occurredAt"),
        fetch_id=contact,
        account_id=portal,
    )


def _from_workflow(contact: Json) -> Submission:
    answers = _answers(contact)
    form = max(objects(contact, "form-submissions"), key=_when, default={})
    portal = id_at(contact, "portal-id", "portalId")
    contact_id = id_at(contact, "vid", "objectId", "id")
    # A contact who fills in a second form is a second lead.
    identity = contact_id and f"{portal}:{contact_id}:{id_at(form, 'conversion-id', 'timestamp')}"
    return Submission(
        answers,
        repeat_key=identity,
        version=identity and fingerprint(answers),
        identity=identity,
        form_id=id_at(form, "form-id"),
        page_url=url_at(form, "page-url"),
        submitted_at=time_at(form, "timestamp"),
        account_id=portal,
    )


def _when(form: Json) -> float:
    moment = time_at(form, "timestamp")
    return moment.timestamp() if moment else 0


def _answers(contact: Json) -> list[Answer]:
    """Current values only: the older API wraps each one with its history."""
    properties = object_at(contact, "properties")
    # In our order, so that `phone` wins over `mobilephone` however HubSpot sorts them.
    ordered = {name: properties[name] for name in _PROPERTIES if name in properties} | properties
    return flatten({k: v.get("value") if isinstance(v, dict) else v for k, v in ordered.items()})


def verify_v3(inbound: Inbound, secret: str) -> Signature:
    """Version 3 only. The older ones sign no time, so accepting them would allow replays."""
    given = inbound.headers.get("x-hubspot-signature-v3")
    if not given:
        return Signature.ABSENT
    timestamp = inbound.headers.get("x-hubspot-request-timestamp", "")
    if not is_fresh(inbound, timestamp, ticks_per_second=1000):
        return Signature.STALE
    url = _DECODED_ESCAPES.sub(lambda escape: unquote(escape[0]), inbound.url)
    signed = encode(f"POST{url}") + inbound.body + encode(timestamp)
    return judge(base64_hmac(encode(secret), signed), given)


def old_signature(version: str, secret: str, method: str, url: str, body: bytes) -> str:
    signed = secret + method + url if version == "v2" else secret
    return hashlib.sha256(encode(signed) + body).hexdigest()


def _verify_legacy(inbound: Inbound, secret: str) -> Signature:
    given = inbound.headers.get("x-hubspot-signature")
    if (newer := verify_v3(inbound, secret)) is not Signature.ABSENT or given is None:
        return newer
    version = inbound.headers.get("x-hubspot-signature-version", "v1").lower()
    return judge(old_signature(version, secret, "POST", inbound.url, inbound.body), given.lower())


async def _fetch(
    session: ClientSession, settings: LeadSettings, account: Account, submission: Submission
) -> Submission:
    url = f"{settings.hubspot_api_url.rstrip('/')}/crm/v3/objects/contacts/{submission.fetch_id}"
    query = {"properties": ",".join(_PROPERTIES)}
    reply = await fetching.get(session, "HubSpot", url, query, account.api_token)
    if reply.status == 404:
        gone = "the contact was deleted in HubSpot, or the token is for another portal"
        return replace(submission, fetch_id=None, fault=gone)
    if reply.status != 200 or not object_at(reply.body, "properties"):
        raise fetching.failure("HubSpot", reply, _TOKEN_ADVICE)
    return replace(submission, answers=_answers(reply.body), fetch_id=None)


HUBSPOT = Provider("hubspot", _read, verify_v3, _fetch)
# Also accepts v1 and v2 signatures. They cover no timestamp, so a request can be replayed: a tenant
# opts in by adding this provider.
HUBSPOT_LEGACY = replace(HUBSPOT, name="hubspot-legacy", verify=_verify_legacy)

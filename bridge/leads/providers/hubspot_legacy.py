"""HubSpot for a tenant that also accepts its v1 and v2 signatures.

Those sign no time, so a request can be replayed. A tenant opts in by adding this provider.
"""

import hashlib
from dataclasses import replace

from bridge.leads.providers.hubspot import HUBSPOT, verify_v3
from bridge.leads.providers.provider import Inbound, Signature
from bridge.leads.providers.signatures import encode, judge


def old_signature(version: str, secret: str, method: str, url: str, body: bytes) -> str:
    signed = secret + method + url if version == "v2" else secret
    return hashlib.sha256(encode(signed) + body).hexdigest()


def _verify(inbound: Inbound, secret: str) -> Signature:
    given = inbound.headers.get("x-hubspot-signature")
    if (newer := verify_v3(inbound, secret)) is not Signature.ABSENT or given is None:
        return newer
    version = inbound.headers.get("x-hubspot-signature-version", "v1").lower()
    return judge(old_signature(version, secret, "POST", inbound.url, inbound.body), given.lower())


HUBSPOT_LEGACY = replace(HUBSPOT, name="hubspot-legacy", verify=_verify)

"""Loaded by schemathesis, so that what it generates gets past credentials and look-ups.

`FUZZING_SETUP` names a JSON file of what the test has prepared. Each operation's statuses are
added to a file beside it.
"""

import gc
import hmac
import json
import os
import time
import zlib
from pathlib import Path

import schemathesis
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi import checks

# Its strategies are many and last, and would be walked in every full collection.
gc.set_threshold(50_000)

SETUP_FILE = Path(os.environ["FUZZING_SETUP"])
SETUP = json.loads(SETUP_FILE.read_text())
STRANGER = "X-Stranger"
CHECKS = [
    not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_schema_conformance,
]


def dice(generated):
    """The same number whenever a case is repeated."""
    return zlib.crc32(ascii(generated).encode())


def mostly_usable(generated, usable):
    """Some values are checked in code, and a generator has no hope of guessing all of them.

    So most cases keep a single generated member, or none, where a usable one is known.
    """
    kept = list(generated.items())[dice(generated) % (len(generated) + 2) :][:1]
    return generated if dice(generated) % 7 == 0 else generated | usable | dict(kept)


def with_credentials(request):
    """Runs on the prepared request, so signatures cover the very bytes that are sent."""
    for name in ("Authorization", "X-API-Key", "X-Ingest-Token", "X-Canvas-Signature"):
        request.headers.pop(name, None)
    if request.headers.pop(STRANGER, None):
        return request
    body = request.body.encode() if isinstance(request.body, str) else request.body or b""
    lead_secret = SETUP["lead_secrets"].get(request.url.rpartition("/")[2], "")
    now = str(time.time_ns() // 10**6)

    def signature(secret, message):
        return hmac.digest(secret.encode(), message, "sha256").hex()

    request.headers.pop("X-Signature", None)
    request.headers.update(SETUP["headers"])
    request.headers["X-Canvas-Signature"] = signature(SETUP["canvas_secret"], body)
    request.headers["X-Rover-Timestamp"] = now
    request.headers["X-Rover-Signature"] = signature(lead_secret, f"{now}.".encode() + body)
    return request


@schemathesis.hook
def before_call(context, case, kwargs):
    kwargs["auth"] = with_credentials
    if STRANGER in (kwargs.get("headers") or {}):
        return
    known = SETUP["paths"].get(case.operation.path.partition("/{")[0])
    if known and case.path_parameters and (choice := dice(case.path_parameters)) % 7:
        case.path_parameters = known[choice % len(known)]
    usable = SETUP["usable"].get(case.operation.label, {})
    if isinstance(case.body, dict):
        case.body = mostly_usable(case.body, usable)
    elif case.method == "GET":
        case.query = mostly_usable(dict(case.query or {}), usable)


@schemathesis.check
def conforms_for_strangers_too(context, response, case):
    refusal = case.call(headers={STRANGER: "yes"})
    with SETUP_FILE.with_suffix(".seen").open("a") as seen:
        print(case.operation.label, response.status_code, refusal.status_code, file=seen)
    for check in CHECKS:
        check(context, refusal, case)
    if case.operation.definition.raw.get("security") and refusal.status_code < 400:
        raise AssertionError(f"a request without a token got {refusal.status_code}")

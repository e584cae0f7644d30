"""What a write does to insurance, claims and payments. The rules are shaped as in `writes`."""

from bridge.core.formats import jsontext
from bridge.local.canvas.fhir import (
    EXTENSIONS,
    RefusedError,
    Resource,
    entries,
    new_id,
    require,
    texts_at,
    values_at,
)
from bridge.local.canvas.requirements import require_reference
from bridge.local.canvas.store import ResourceStore

_QUEUE = EXTENSIONS + "claim-queue"
_FIRST_QUEUE = {"system": "http://canvasmedical.com", "code": "NeedsCodingReview"}


def write_coverage(store: ResourceStore, stored: Resource, sent: Resource) -> Resource:
    if type(sent["order"]) is not int or not 1 <= sent["order"] <= 5:
        raise RefusedError(422, f"order must be from 1 to 5, not {jsontext.dumps(sent['order'])}")
    if not texts_at(sent, "payor.identifier.value"):
        require_reference(store, sent, "payor", "Organization")
    period = {"start": store.clock.now().date().isoformat()}
    period |= {end: day for end in ("start", "end") for day in texts_at(sent, f"period.{end}")}
    return sent | {"period": period, "subscriberId": require(sent, "identifier.value")}


def coverages_pushed_down(store: ResourceStore, coverage: Resource) -> list[Resource]:
    """A coverage takes the rank that it names, from whichever had it."""
    by_rank = {
        other["order"]: other
        for other in store.of_type("Coverage")
        if other["id"] != coverage["id"]
        and other.get("status") == coverage["status"] == "active"
        and isinstance(other.get("order"), int)
        and texts_at(other, "beneficiary.reference") == texts_at(coverage, "beneficiary.reference")
    }
    pushed, rank = [], coverage["order"]
    while rank in by_rank:
        pushed.append(by_rank[rank] | {"order": rank + 1})
        rank += 1
    return pushed


def write_claim(store: ResourceStore, stored: Resource, sent: Resource) -> Resource:
    """An update moves it to another queue, and ignores the rest."""
    claim = stored if "status" in stored else sent
    queues = [
        extension
        for each in (sent, stored, {"extension": [{"url": _QUEUE, "valueCoding": _FIRST_QUEUE}]})
        for extension in entries(each, "extension")
        if extension.get("url") == _QUEUE
    ]
    others = [each for each in entries(claim, "extension") if each.get("url") != _QUEUE]
    return claim | {"extension": [queues[0], *others]}


def create_payment(store: ResourceStore, stored: Resource, sent: Resource) -> Resource:
    value = values_at(sent, "amount.value")[0]
    if type(value) not in (int, jsontext.Verbatim) or (amount := float(jsontext.dumps(value))) <= 0:
        raise RefusedError(400, f"amount.value must be above 0, not {jsontext.dumps(value)}")
    if texts_at(sent, "amount.currency"):
        require(sent, "amount.currency", ("USD",))
    patient_id = require(sent, "request.reference").partition("/")[2]
    balances = store.setup.balances
    is_copay = any(url.endswith("/copayment-claims") for url in texts_at(sent, "extension.url"))
    if patient_id in balances and not is_copay:
        if amount > balances[patient_id]:
            raise RefusedError(422, f"{amount} is more than the patient's balance")
        balances[patient_id] = round(balances[patient_id] - amount, 2)
    return sent | {
        "created": store.clock.now().isoformat(),
        "payment": {"display": "Unused"},
        "recipient": {"display": "Unused"},
        "amount": {"value": value, "currency": "USD"},
    }


def create_eligibility_request(store: ResourceStore, stored: Resource, sent: Resource) -> Resource:
    insurance, *more = entries(sent, "insurance")
    if more:
        raise RefusedError(422, "insurance must have exactly one coverage")
    require_reference(store, insurance, "coverage", "Coverage")
    return sent


def eligibility_responses(store: ResourceStore, request: Resource) -> list[Resource]:
    """The payer answers every request, repeats too."""
    response = {name: request[name] for name in ("status", "purpose", "patient", "insurance")} | {
        "resourceType": "CoverageEligibilityResponse",
        "id": new_id("CoverageEligibilityResponse"),
        "created": store.clock.now().isoformat(),
        "request": {"reference": f"CoverageEligibilityRequest/{request['id']}"},
        "outcome": "complete",
        "insurer": {"display": "Fable Mutual"},
    }
    return [response]

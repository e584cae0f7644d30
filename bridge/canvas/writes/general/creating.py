"""Creates a record once, although Canvas has no idempotency keys and a reply can be lost."""

from contextlib import suppress
from datetime import timedelta
from hashlib import sha256

from bridge.canvas.client import Created, Query, Resource
from bridge.canvas.errors import CanvasNotFoundError
from bridge.canvas.writes.general.matching import birth_date, identifiers, match_patient
from bridge.canvas.writes.general.recovery import Sought, find_alike, find_marked
from bridge.canvas.writes.general.types import WRITABLE_TYPES
from bridge.canvas.writes.handler import Attempt, Done, NeedsPersonError, SupersededError
from bridge.core.formats.times import format_time, utc_now

OUTCOME_UNKNOWN = "outcome_unknown"
NEEDS_REVIEW = "needs_review"

_CLOCKS_DIFFER_BY = timedelta(days=1)
_RECENT_PATIENTS = 20


async def create_once(attempt: Attempt, resource: Resource) -> Done:
    if attempt.newer:  # Only a create that overwrites a record can have any.
        raise SupersededError("a newer write has replaced the record that this one would")
    return await _find_earlier(attempt, resource) or await _send(attempt, resource)


async def find_or_create(attempt: Attempt, person: Resource) -> Done:
    if earlier := await _find_earlier(attempt, person):
        return earlier
    if attempt.told_to_create:
        attempt.notes["reviewed"] = True  # If this create is lost, nobody is asked a second time.
    is_reviewed = attempt.notes.get("reviewed")
    patients = await _possible_matches(attempt, person)
    found, candidates = match_patient(person, patients)
    # The reviewer never saw a chart that another request for this person has made meanwhile.
    if found and (not is_reviewed or found in attempt.taken_ids):
        return Done("found", 200, Created("Patient", found, 200))
    if candidates and not is_reviewed:
        message = "Canvas has a patient like this one: pick a candidate, or have it created"
        raise NeedsPersonError(message, NEEDS_REVIEW, _with_ids(patients, candidates))
    return await _send(attempt, person)


async def _send(attempt: Attempt, resource: Resource) -> Done:
    resource_type = resource["resourceType"]
    if recovery := WRITABLE_TYPES[resource_type].recovery:
        attempt.notes.setdefault("since", format_time(utc_now() - _CLOCKS_DIFFER_BY))
        sought = _sought(attempt, resource)
        if marked := recovery.mark(resource, sought.marker):
            resource = marked
        else:
            records = await _search(attempt, resource_type, recovery.query(sought))
            attempt.notes["existed"] = [recovery.version_of(record) for record in records]
    attempt.expect(None, resource)
    created = await attempt.canvas.create(resource, attempt.create_guard)
    return Done("created", created.status, created)


async def _find_earlier(attempt: Attempt, resource: Resource) -> Done | None:
    """What an earlier attempt created. None only if it is safe to send the create."""
    if attempt.told_to_create or not (attempt.may_have_created or attempt.may_be_forgotten):
        return None
    resource_type, sought = resource["resourceType"], _sought(attempt, resource)
    recovery = WRITABLE_TYPES[resource_type].recovery
    is_marked = recovery and recovery.mark(resource, sought.marker)
    if not (attempt.may_have_created or is_marked):
        return None  # Or every such create would wait for a person, for days after a restore.
    candidates = []
    if recovery:
        records = await _search(attempt, resource_type, recovery.query(sought))
        if is_marked:
            ours, doubtful = find_marked(records, sought.marker)
        else:
            existed = attempt.notes.get("existed")
            ours, doubtful = find_alike(recovery, resource, records, existed, attempt.taken_ids)
        if len(ours) == 1:
            return Done("created", 200, Created(resource_type, ours[0], 200))
        candidates = _with_ids(records, ours + doubtful)
    # Also before asking a person, who would not see it in Canvas yet either.
    attempt.wait_for_create()
    if recovery and recovery.resend and not candidates:
        return None
    raise NeedsPersonError(
        f"Canvas may or may not have created the {resource_type}: look there, and say which",
        OUTCOME_UNKNOWN,
        candidates,
    )


def _with_ids(records: list[Resource], ids: list[str]) -> list[Resource]:
    by_id = {str(record.get("id")): record for record in records}
    return [by_id[each] for each in ids]


def _sought(attempt: Attempt, resource: Resource) -> Sought:
    # From the key and not the row's id, so that it is the same after the restore of a backup.
    marker = sha256(attempt.key.encode()).hexdigest()[:20]
    return Sought(resource, marker, attempt.notes.get("since"))


async def _possible_matches(attempt: Attempt, person: Resource) -> list[Resource]:
    queries = [("identifier", "|".join(identifier)) for identifier in sorted(identifiers(person))]
    patients = []
    for query in (("birthdate", birth_date(person)), *queries):
        patients += await _search(attempt, "Patient", [query, ("_sort", "_id")])
    # A search may not show a patient whom the previous holder of the lease has just created.
    seen = {patient.get("id") for patient in patients}
    for patient_id in attempt.taken_ids[:_RECENT_PATIENTS]:
        if patient_id not in seen:
            seen.add(patient_id)
            with suppress(CanvasNotFoundError):
                patients.append(await attempt.canvas.read("Patient", patient_id))
    return patients


async def _search(attempt: Attempt, resource_type: str, query: Query) -> list[Resource]:
    pages = attempt.canvas.search(resource_type, query)
    return [record async for page in pages for record in page.resources]

"""Reduces a resource to what the journal remembers of it: keyed hashes, a status and a patient."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from json.encoder import encode_basestring_ascii
from typing import Any, NamedTuple

from bridge.canvas.resource_types import resource_type_of
from bridge.core.crypto.hashing import Hasher
from bridge.core.formats.ids import opaque_id
from bridge.core.formats.jsontext import objects

# These can differ between two reads of a record that nobody has touched.
_VOLATILE = ("meta", "text")
# So can the query of a pre-signed link. The rest of the link tells one file from another.
_LINK_WITH_QUERY = re.compile(r'("https?://[^"?]*)\?[^"]*')
_SIGNED = "Signature="
# Stored hashes depend on this very text: with another, every resource would seem changed.
_canonical = json.JSONEncoder(
    sort_keys=True, check_circular=False, default=lambda number: float(number.text)
)
_PURPOSE = "canvas resource state"

# Members' names are stored in the clear, so only what looks like one of FHIR's is kept.
_MEMBER_NAME = re.compile(r"_?[a-z][A-Za-z0-9]{0,63}")
_MOST_MEMBERS = 200
_RESCHEDULES = {
    "previously rescheduled appointment": "rescheduledFrom",
    "rescheduled replacement appointment": "rescheduledTo",
}
_PATIENT_REFERENCE = re.compile(r"(?:^|/)Patient/([^/]+)(?:/_history/[^/]+)?$")


class State(NamedTuple):
    state_hash: str
    status_action: str | None  # What its status implies, such as `completed`.
    # A short hash of each top-level member. None if they are not known, as for a deletion.
    members: Mapping[str, str] | None
    patient_id: str | None
    links: Mapping[str, str] = {}  # Members for its event. They are not remembered.

    def changed_since(self, before: "State | None") -> list[str] | None:
        if before is None or before.members is None or self.members is None:
            return None
        return sorted({name for name, _ in before.members.items() ^ self.members.items()})


def state_of(
    hasher: Hasher,
    resource_type: str,
    resource_id: str,
    resource: dict[str, Any] | None,
    *,
    is_large: bool = False,
) -> State:
    """`resource` is None for a deletion. `is_large` trades time for memory."""
    row, is_patient = resource_type_of(resource_type), resource_type == "Patient"
    patient_id = opaque_id(resource_id) if is_patient else _patient_in(resource, row.patient_at)
    if resource is None:
        return State(hasher.digest(_PURPOSE, "null"), None, None, patient_id)
    members: dict[str, str] = {}
    # With the id in each hash, nobody can see that two patients have the same birth date.
    purpose = f"canvas resource member {resource_id!a}"
    whole: list[Iterable[str]] = []
    for name in sorted(resource.keys() - _VOLATILE):
        is_kept = len(members) < _MOST_MEMBERS and _MEMBER_NAME.fullmatch(name)
        whole.append((", " if whole else "", _unsigned(encode_basestring_ascii(name)), ": "))
        if is_large:
            whole.append(_pieces_of(resource[name]))
            if is_kept:
                members[name] = hasher.digest_of_pieces(purpose, _pieces_of(resource[name]))[:8]
        else:
            whole.append((text := _unsigned(_canonical.encode(resource[name])),))
            if is_kept:
                members[name] = hasher.digest(purpose, text)[:8]
    pieces = chain("{", chain.from_iterable(whole), "}")
    state_hash = hasher.digest_of_pieces(_PURPOSE, pieces if is_large else ["".join(pieces)])
    action = row.lifecycle.action_for(resource.get("status"))
    return State(state_hash, action, members, patient_id, dict(_reschedules_in(resource)))


def _pieces_of(value: object) -> Iterator[str]:
    """No piece ends inside a string, so none ends inside a link."""
    yield from map(_unsigned, _canonical.iterencode(value))


def _patient_in(resource: dict[str, Any] | None, paths: tuple[str, ...]) -> str | None:
    for path in paths:
        for reference in _values_at(resource, [*path.split("."), "reference"]):
            if isinstance(reference, str) and (found := _PATIENT_REFERENCE.search(reference)):
                return opaque_id(found[1])
    return None


def _values_at(value: object, path: list[str]) -> Iterator[object]:
    if not path:
        yield value
        return
    for each in value if isinstance(value, list) else [value]:
        if isinstance(each, dict):
            yield from _values_at(each.get(path[0]), path[1:])


def _reschedules_in(resource: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """A reschedule in Canvas cancels one appointment and books another, each naming the other."""
    for other in objects(resource, "supportingInformation"):
        member = _RESCHEDULES.get(str(other.get("display")).casefold())
        kind, _, other_id = str(other.get("reference")).rpartition("/")
        if member and kind.endswith("Appointment") and opaque_id(other_id):
            yield member, other_id


def _unsigned(text: str) -> str:
    if _SIGNED not in text:
        return text
    return _LINK_WITH_QUERY.sub(lambda link: link[1] if _SIGNED in link[0] else link[0], text)

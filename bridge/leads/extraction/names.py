"""Makes a first and a last name out of whichever name questions a form has."""

import re
from collections.abc import Mapping

from bridge.leads.extraction.asked_fields import Confidence

NAME_FIELDS = ("first_name", "last_name", "second_last_name", "full_name", "name")

_TITLE = re.compile(
    r"(?:(?:mr|mrs|ms|mx|miss|dr|dra|prof|sr|sra|srta|mme|mlle|herr|frau)\.? |m\. )+(?=\S+ \S)",
    re.IGNORECASE,
)
_SUFFIX = re.compile(r"(jr|sr|ii|iii|iv|md|phd|dds|rn|esq)\.?", re.IGNORECASE)
_NOBODY = (Confidence.ON_FILE, "")

Found = Mapping[str, tuple[Confidence, str]]


def assemble(found: Found) -> tuple[str, str]:
    """`found` holds the best answer to each of NAME_FIELDS that has one."""
    if not found:
        return "", ""
    best = max(rank for rank, _ in found.values())
    # Only parts of similar confidence are joined. Otherwise a patient's first name could get the
    # last name of a parent, or of an old CRM record.
    floor = min(best, Confidence.LOOSE)
    first, last = _join({field: pair for field, pair in found.items() if pair[0] >= floor})
    if not (first and last):
        other_first, other_last = _join({f: pair for f, pair in found.items() if pair[0] < floor})
        if first.casefold() == other_first.casefold() and not last:
            return first, other_last
    return first, last


def givers_of(field: str, part: str, found: Found) -> list[str]:
    """Which of `found` the assembled first or last name came from."""
    own = (field, "second_last_name") if field == "last_name" else (field,)
    exact = [name for name in own if name in found and found[name][1] in part]
    wholes = [name for name in ("full_name", "name") if name in found and part in found[name][1]]
    return (exact or wholes[:1]) if part else []


def _join(found: Found) -> tuple[str, str]:
    first_rank, first = found.get("first_name", _NOBODY)
    last_rank, last = found.get("last_name", _NOBODY)
    if second := found.get("second_last_name"):
        last = f"{last} {second[1]}".strip()
    whole_rank, whole = found.get("full_name") or found.get("name", _NOBODY)
    parts_rank = max(first_rank, last_rank)
    if not whole or whole == f"{first} {last}":
        return first, last
    if not (first or last) or whole_rank is Confidence.MAPPED > parts_rank:
        return _split(whole)
    if first and last:
        return _split(whole) if whole_rank > Confidence.LOOSE >= parts_rank else (first, last)
    if "full_name" in found and (first or last) not in whole:
        split_first, split_last = _split(whole)
        if parts_rank is Confidence.MAPPED:
            return first or split_first, last or split_last
        return split_first, split_last
    # Beside "Prénom" or "Vorname" a name is the last; beside "Apellidos" it is the first.
    if first:
        return first, "" if whole == first else whole.removeprefix(f"{first} ")
    return whole.removesuffix(f" {last}"), last


def _split(whole: str) -> tuple[str, str]:
    if title := _TITLE.match(whole):
        whole = whole[title.end() :]
    before, comma, after = (part.strip() for part in whole.partition(","))
    if comma and before and after and not _SUFFIX.fullmatch(after):
        return after, before
    first, _, last = whole.partition(" ")
    return first, last

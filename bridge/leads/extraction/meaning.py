"""Decides what a question asks for, and about whom. Looks at wording only, so it can be cached."""

import re
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from bridge.leads.extraction.consent import ConsentQuestion, consent_question
from bridge.leads.extraction.hints import Hint
from bridge.leads.extraction.vocabulary import Concept
from bridge.leads.extraction.wording import concepts_of, words_of

UTM_PARTS = ("source", "medium", "campaign", "term", "content")


class Rank(IntEnum):
    """Of several answers for one field, the highest wins, and then the first."""

    ON_FILE = 1
    BY_VALUE = 2
    INDIRECT = 3  # "Parent's phone", "Company email", "Notes"
    LOOSE = 4  # Among words that we do not know.
    PLAIN = 5
    OWN = 6  # "Your phone"
    MAPPED = 7


class Meaning(NamedTuple):
    fields: tuple[tuple[str, Rank], ...] = ()  # "Email or phone" has two; the value decides.
    someone_else: bool = False
    opaque: bool = False  # The wording says nothing at all, as in `field_3`.
    consent: ConsentQuestion | None = None


_NAMES = {
    Concept.FIRST_NAME: "first_name",
    Concept.LAST_NAME: "last_name",
    Concept.SECOND_LAST_NAME: "second_last_name",
    Concept.FULL_NAME: "full_name",
    Concept.NAME: "name",
}
_CONTACTS = {Concept.EMAIL, Concept.PHONE}
_ASKED = {*_NAMES, *_CONTACTS, Concept.NUMBER, Concept.MESSAGE}
_OTHER_PEOPLE = {Concept.EMERGENCY, Concept.SOMEONE_ELSE}
_NOT_PEOPLE = {Concept.COMPANY, Concept.THING}
_NOT_PROSE = {*_OTHER_PEOPLE, *_NOT_PEOPLE, Concept.DETAIL}
_VAGUE = {Concept.UNKNOWN, Concept.PATIENT, Concept.FORM}
_NAME_PARTS = {"first": "first name", "given": "first name", "last": "last name"}
_NAME_PARTS |= {"family": "last name"}
_RECORDS = {
    **{f"utm{part}": f"utm.{part}" for part in UTM_PARTS},
    **dict.fromkeys(("ip", "ipaddress", "clientip", "remoteip", "userip"), "ip"),
    **dict.fromkeys(("submittedat", "submissiondate", "submissiontime"), "submitted_at"),
}
_STEP = re.compile(r"\.(?=\w)|\[(?=[a-zA-Z])")
_OPAQUE = re.compile(
    r"(q\d+_|field:)?(comp-\w+|[0-9a-f-]{32,36}|\d+"
    r"|(form_)?(field|input|question|answer|column|entry|text|short_answer|type_?a|q|f)"
    r"[ _-]?[0-9a-f]*)",
    re.IGNORECASE,
)


@lru_cache(maxsize=8192)
def interpret(key: str, label: str, hint: str) -> Meaning:
    *parents, leaf = _STEP.split(key)
    # `email.value` and `phones.0` are about their parents.
    while parents and (leaf.isdecimal() or leaf.lower() in ("value", "full", "address", "number")):
        leaf = parents.pop() if leaf.isdecimal() else f"{parents.pop()} {leaf}"
    if record := _record(label, leaf, " ".join([*parents[-1:], leaf])):
        return Meaning(((record, Rank.PLAIN),))

    opaque_key = bool(_OPAQUE.fullmatch(leaf))
    part = _NAME_PARTS.get(leaf.lower(), "")
    group = concepts_of(" / ".join(parents))
    named = [] if opaque_key else concepts_of(part or leaf)
    asked = [] if _OPAQUE.fullmatch(label) else concepts_of(label)
    if _is_someone_else(group) or _NOT_PEOPLE.intersection(group) or hint == Hint.SOMEONE_ELSE:
        return Meaning(someone_else=True)
    if parents and not label and _is_plain_name(named) and not _holds_a_person(parents[-1]):
        named = [Concept.UNKNOWN, *named]

    consent = consent_question(parents, leaf, label, hint)
    someone_else = _is_someone_else(asked) or _is_someone_else(named) or leaf.lower() == "to"
    if parents and asked and Concept.NAME in group:  # The label is shared by a name's parts.
        fields = _fields(named, hint) if _fields(asked, hint) else {}
    else:
        fields = _fields(asked, hint)
        # A key outlives changes to its question, so it counts only if the question is silent.
        if part or not (_ASKED | _NOT_PROSE).intersection(asked):
            fields |= _fields(named, hint)
    if part and not _NOT_PEOPLE.isdisjoint(asked):
        fields = {}
    if not fields and hint == Hint.LONG_TEXT and _NOT_PROSE.isdisjoint(asked + named):
        fields = {"message": Rank.BY_VALUE}
    if someone_else:  # "Message for the doctor" is still the lead's.
        fields = {"message": fields["message"]} if "message" in fields else {}
    ceiling = _ceiling(group + asked + named, hint)
    ranked = tuple((field, min(rank, ceiling)) for field, rank in fields.items())
    return Meaning(ranked, someone_else, opaque_key and not asked, consent)


def is_about_someone_else(title: str) -> bool:
    """For the title of a group of questions."""
    concepts = concepts_of(title)
    return _is_someone_else(concepts) or not _NOT_PEOPLE.isdisjoint(concepts)


def _record(*names: str) -> str | None:
    """Fields that software fills in, under much the same names everywhere."""
    for name in names:
        letters = "".join(word for word in words_of(name) if word not in ("q", "field"))
        if letters in _RECORDS:
            return _RECORDS[letters]
    return None


def _is_someone_else(concepts: list[Concept]) -> bool:
    if Concept.EMERGENCY in concepts:
        return True
    return Concept.SOMEONE_ELSE in concepts and not _is_own(concepts)


def _is_own(concepts: list[Concept]) -> bool:
    """True of "your best email, for the doctor"; not of "your doctor's email"."""
    telling = [concept for concept in concepts if concept not in (Concept.FILLER, Concept.REACH)]
    for index, concept in enumerate(telling):
        if concept in _OTHER_PEOPLE:
            return False
        if concept in _ASKED and index and telling[index - 1] is Concept.YOUR:
            rest = [later for later in telling[index:] if later not in _ASKED]
            owner = [later for later in rest if later is not Concept.OF][:1]
            return not (owner and rest[0] is Concept.OF)
    return False


def _is_plain_name(concepts: list[Concept]) -> bool:
    return concepts == [Concept.NAME]


def _holds_a_person(parent: str) -> bool:
    """`contact.name` is a person's name, and `location.name` is not."""
    people = {Concept.FILLER, Concept.REACH, Concept.PATIENT, Concept.GUARDIAN, Concept.YOUR}
    return people.issuperset(concepts_of(parent))


def _ceiling(concepts: list[Concept], hint: str) -> Rank:
    if hint in (Hint.ON_FILE, Hint.CHOICE):
        return Rank.ON_FILE
    if Concept.GUARDIAN in concepts or Concept.COMPANY in concepts:
        return Rank.OWN if _is_own(concepts) else Rank.INDIRECT
    return Rank.LOOSE if Concept.PATIENT in concepts else Rank.OWN


def _fields(concepts: list[Concept], hint: str) -> dict[str, Rank]:
    present, own = set(concepts), _is_own(concepts)
    rank = Rank.OWN if own else Rank.LOOSE if present & _VAGUE else Rank.PLAIN
    if hint in (Hint.EMAIL, Hint.PHONE):
        return {} if Concept.DETAIL in present and rank is Rank.PLAIN else {str(hint): rank}
    fields = {}
    is_detail = Concept.DETAIL in present and not own
    if Concept.EMAIL in present and not is_detail:
        fields["email"] = rank
    if _asks_for_phone(concepts) and not is_detail:
        fields["phone"] = rank
    first_asked = next((concept for concept in concepts if concept in _ASKED), None)
    if first_asked is Concept.MESSAGE:
        if not (is_detail and rank is Rank.PLAIN):
            fields["message"] = rank
    elif first_asked in _NAMES:
        if hint != Hint.CHOICE and not is_detail and (name := _name(concepts, own)):
            fields[name] = rank
    elif first_asked is None and Concept.TOPIC in present and not present & _NOT_PROSE:
        fields["message"] = Rank.LOOSE if hint == Hint.LONG_TEXT else Rank.INDIRECT
    return fields


def _asks_for_phone(concepts: list[Concept]) -> bool:
    if Concept.PHONE in concepts:
        return True
    if Concept.NUMBER in concepts:  # Alone it could be a policy's or a house's.
        return Concept.REACH in concepts or Concept.SMS in concepts or _is_own(concepts)
    return Concept.REACH in concepts and {Concept.REACH, Concept.FILLER}.issuperset(concepts)


def _name(concepts: list[Concept], own: bool) -> str | None:
    names = {concept for concept in concepts if concept in _NAMES}
    if not own:
        if (_NOT_PEOPLE | {Concept.FORM}).intersection(concepts) or concepts[-1] is Concept.OF:
            return None
        # Anything can have a name, but only people have first and last ones.
        if names == {Concept.NAME} and Concept.UNKNOWN in concepts:
            return None
    return _NAMES[names.pop()] if len(names) == 1 else "full_name"

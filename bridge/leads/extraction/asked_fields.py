"""Which of a lead's fields the concepts in a question ask for, whose, and how surely."""

from enum import IntEnum

from bridge.leads.extraction.mentions import CONTACTS
from bridge.leads.extraction.vocabulary import Concept
from bridge.leads.model import Hint


class Confidence(IntEnum):
    """Of several answers for one field, the highest wins, and then the first."""

    ON_FILE = 1
    BY_VALUE = 2
    INDIRECT = 3  # "Parent's phone", "Company email", "Notes"
    LOOSE = 4  # Among words that we do not know.
    PLAIN = 5
    OWN = 6  # "Your phone"
    MAPPED = 7


NAMES = {
    Concept.FIRST_NAME: "first_name",
    Concept.LAST_NAME: "last_name",
    Concept.SECOND_LAST_NAME: "second_last_name",
    Concept.FULL_NAME: "full_name",
    Concept.NAME: "name",
}
ASKED = {*NAMES, Concept.EMAIL, Concept.PHONE, Concept.NUMBER, Concept.MESSAGE}
_OTHER_PEOPLE = {Concept.EMERGENCY, Concept.SOMEONE_ELSE}
_NOT_PEOPLE = {Concept.COMPANY, Concept.THING}
_NOT_PROSE = {*_OTHER_PEOPLE, *_NOT_PEOPLE, Concept.DETAIL}
_VAGUE = {Concept.UNKNOWN, Concept.RELATIONSHIP, Concept.PATIENT, Concept.FORM}


def is_someone_else(concepts: list[Concept]) -> bool:
    if Concept.EMERGENCY in concepts:  # "Your phone, in an emergency" is still the lead's.
        before = concepts[: concepts.index(Concept.EMERGENCY)]
        return Concept.REACH in concepts or CONTACTS.isdisjoint(before) or not is_own(concepts)
    return Concept.SOMEONE_ELSE in concepts and not is_own(concepts)


def is_own(concepts: list[Concept]) -> bool:
    """True of "your best email, for the doctor"; not of "your doctor's email"."""
    telling = [concept for concept in concepts if concept not in (Concept.FILLER, Concept.REACH)]
    for index, concept in enumerate(telling):
        if concept in _OTHER_PEOPLE:
            return False
        if concept in ASKED and index and telling[index - 1] is Concept.YOUR:
            rest = [later for later in telling[index:] if later not in ASKED]
            owner = [later for later in rest if later is not Concept.OF][:1]
            return not (owner and rest[0] is Concept.OF)
    return False


def fields_of_question(
    named: list[Concept], asked: list[Concept], hint: str, *, is_part_of_name: bool
) -> dict[str, Confidence]:
    if is_part_of_name:  # Its label is that of the whole name.
        return _fields(named, hint) if _NOT_PEOPLE.isdisjoint(asked) else {}
    fields = _fields(asked, hint)
    # A form keeps a key when its question is reworded, so use the key only if the label says
    # nothing.
    if (ASKED | _NOT_PROSE).isdisjoint(asked):
        fields |= _fields(named, hint)
    if not fields and hint == Hint.LONG_TEXT and _NOT_PROSE.isdisjoint(asked + named):
        return {"message": Confidence.BY_VALUE}
    return fields


def _is_detail(concepts: list[Concept]) -> bool:
    """True of "phone type" and "time to phone"; not of "phone, with the area code"."""
    if Concept.DETAIL not in concepts:
        return False
    before = concepts[: concepts.index(Concept.DETAIL)]
    return ASKED.isdisjoint(before) or before[-1] in ASKED


def highest_confidence(concepts: list[Concept], hint: str) -> Confidence:
    if hint in (Hint.ON_FILE, Hint.CHOICE):
        return Confidence.ON_FILE
    if Concept.BILLING in concepts and Concept.MESSAGE not in concepts:
        return Confidence.INDIRECT
    if Concept.GUARDIAN in concepts or Concept.COMPANY in concepts:
        return Confidence.OWN if is_own(concepts) else Confidence.INDIRECT
    return Confidence.LOOSE if Concept.PATIENT in concepts else Confidence.OWN


def _fields(concepts: list[Concept], hint: str) -> dict[str, Confidence]:
    present, own = set(concepts), is_own(concepts)
    rank = Confidence.OWN if own else Confidence.LOOSE if present & _VAGUE else Confidence.PLAIN
    if hint in (Hint.EMAIL, Hint.PHONE):
        return {} if Concept.DETAIL in present and rank is Confidence.PLAIN else {str(hint): rank}
    fields = {}
    is_detail = _is_detail(concepts) and not own
    if Concept.EMAIL in present and not is_detail:
        fields["email"] = rank
    if _asks_for_phone(concepts) and not is_detail:
        is_named = not {Concept.PHONE, Concept.NUMBER}.isdisjoint(present)
        fields["phone"] = rank if is_named else min(rank, Confidence.LOOSE)
    first_asked = next((concept for concept in concepts if concept in ASKED), None)
    if first_asked is Concept.MESSAGE:
        if not (is_detail and rank is Confidence.PLAIN):
            fields["message"] = rank
    elif first_asked in NAMES:
        if hint != Hint.CHOICE and not is_detail and (name := _name(concepts, own)):
            fields[name] = rank
    elif first_asked is None and _is_topic(present):
        fields["message"] = Confidence.LOOSE if hint == Hint.LONG_TEXT else Confidence.INDIRECT
    return fields


def _is_topic(present: set[Concept]) -> bool:
    """A person may describe an emergency; an emergency contact's details are something else."""
    allowed = set() if Concept.REACH in present else {Concept.EMERGENCY}
    return Concept.TOPIC in present and present & _NOT_PROSE <= allowed


def _asks_for_phone(concepts: list[Concept]) -> bool:
    if Concept.PHONE in concepts:
        return True
    if Concept.NUMBER in concepts:  # Alone it could be a policy's or a house's.
        return Concept.REACH in concepts or Concept.SMS in concepts or is_own(concepts)
    return Concept.REACH in concepts and {Concept.REACH, Concept.FILLER}.issuperset(concepts)


def _name(concepts: list[Concept], own: bool) -> str | None:
    names = {concept for concept in concepts if concept in NAMES}
    if not own:
        if (_NOT_PEOPLE | {Concept.FORM}).intersection(concepts) or concepts[-1] is Concept.OF:
            return None
        # Anything can have a name, but only people have first and last ones.
        if names == {Concept.NAME} and {Concept.UNKNOWN, Concept.RELATIONSHIP} & set(concepts):
            return None
    return NAMES[names.pop()] if len(names) == 1 else "full_name"

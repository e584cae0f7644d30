"""Decides what a question asks for, and about whom. Looks at wording only, so it can be cached."""

import re
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

from bridge.leads.extraction.asked_fields import (
    ASKED,
    NAMES,
    Confidence,
    fields_of_question,
    highest_confidence,
    is_own,
    is_someone_else,
)
from bridge.leads.extraction.consent import ConsentQuestion, consent_question
from bridge.leads.extraction.mentions import CONTACTS, MENTIONS, only_mentions_others
from bridge.leads.extraction.vocabulary import STEMS, Concept
from bridge.leads.extraction.wording import concepts_of, fold, words_of
from bridge.leads.model import Hint

UTM_PARTS = ("source", "medium", "campaign", "term", "content")
# `booking.name` is the lead's if the lead's address is in `booking` too.
NAME_OF_GROUP = "name_of_group"


class Cue(Enum):
    """What a question shows about whose the form's answers are."""

    EMERGENCY_CONTACT = auto()  # Bare questions that follow may be about that person.
    EMERGENCY_DETAILS = auto()  # Asks for that person's phone or email in so many words.
    OTHER_PERSON = auto()
    RELATIONSHIP = auto()
    BILLING = auto()


class Meaning(NamedTuple):
    fields: tuple[tuple[str, Confidence], ...] = ()  # "Email or phone" has two; the value decides.
    someone_else: bool = False
    opaque: bool = False  # The wording says nothing at all, as in `field_3`.
    consent: ConsentQuestion | None = None
    cue: Cue | None = None


_LEAD_INS = {Concept.FILLER, Concept.BILLING, Concept.YOUR, Concept.UNKNOWN}
_HOLDS_A_PERSON = {Concept.FILLER, Concept.REACH, Concept.PATIENT, Concept.GUARDIAN, Concept.YOUR}
_HOLDS_A_PERSON |= {Concept.NAME, Concept.FULL_NAME, Concept.BILLING, Concept.EMAIL, Concept.PHONE}
_NAME_PARTS = {"first": "first name", "given": "first name", "last": "last name"}
_NAME_PARTS |= {"family": "last name"}
_RECORDS = {
    **{f"utm{part}": f"utm.{part}" for part in UTM_PARTS},
    **dict.fromkeys(("ip", "ipaddress", "clientip", "remoteip", "userip"), "ip"),
    **dict.fromkeys(("submittedat", "submissiondate", "submissiontime"), "submitted_at"),
}
_STEP = re.compile(r"\.(?=\w)|\[(?=[a-zA-Z])")
# "Full name - First", "Name (Surname)": the question, and then the part that this answer holds.
_JOINT = re.compile(r" [-\u2013\u2014] |[:(\[>|]|__")
_PARTS_OF_NAME = {Concept.FIRST_NAME, Concept.LAST_NAME, Concept.SECOND_LAST_NAME, Concept.THING}
_YES_OR_NO_QUESTION = re.compile(
    r"(may|can|is|are|do|did|have|would|ok|okay|leave|podemos|pouvons|durfen) "
)
# "May we leave a message?" is about our message, not the person's.
_OUR_MESSAGE = re.compile(
    r"\b(we|us to|ok|okay|permission|consent|podemos|nous|wir)( \w+){0,3} "
    r"(leave|send|text|dejar\w*|deixar"
    r"|laisser|eine)( \w+){0,3} (message|mensa[jg]e|nachricht)|\b(voice ?mail|preferred) message"
    r"|\bmessage you\b"
)
_ASIDE = re.compile(
    r"[(,?.;\u2013-] ?(so|we|our|para que|pour que|afin|nous|damit|wir)\b", re.IGNORECASE
)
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
        return Meaning(((record, Confidence.PLAIN),))

    opaque_key = bool(_OPAQUE.fullmatch(leaf))
    part = _NAME_PARTS.get(leaf.lower().rstrip("]"))
    named = [] if opaque_key else _without_aside(part or leaf)
    asked = [] if _OPAQUE.fullmatch(label) else _without_aside(label)
    if not ASKED.isdisjoint(asked) and MENTIONS.isdisjoint(asked) and _is_made_from(leaf, label):
        # The key was shortened from the label. It may still say "doctor" without the words that
        # show that the lead's own details are wanted, so only the label is trusted on that.
        named = [concept for concept in named if concept not in MENTIONS]
    groups = [concepts_of(parent) for parent in parents if not parent.isdecimal()]
    group = groups[-1] if groups else []
    if hint == Hint.SOMEONE_ELSE or Concept.COMPANY in group or any(map(is_someone_else, groups)):
        return Meaning(someone_else=True)

    fields = fields_of_question(named, asked, hint, is_part_of_name=bool(part))
    someone_else = is_someone_else(asked) or is_someone_else(named) or leaf.lower() == "to"
    if someone_else:
        fields = {"message": fields["message"]} if _keeps_message(fields, asked or named) else {}
    if "message" in fields:
        wording = " ".join(words_of(label or leaf))
        if _OUR_MESSAGE.search(wording) and "your" not in wording.partition("message")[0]:
            del fields["message"]
        elif _YES_OR_NO_QUESTION.match(wording) and "?" in (label or leaf):
            fields["message"] = min(fields["message"], Confidence.BY_VALUE)
    ceiling = highest_confidence(group + asked + named, hint)
    if Concept.THING in group or Concept.FORM in group:
        fields.pop("name", None)
    if Concept.THING in group:
        fields = {field: rank for field, rank in fields.items() if field not in NAMES.values()}
    if not (label or _HOLDS_A_PERSON.issuperset(group)):
        ceiling = min(ceiling, Confidence.LOOSE)
        if "name" in fields:
            fields[NAME_OF_GROUP] = fields.pop("name")
    ranked = tuple((field, min(rank, ceiling)) for field, rank in fields.items())
    consent = consent_question(parents, leaf, label, hint)
    cue = _cue(label or leaf, asked or named, someone_else=someone_else)
    if Concept.BILLING in group + asked + named and not (someone_else or is_own(asked or named)):
        cue = Cue.BILLING
    return Meaning(ranked, someone_else, opaque_key and not asked, consent, cue)


def is_about_someone_else(title: str) -> bool:
    """For the title of a group of questions."""
    return is_someone_else(concepts_of(title))


def _is_made_from(key: str, label: str) -> bool:
    wording = " ".join(words_of(label))
    return all(word in wording for word in words_of(key) if word not in ("q", "field"))


def _cue(text: str, concepts: list[Concept], *, someone_else: bool) -> Cue | None:
    if Concept.RELATIONSHIP in concepts and ASKED.isdisjoint(concepts):
        return Cue.RELATIONSHIP
    if not someone_else:
        return None
    if not CONTACTS.isdisjoint(concepts):
        return Cue.EMERGENCY_DETAILS if Concept.EMERGENCY in concepts else None
    # "Emergency contact" and "Next of kin" are people; "Is it an emergency?" is not.
    is_person = not {Concept.REACH, *NAMES}.isdisjoint(concepts)
    is_person |= not STEMS[Concept.EMERGENCY].search(fold(text))
    return (
        Cue.EMERGENCY_CONTACT if Concept.EMERGENCY in concepts and is_person else Cue.OTHER_PERSON
    )


def _record(*names: str) -> str | None:
    """The field for a UTM value, IP address or submission time, if one of the names means that."""
    for name in names:
        letters = "".join(word for word in words_of(name) if word not in ("q", "field"))
        if letters in _RECORDS:
            return _RECORDS[letters]
    return None


def _without_aside(text: str) -> list[Concept]:
    """In "Phone (so our doctor can call)" the aside says why it is asked, not whose it is."""
    whole = _part_of_name(text) or concepts_of(text)
    if not MENTIONS.isdisjoint(whole) and only_mentions_others(text, whole):
        question = concepts_of(text.partition("(")[0])
        kept = whole if ASKED.isdisjoint(question) else question
        return [Concept.FILLER if concept in MENTIONS else concept for concept in kept]
    if Concept.EMERGENCY in whole or not (aside := _ASIDE.search(text)):
        return whole
    question = concepts_of(text[: aside.start()])
    return whole if ASKED.isdisjoint(question) else question


def _part_of_name(text: str) -> list[Concept] | None:
    """For a heading that joins a name's question to one of its parts: as if it asked for that."""
    words = words_of(text)
    pieces = _JOINT.split(text)
    before_joint, after_joint = pieces[0], pieces[-1]
    if len(pieces) == 2 and concepts_of(after_joint) == [Concept.FULL_NAME]:
        part = concepts_of(before_joint)
        return part if part in ([Concept.FIRST_NAME], [Concept.LAST_NAME]) else None
    for length in range(min(3, len(words) - 1), 0, -1):
        tail = " ".join(words[-length:])
        part = concepts_of(f"{tail} name" if tail in (*_NAME_PARTS, "middle") else tail)
        is_bare_part = (
            part == [Concept.NAME]
            and concepts_of(before_joint) == [Concept.FULL_NAME]
            and words_of(after_joint) == [tail]
        )
        if not (is_bare_part or (len(part) == 1 and part[0] in _PARTS_OF_NAME)):
            continue
        question = concepts_of(" ".join(words[:-length]))
        names = {concept for concept in question if concept in NAMES}
        is_joined = words_of(after_joint) == words[-length:] or question[-1] is Concept.FULL_NAME
        # "Name / First name" is joined too. "Name / Vorname" and "Name & last name" are not.
        is_joined |= (
            tail.endswith(" name") and question[-1] is Concept.NAME and not re.search("[&+,]", text)
        )
        if is_joined and names and names <= {Concept.NAME, Concept.FULL_NAME}:
            return [concept for concept in question if concept not in names] + part
    return None


def _keeps_message(fields: dict[str, Confidence], concepts: list[Concept]) -> bool:
    """A message for the doctor is the lead's; the doctor's message is not."""
    opening = next((concept for concept in concepts if concept not in _LEAD_INS), None)
    return "message" in fields and opening in (Concept.MESSAGE, Concept.TOPIC)

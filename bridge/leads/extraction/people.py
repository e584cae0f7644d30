"""Finds answers about someone else that only the surrounding questions give away."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

from bridge.leads.extraction.asked_fields import Confidence
from bridge.leads.extraction.contacts import is_email
from bridge.leads.extraction.meaning import Cue, Meaning
from bridge.leads.extraction.names import NAME_FIELDS
from bridge.leads.extraction.wording import words_of
from bridge.leads.model import Answer

_SOMEONE_ELSES = Meaning(someone_else=True)
_HEADINGS = (Cue.EMERGENCY_CONTACT, Cue.OTHER_PERSON)
_LONGEST_NAME = 200
_FEWEST_DIGITS = 7


@dataclass(slots=True, eq=False)
class Question:
    answer: Answer
    meaning: Meaning
    value: str = ""  # The answer's, cleaned, and completed by `parts`.
    parts: tuple["Question", ...] = ()  # Such as a phone number's area code.
    is_used: bool = False
    cause: str | None = None  # Why it does not fit the field that it is meant for.

    def asks(self) -> frozenset[str]:
        """Which of `name`, `email` and `phone` it could give the lead."""
        return _kinds_of(self.meaning.fields)


@cache
def _kinds_of(fields: tuple[tuple[str, Confidence], ...]) -> frozenset[str]:
    asked = {field for field, rank in fields if rank > Confidence.ON_FILE}
    kinds = frozenset("name" if field in NAME_FIELDS else field for field in asked)
    return kinds & {"name", "email", "phone"}


def set_others_aside(questions: Sequence[Question]) -> None:
    """Changes the meaning of those that turn out to be about someone else."""
    cues = [question.meaning.cue for question in questions]
    # If the form asks for "Emergency phone" by name, a plain "Phone" is the lead's own.
    if Cue.EMERGENCY_DETAILS not in cues:
        _read_sections(questions)
    if Cue.BILLING in cues:
        _read_billing(questions)


def _read_sections(questions: Sequence[Question]) -> None:
    asked: set[str] = set()
    for index, heading in enumerate(questions):
        asked |= heading.asks()
        if heading.meaning.cue not in _HEADINGS:
            continue
        if sum(map(str.isdecimal, heading.answer.value[:_LONGEST_NAME])) >= _FEWEST_DIGITS:
            continue  # It holds that person's number already.
        section = _section(questions, index, is_lead_named="name" in asked)
        if not any(member.meaning.cue is Cue.RELATIONSHIP for member in section):
            # Without a relationship question, only the order suggests whose these answers are. That
            # means something in a form that people read, but not among a program's keys.
            is_worded = heading.answer.label or "_" not in heading.answer.key
            if heading.meaning.cue is Cue.OTHER_PERSON or not is_worded or asked <= {"name"}:
                continue
            section = [member for member in section if member.asks() <= asked | {"phone"}]
        for member in section:
            member.meaning = _SOMEONE_ELSES


def _section(questions: Sequence[Question], start: int, *, is_lead_named: bool) -> list[Question]:
    """The bare questions that directly follow a heading, up to the first that is asked again."""
    section, seen = [], set()
    group = _group(questions[start].answer)
    for index in range(start + 1, len(questions)):
        question = questions[index]
        meaning, asks = question.meaning, question.asks()
        is_bare = asks and all(rank is Confidence.PLAIN for _, rank in meaning.fields)
        if not (is_bare or meaning.cue is Cue.RELATIONSHIP) or _group(question.answer) != group:
            break
        if meaning.fields in seen or ("name" in asks and not is_lead_named):
            break
        seen.add(meaning.fields)
        section.append(question)
    return section


def _group(answer: Answer) -> str:
    return "" if answer.label else answer.key.rpartition(".")[0]


def _read_billing(questions: Sequence[Question]) -> None:
    """Sets billing details aside if they seem to be a payer's.

    If they are all there is, they stay.
    """
    given = [question for question in questions if question.answer.value and question.asks()]
    billed = [question for question in given if question.meaning.cue is Cue.BILLING]
    own = [question for question in given if question.meaning.cue is not Cue.BILLING]
    name, billed_name = _name(own), _name(billed)
    if name and billed_name:
        is_payer = name != billed_name
    elif name:
        is_payer = any(question.asks() - {"name"} for question in own)
    else:
        emails, billed_emails = _emails(own), _emails(billed)
        is_payer = bool(emails and billed_emails) and emails.isdisjoint(billed_emails)
    if is_payer:
        for question in billed:
            question.meaning = _SOMEONE_ELSES


def _name(questions: list[Question]) -> set[str]:
    values = [question.answer.value for question in questions if "name" in question.asks()]
    return {word for value in values for word in words_of(value[:_LONGEST_NAME])}


def _emails(questions: list[Question]) -> set[str]:
    return {q.answer.value.lower() for q in questions if is_email(q.answer.value)}

"""Joins what a form sends apart: question and reply, box and wording, phone and codes."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

from bridge.leads.extraction.asked_fields import Confidence
from bridge.leads.extraction.consent import consent_question, is_tick
from bridge.leads.extraction.contacts import (
    count_digits,
    is_email,
    looks_like_phone,
    read_phone,
    region_of,
)
from bridge.leads.extraction.flattening import MAX_LABEL_LENGTH, is_credential
from bridge.leads.extraction.meaning import Meaning
from bridge.leads.extraction.people import Question
from bridge.leads.extraction.vocabulary import Concept
from bridge.leads.extraction.wording import concepts_of, words_of
from bridge.leads.model import Answer, Hint

# By a member's last word, the likeliest first.
_ASKS = (
    *("label", "title", "question", "prompt", "q"),
    *("name", "key", "k", "field", "ref", "id", "type"),
)
_REPLIES = (
    *("value", "values", "answer", "answers", "response", "reply", "a"),
    *("val", "v", "text", "content", "data"),
)
_MEMBER = re.compile(r"(.+?)\.((?:(?:field|question|answer)\.)?[^.]+)")
_OF_A_LEAD = {
    Concept.EMAIL,
    Concept.PHONE,
    Concept.NAME,
    Concept.FULL_NAME,
    Concept.FIRST_NAME,
    Concept.LAST_NAME,
}
_TYPE_HINTS = {"email": Hint.EMAIL, "tel": Hint.PHONE, "phone": Hint.PHONE}

_WORDING = re.compile(
    r"\b(wording|label|description|statement|language|copy|disclaimer|question|prompt|libelle)\b"
    r"|(?<!^)(?<!\bto )(?<!\bby )(?<!\bvia )\btext[eo]?\b(?! (mess|me|you))|^text[eo]? (of|d\w+)\b"
)
_AGREED_TO = {Concept.AGREE, Concept.MARKETING, Concept.TERMS}

_COUNTRY = re.compile(
    r"\b(country( (calling|dial\w*))?( code)?|(calling|dial\w*|isd|international) (code|prefix)"
    r"|(codigo|prefijo|code|indicatif) (d\w+ )?pa[iy]s|ddi|land\w*vorwahl|indicatif|prefijo)\b"
)
_AREA = re.compile(r"\b((area|std|city)( ?code)|area|codigo de area|lada|ddd|(orts)?vorwahl)\b")
_PREFIX = re.compile(r"\b(prefix|code)\b")
_CALLING_CODE = re.compile(r"(?:\D*\+ ?|00)?([1-9][0-9]{0,2})(?:\.0)?\)?(?: \D*)?")
_AREA_CODE = re.compile(r"\(?([0-9]{2,5})(?:\.0)?\)?")
_LONGEST_CODE = 60
_LONGEST_LOCAL_NUMBER = 9
_MOST_PARTS = 20


def pair_up(answers: list[Answer]) -> list[Answer]:
    """Makes one answer of each `{"column_name": "Phone", "string_value": "..."}`.

    Objects count as such only if they stand side by side, and one asks for a name, email or phone.
    """
    lists: defaultdict[str, dict[str, dict[str, Answer]]] = defaultdict(dict)
    for answer in answers:
        if not answer.label and "." in answer.key and (path := _MEMBER.fullmatch(answer.key)):
            lists[path[1].rpartition(".")[0]].setdefault(path[1], {})[path[2]] = answer
    paired: dict[Answer, Answer | None] = {}
    for objects in lists.values():
        pairs = [(members, pair) for members in objects.values() if (pair := _pair(members))]
        if any(_is_of_a_lead(pair.label) for _, pair in pairs):
            for members, pair in pairs:
                is_kept = not is_credential(pair.label)
                paired |= {
                    a: pair if is_kept and a.key == pair.key else None for a in members.values()
                }
    if not paired:
        return answers
    return [kept for answer in answers if (kept := paired.get(answer, answer))]


def _pair(members: dict[str, Answer]) -> Answer | None:
    roles = [(_role(name), answer) for name, answer in members.items()]
    asks = [a.value for word in _ASKS for role, a in roles if role == word and a.value]
    replies = [a for word in _REPLIES for role, a in roles if role == word]
    replies += [
        a
        for role, a in roles
        if role not in _ASKS and (is_email(a.value) or looks_like_phone(a.value))
    ]
    if not (asks and replies):
        return None
    reply = next((answer for answer in replies if answer.value), replies[0])
    kind = members["type"].value if "type" in members else ""
    if kind and len(asks) > 1:
        asks.pop()  # In a list of people, `type` says whether a number is a mobile's.
    label = next(filter(_is_of_a_lead, asks), asks[0]) if len(words_of(asks[0])) < 2 else asks[0]
    return Answer(
        reply.key, label[:MAX_LABEL_LENGTH], reply.value, reply.hint or _TYPE_HINTS.get(kind, "")
    )


@lru_cache(maxsize=4096)
def _role(member: str) -> str:
    words = words_of(member) or [""]
    return "question" if words[0] == "question" and words[-1] == "text" else words[-1]


def _is_of_a_lead(label: str) -> bool:
    return not _OF_A_LEAD.isdisjoint(concepts_of(label[:MAX_LABEL_LENGTH]))


def join_wordings(questions: Sequence[Question]) -> None:
    """A box's wording may come as an answer. It says what the box is for, not if it is ticked."""
    wordings = [
        q
        for q in questions
        if _is_wording(q.answer.name) and " " in q.value and not is_tick(q.value)
    ]
    for wording in wordings:
        wording.meaning = Meaning(someone_else=True)
    for wording in wordings[:_MOST_PARTS]:
        topic = {word for word in _words(wording) if _AGREED_TO.intersection(concepts_of(word))}
        boxes = [q for q in questions if (not q.value or is_tick(q.value)) and topic <= _words(q)]
        box = _nearest(wording, boxes, questions)
        asked = box.meaning.consent if box else None
        if box and not (asked and asked.kinds and "." not in box.answer.name):
            stated = consent_question(
                [], box.answer.name, wording.value[:MAX_LABEL_LENGTH], Hint.CONSENT
            )
            box.meaning, box.parts = Meaning(consent=stated), (wording,)


@lru_cache(maxsize=4096)
def _is_wording(name: str) -> bool:
    words = " ".join(words_of(name))
    is_a_heading = words.count(" ") < 5
    return is_a_heading and bool(
        _WORDING.search(words) and _AGREED_TO.intersection(concepts_of(words))
    )


def join_phones(questions: Sequence[Question], mapped: Sequence[Answer]) -> None:
    """Completes each phone number with the area code and country that were asked for beside it."""
    codes = [
        (question, code)
        for question in questions
        if len(question.value) < _LONGEST_CODE and (code := _code_in(question))
    ][:_MOST_PARTS]
    if not codes:
        return
    for question, _ in codes:
        question.meaning = Meaning()
    for phone in questions:
        if codes[0][0] is not phone and concepts_of(phone.answer.name) == [Concept.NUMBER]:
            phone.meaning = Meaning((("phone", Confidence.LOOSE),))
        is_phone = "phone" in dict(phone.meaning.fields) or phone.answer in mapped
        if not is_phone or not count_digits(phone.value) or re.match(r"\D*(\+|00)", phone.value):
            continue
        own = {q: code for q, code in codes if _owner(q.answer) <= _words(phone)}
        area, country = (
            _nearest(phone, [q for q, code in own.items() if code[0] == kind], questions)
            for kind in ("area", "country")
        )
        if area and _lacks(phone.value, own[area][1]):
            phone.value, phone.parts = f"{own[area][1]} {phone.value}", (area,)
        if country and (whole := _in_country(phone.value, own[country][1])):
            phone.value, phone.parts = whole, (*phone.parts, country)


def _code_in(question: Question) -> tuple[str, str] | None:
    """`area` or `country`, and the code, if heading and value agree that it is one."""
    value = question.value
    kind = (
        "country"
        if question.answer.hint == Hint.PHONE_COUNTRY
        else _code_asked(question.answer.name)
    )
    if kind == "area" and (area := _AREA_CODE.fullmatch(value)):
        return "area", area[1]
    if kind and (code := _CALLING_CODE.fullmatch(value)) and (kind == "country" or "+" in value):
        return "country", code[1]
    return ("country", value) if kind == "country" and len(value) == 2 and value.isalpha() else None


@lru_cache(maxsize=4096)
def _code_asked(name: str) -> str | None:
    words = " ".join(words_of(name))
    is_of_phone = Concept.PHONE in concepts_of(name)
    if country := _COUNTRY.search(words):
        # A bare "Country" is where the person lives, unless it holds a calling code.
        return "country" if is_of_phone or country[0] != "country" else "prefix"
    if area := _AREA.search(words):
        return "area" if is_of_phone or area[0] != "area" else None
    return "prefix" if _PREFIX.search(words) else None


def _owner(code: Answer) -> set[str]:
    """What says whose code it is, as "home" does in "Home area code"."""
    rest = _PREFIX.sub("", _AREA.sub("", _COUNTRY.sub("", " ".join(words_of(code.name)))))
    plain = ([Concept.PHONE], [Concept.NUMBER], [Concept.YOUR], [Concept.OF])
    return {
        word
        for word in rest.split()
        if concepts_of(word) not in plain and word not in ("what", "is", "s", "q")
    }


def _lacks(phone: str, area: str) -> bool:
    digits, area = re.sub(r"\D", "", phone).lstrip("0"), area.lstrip("0")
    has_it = digits.startswith(area) and len(digits) >= len(area) + 7
    return not has_it and len(digits) <= _LONGEST_LOCAL_NUMBER


def _in_country(phone: str, country: str) -> str | None:
    """An ISO code may be an address's, so it counts only if the number exists there."""
    region = region_of(country)
    if country.isalpha():
        return read_phone(phone, region, must_exist=True) if region else None
    return (region and read_phone(phone, region)) or f"+{country} {phone}"


def _words(question: Question) -> set[str]:
    return set(words_of(question.answer.name)) | set(re.findall(r"\d+", question.answer.name))


def _nearest(one: Question, others: list[Question], form: Sequence[Question]) -> Question | None:
    """The most alike in wording, and then the closest in the form."""
    words, place = _words(one), form.index(one)
    return min(
        others, key=lambda q: (-len(words & _words(q)), abs(form.index(q) - place)), default=None
    )

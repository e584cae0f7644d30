"""Whether a value agrees with its heading, and what to tell people if it does not."""

import re
from collections.abc import Mapping, Sequence

from bridge.leads.extraction.asked_fields import Confidence
from bridge.leads.extraction.consent import is_tick
from bridge.leads.extraction.contacts import count_digits, is_email
from bridge.leads.extraction.vocabulary import Concept
from bridge.leads.extraction.wording import concepts_of, words_of
from bridge.leads.model import Answer, Hint

UNREAD_DATE = "the date was left out: it is not a date in any usual spelling"
UNCLEAR_CONSENT = "the consent was left out: it is neither a plain yes nor a no"

_MISFITS = {
    "email": "the email address was left out: it is not valid",
    "phone": "the phone number was left out: it is not a whole, possible number",
    "name": "the name was left out: it is not a person's name",
    "ip": "the IP address was left out: it is not valid",
    "submitted_at": UNREAD_DATE,
}
_NOT_A_NAME = re.compile(r"@|^(true|false|(Unc|C)hecked|#\S+[!?])$|(?i:\sform$|^contact us$)")
_COURTESY = re.compile(r"[ ,]+(please|thanks|thank you)\W*$", re.IGNORECASE)
_WORD = re.compile(r"\b(?![AP]M\b|UTC\b)[^\W\d_]|[^\x00-\x7f]")
_HOLDS_ANSWERS = re.compile(r"data|fields|answers|values|responses?|submission", re.IGNORECASE)
# With an hour, and perhaps minutes and seconds.
_COMPACT_DATE = re.compile(
    r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(([01]\d|2[0-3])([0-5]\d){0,2})?"
)
_CONTACTED = re.compile(r"(re)?(contacted|called|contac?tad[oa]|contactee?|kontaktiert)")
_BEGINS_A_SURNAME = re.compile(r"(d[aeiou]s?|del|della|l[ae]|v[ao]n|te[nr]|[ae]l|bin|st|mac|mc)")
_FEWEST_DIGITS_OF_A_NUMBER = 7
_LONGEST_COMPARED = 200


def is_name(value: str) -> bool:
    return any(map(str.isalpha, value)) and not _NOT_A_NAME.search(value[:_LONGEST_COMPARED])


def is_message(value: str) -> bool:
    """A yes or no, a number, a date or an address is not what a person wrote to us."""
    start = value[:_LONGEST_COMPARED]
    return bool(_WORD.search(start)) and not (is_tick(_COURTESY.sub("", start)) or is_email(value))


def dates_a_contact(answer: Answer, value: str) -> bool:
    """True of 2026031410 under "Contacted". Under "Contact" it is a number in Washington."""
    if not _COMPACT_DATE.fullmatch(value) or answer.hint == Hint.PHONE:
        return False
    heading = answer.name[:_LONGEST_COMPARED]
    asks_for_number = not {Concept.PHONE, Concept.NUMBER}.isdisjoint(concepts_of(heading))
    return not asks_for_number and any(map(_CONTACTED.fullmatch, words_of(heading)))


def is_title_beside(answer: Answer, first_name: Answer) -> bool:
    """True of `name: "Spring Promo"` beside `first_name: "Ana"`, which would give her a last name.

    Beside `Vorname` or `prénom`, a `name` does ask for the last. So may one that people can see.
    """
    if answer.label or answer.key.rpartition(".")[2] != "name":
        return False
    if {"first", "firstname", "fname", "given"}.isdisjoint(
        words_of(first_name.key[-_LONGEST_COMPARED:])
    ):
        return False
    value = answer.value[:_LONGEST_COMPARED].strip()
    words = words_of(value)
    is_hers = not set(words).isdisjoint(words_of(first_name.value[:_LONGEST_COMPARED]))
    return " " in value and not (is_hers or any(map(_BEGINS_A_SURNAME.fullmatch, words[:1])))


def names_the_form(answer: Answer, keys: Mapping[str, Sequence[str]]) -> bool:
    """True of a bare `name` that stands outside the object with the person's answers.

    `keys` has those of the answers that could fill each field.
    """
    group, _, leaf = answer.key.rpartition(".")
    if answer.label or leaf.lower() != "name":
        return False
    contacts = {key.rpartition(".")[0] for key in (*keys["email"], *keys["phone"])}
    if group in contacts:
        return False
    inside = f"{group}." if group else ""
    holders = {
        path.removeprefix(inside).partition(".")[0] for path in contacts if path.startswith(inside)
    }
    named = [
        key
        for field in keys.keys() - {"email", "phone"}
        for key in keys[field]
        if key != answer.key
    ]
    return any(map(_HOLDS_ANSWERS.search, holders)) or any(
        key.rpartition(".")[0] in contacts for key in named
    )


def misfit(field: str, value: str, rank: Confidence) -> str | None:
    """None if it may never have been meant for the field, as "Verizon" under "Mobile carrier"."""
    is_an_attempt = (field == "email" and "@" in value) or (
        field == "phone" and count_digits(value) > 3
    )
    is_asked = rank >= Confidence.PLAIN and not (value.isalpha() and is_tick(value))
    return _MISFITS.get(field) if is_an_attempt or is_asked else None


def remainder(field: str, value: str, used: str) -> str | None:
    """Says so if only a part of the value was used."""
    if field == "email" and value.count("@") > 1:
        return "only the first email address was used"
    if field == "phone":
        extra = count_digits(value) - len(used) if len(value) > len(used) + 4 else 0
        has_another = extra >= _FEWEST_DIGITS_OF_A_NUMBER - 2
        return "only the first phone number was used" if has_another else None
    is_text = field == "message" or field.startswith("utm.")
    return f"the {field} was cut to {len(used):,} characters" if is_text and used != value else None

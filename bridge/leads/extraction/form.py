"""Chooses, for each of a lead's fields, the answer most likely to hold it."""

from collections import defaultdict
from collections.abc import Callable
from typing import TypeVar

from bridge.core.formats.jsontext import clean
from bridge.leads.dates import read_time
from bridge.leads.extraction import agreement, names
from bridge.leads.extraction.asked_fields import Confidence
from bridge.leads.extraction.consent import (
    KINDS,
    ConsentQuestion,
    is_tick,
    mapped_question,
    opt_out_in,
    read_consent,
)
from bridge.leads.extraction.contacts import is_email, looks_like_phone, read_phone
from bridge.leads.extraction.field_map import mapped_answers
from bridge.leads.extraction.flattening import MAX_KEY_LENGTH, MAX_LABEL_LENGTH
from bridge.leads.extraction.joining import join_phones, join_wordings, pair_up
from bridge.leads.extraction.meaning import NAME_OF_GROUP, interpret
from bridge.leads.extraction.people import Question, set_others_aside
from bridge.leads.extraction.vocabulary import NO
from bridge.leads.model import Answer, Hint, LeadReading, Rules, Submission, UnusedAnswer

MAX_SHORT_TEXT = 200
MAX_CONSENTS = 20

_MOST_TRIES = 10
_FEWEST_WORDS_OF_PROSE = 5

_Value = TypeVar("_Value")
_Candidate = tuple[Confidence, Question]


class SortedAnswers:
    """A submission's answers, sorted by the fields that they could fill."""

    def __init__(self, answers: list[Answer], rules: Rules) -> None:
        self.consent: dict[str, bool] = {}
        self._region = rules.region
        self._sources: dict[str, list[str]] = {}
        self._group_names: dict[str, Question] = {}
        self._candidates: defaultdict[str, list[_Candidate]] = defaultdict(list)
        self._other_peoples: list[str] = []
        self._opt_outs: list[tuple[ConsentQuestion, Question]] = []
        self._questions = questions = list(map(_question, pair_up(answers)))
        mapped = mapped_answers([question.answer for question in questions], rules.field_map)
        taken = {answer for group in mapped.values() for answer in group}
        if any(question.meaning.cue for question in questions):
            set_others_aside(questions)
        join_wordings(questions)
        self._has_unticked_box = any(map(_is_unticked_box, questions))
        join_phones(questions, mapped.get("phone", ()))
        for question in questions:
            if question.value and not (taken and question.answer in taken):
                self._guess(question)
        for field, group in mapped.items():
            self._override(field, [question for question in questions if question.answer in group])
        for opt_out, question in self._opt_outs:  # Last, so that not even a mapped yes undoes one.
            others = [kind for kind in self.consent if kind != "terms" and opt_out.refuses_all]
            self._record_consent(dict.fromkeys([*opt_out.kinds, *others], False), question)

    def best(self, field: str, read: Callable[[str], _Value | None]) -> _Value | None:
        best = None
        for rank, question in self._ranked(field) if field in self._candidates else ():
            if not (found := read(question.value)):
                question.cause = question.cause or agreement.misfit(field, question.value, rank)
            elif best is None:
                best = found
                self._use(field, question)
                question.cause = agreement.remainder(field, question.value, str(found))
        return best

    def name(self, email: str | None) -> tuple[str, str]:
        if self._group_names:
            beside = [q.answer for q in self._questions if q.is_used or q.value.lower() == email]
            for group in {answer.key.rpartition(".")[0] for answer in beside}:
                if group in self._group_names:
                    self._candidates["name"].append((Confidence.INDIRECT, self._group_names[group]))
        keys = {
            field: [q.answer.key for _, q in self._candidates.get(field, ())]
            for field in ("email", "phone", *names.NAME_FIELDS)
        }
        found = {}
        givers: dict[str, Question] = {}
        for field in names.NAME_FIELDS:
            for rank, question in self._ranked(field) if keys[field] else ():
                if rank < Confidence.MAPPED and (
                    agreement.names_the_form(question.answer, keys)
                    or (
                        givers.keys() == {"first_name"}
                        and agreement.is_title_beside(question.answer, givers["first_name"].answer)
                    )
                ):
                    continue
                if agreement.is_name(question.value):
                    found[field] = (rank, " ".join(question.value[:MAX_SHORT_TEXT].split()))
                    givers[field] = question
                    break
                if not question.is_used:
                    question.cause = agreement.misfit("name", question.value, rank)
        parts = names.assemble(found)
        for target, part in zip(("first_name", "last_name"), parts, strict=True):
            for field in names.givers_of(target, part, found):
                self._use(target, givers[field])
        return parts

    def utm(self) -> dict[str, str]:
        return {
            field.removeprefix("utm."): value
            for field in list(self._candidates)
            if field.startswith("utm.")
            and (value := self.best(field, lambda v: v[:MAX_SHORT_TEXT]))
        }

    def reading(self, submission: Submission) -> LeadReading:
        """Call it last. What the provider read by itself is traced to its answer by value."""
        given = {
            getattr(submission, name): name for name in ("form_id", "event_id", "page_url", "ip")
        }
        moment, unused = submission.submitted_at, []
        for question in self._questions:
            answer, value = question.answer, question.value
            if not question.is_used and value in given:
                self._use(given[value], question)
            elif (
                not question.is_used
                and moment
                and (":" in value or value.isdecimal())
                and read_time(value) == moment
            ):
                self._use("submitted_at", question)
                moment = None
            if (question.cause or not question.is_used) and (kept := clean(answer.value).strip()):
                unused.append(
                    UnusedAnswer(name=clean(answer.name), value=kept, cause=question.cause)
                )
        return LeadReading(sources=self._sources, unused=unused)

    def why_unreachable(self) -> str:
        email = "the email address is not valid" if self._candidates["email"] else None
        phone = f"the phone number cannot be read for region {self._region}"
        if self._candidates["phone"]:
            return f"{email or 'there is no email address'}, and {phone}"
        if email:
            return f"{email}, and there is no phone number"
        return "no email address or phone number was found"

    def _use(self, field: str, question: Question) -> None:
        for one in (question, *question.parts):
            one.is_used, one.cause = True, None
            if (name := clean(one.answer.name)) not in self._sources.setdefault(field, []):
                self._sources[field].append(name)

    def _ranked(self, field: str) -> list[_Candidate]:
        # An email address given under "Email or phone" must not be reported as a bad number.
        candidates = [
            (rank, question)
            for rank, question in self._candidates[field]
            if not (field == "phone" and question.is_used and is_email(question.value))
        ]
        if self._other_peoples and field in ("email", "phone"):
            # A CRM may have saved the emergency contact's number as the lead's own. So a value on
            # file is dropped if the form gives the same one for someone else.
            others = set(map(_likeness, self._other_peoples))
            candidates = [
                (rank, question)
                for rank, question in candidates
                if rank > Confidence.ON_FILE or _likeness(question.value) not in others
            ]
        if len(candidates) < 2:
            return candidates
        return sorted(candidates, key=lambda candidate: -candidate[0])[:_MOST_TRIES]

    def _guess(self, question: Question) -> None:
        answer, meaning, value = question.answer, question.meaning, question.value
        if self._read_consent(question):
            return
        for field, rank in meaning.fields:
            if field == NAME_OF_GROUP:
                self._group_names[answer.key[:MAX_KEY_LENGTH].rpartition(".")[0]] = question
            elif field == "phone" and agreement.dates_a_contact(answer, value):
                continue
            elif field != "message" or agreement.is_message(value):
                self._candidates[field].append((rank, question))
        if meaning.someone_else:
            self._other_peoples.append(value)
        elif not meaning.fields and (field_by_value := self._by_value(question)):
            rank = Confidence.ON_FILE if answer.hint == Hint.ON_FILE else Confidence.BY_VALUE
            self._candidates[field_by_value].append((rank, question))

    def _read_consent(self, question: Question) -> bool:
        """True if the answer is about consent and nothing else."""
        asked, value = question.meaning.consent, question.value
        if question.meaning.someone_else and not asked:
            return False
        if not (asked and asked.kinds) and (
            opt_out := opt_out_in(question.answer.name[:MAX_LABEL_LENGTH], value)
        ):
            self._opt_outs.append((opt_out, question))
            return "message" not in dict(question.meaning.fields)
        if (
            asked is None
            or is_email(value)
            or (question.meaning.fields and looks_like_phone(value) and not asked.is_opt_out)
        ):
            return False
        given = read_consent(asked, question.answer.label[:MAX_LABEL_LENGTH], value)
        if self._has_unticked_box and not is_tick(value) and value != question.answer.label:
            # A statement may be the wording of the box that was left unticked.
            given = {kind: False for kind, is_given in given.items() if not is_given}
        if given and asked.negated:
            self._opt_outs.append((asked._replace(kinds=tuple(given)), question))
        elif given:
            self._record_consent(given, question)
        elif asked.kinds and not (asked.negated or is_tick(value)):
            question.cause = agreement.UNCLEAR_CONSENT
        return bool(given) or (bool(asked.kinds) and is_tick(value))

    def _record_consent(self, given: dict[str, bool], question: Question) -> None:
        for kind, is_given in given.items():
            if kind in self.consent or kind in KINDS or len(self.consent) < MAX_CONSENTS:
                self.consent[kind] = is_given and self.consent.get(kind, True)
                self._use(f"consent.{kind}", question)

    def _by_value(self, question: Question) -> str | None:
        value = question.value
        if question.answer.hint == Hint.CHOICE:
            return None
        if is_email(value):
            return "email"
        if not question.meaning.opaque:
            return None
        if looks_like_phone(value):
            return "phone" if read_phone(value, self._region, must_exist=True) else None
        is_prose = value.count(" ") + 1 >= _FEWEST_WORDS_OF_PROSE and not value[0].isdigit()
        return "message" if is_prose else None

    def _override(self, field: str, questions: list[Question]) -> None:
        """A mapped question left blank leaves its field blank: a guess would undo the map."""
        filled, kind = [q for q in questions if q.value], field.removeprefix("consent.")
        if len(filled) > 1 and (kind != field or field == "full_name"):
            whole = (" " if kind == field else ", ").join(question.value for question in filled)
            filled = [Question(filled[0].answer, filled[0].meaning, whole, tuple(filled))]
        if kind == field:
            self._candidates[field] = [(Confidence.MAPPED, question) for question in filled]
            return
        self.consent.pop(kind, None)
        self._sources.pop(field, None)
        for question in filled:
            key = question.answer.key[:MAX_KEY_LENGTH]
            label = question.answer.label[:MAX_LABEL_LENGTH]
            if given := read_consent(mapped_question(kind, key, label), label, question.value):
                self._record_consent({kind: all(given.values())}, question)
            elif not is_tick(question.value):
                question.cause = agreement.UNCLEAR_CONSENT


def _is_unticked_box(question: Question) -> bool:
    """A no to a question such as "Agreed", which does not say to what."""
    asked = question.meaning.consent
    return bool(asked and not (asked.kinds or asked.negated)) and question.value.lower() in NO


def _question(answer: Answer) -> Question:
    key, label, value, hint = answer
    meaning = interpret(key[:MAX_KEY_LENGTH], label[:MAX_LABEL_LENGTH], hint)
    return Question(answer, meaning, "" if hint == Hint.SET_ASIDE else clean(value).strip())


def _likeness(value: str) -> str:
    """The same for two spellings of one address or number."""
    text = value[:MAX_SHORT_TEXT]
    return text.lower() if "@" in text else "".join(filter(str.isdecimal, text))[-8:]

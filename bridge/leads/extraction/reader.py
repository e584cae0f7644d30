"""Makes a lead of a submission, or says why there is none."""

from contextlib import suppress
from ipaddress import ip_address

from bridge.leads.dates import read_time
from bridge.leads.extraction.consent import KINDS
from bridge.leads.extraction.contacts import read_dialable_phone, read_email
from bridge.leads.extraction.flattening import MAX_KEY_LENGTH
from bridge.leads.extraction.form import SortedAnswers
from bridge.leads.extraction.meaning import UTM_PARTS, interpret
from bridge.leads.model import Lead, LeadReading, Rules, Submission, UnusableLeadError

FIELDS = (
    *("first_name", "last_name", "full_name", "email", "phone", "message"),
    *(f"consent.{kind}" for kind in KINDS),
    *(f"utm.{part}" for part in UTM_PARTS),
    *("submitted_at", "ip"),
)

MAX_ANSWERS = 2000
MAX_WORDING = 64_000
# Even with every character escaped, the envelope stays inside one queue message.
MAX_MESSAGE = 10_000

_NAME_ALIASES = {"name": "full_name", "second_last_name": "last_name"}


def extract(submission: Submission, rules: Rules) -> Lead:
    """Raises UnusableLeadError if there is neither an email address nor a phone number."""
    return read_submission(submission, rules)[0]


def read_submission(submission: Submission, rules: Rules) -> tuple[Lead, LeadReading]:
    """As `extract`, and also says which answers were used for what."""
    if len(submission.answers) > MAX_ANSWERS:
        raise UnusableLeadError(f"the submission has more than {MAX_ANSWERS} answers")
    if sum([len(key) + len(label) for key, label, _, _ in submission.answers]) > MAX_WORDING:
        raise UnusableLeadError(f"the keys and labels have more than {MAX_WORDING} characters")
    form = SortedAnswers(submission.answers, rules)
    email = form.best("email", read_email)
    phone = form.best("phone", lambda value: read_dialable_phone(value, rules.region))
    if not (email or phone):
        raise UnusableLeadError(form.why_unreachable())
    first_name, last_name = form.name(email)
    lead = Lead(
        first_name=first_name or None,
        last_name=last_name or None,
        email=email,
        phone=phone,
        message=form.best("message", lambda value: value[:MAX_MESSAGE]),
        consent=form.consent,
        utm=form.utm(),
        submitted_at=submission.submitted_at or form.best("submitted_at", read_time),
        ip=_address(submission.ip) if submission.ip else form.best("ip", _address),
    )
    return lead, form.reading(submission)


def meaning_of(name: str) -> str | None:
    """The one of FIELDS that a key, a label or a column's heading stands for."""
    meaning = interpret(name[:MAX_KEY_LENGTH], "", "")
    fields = [_NAME_ALIASES.get(field, field) for field, _ in meaning.fields]
    consents = [f"consent.{kind}" for kind in meaning.consent.kinds] if meaning.consent else []
    # "Which number may we call?", "Text number"
    if "phone" in fields and consents in (["consent.contact"], ["consent.sms"]):
        return "phone"
    return next((field for field in consents + fields if field in FIELDS), None)


def _address(text: str | None) -> str | None:
    with suppress(ValueError):
        return str(ip_address(text.partition("%")[0])) if text else None
    return None

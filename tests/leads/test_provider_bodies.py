"""Each provider's bodies: the samples, repeats and edits, and what cannot be read."""

import json
from dataclasses import asdict

import pytest
from aiohttp import ClientSession
from hypothesis import given, settings
from hypothesis import strategies as st

from bridge.leads.extraction import extract
from bridge.leads.model import Rules, UnusableLeadError
from bridge.leads.providers import PROVIDERS, body_token
from bridge.leads.providers.provider import Account
from bridge.leads.settings import LeadSettings
from tests.support.lead_providers import API_TOKEN, URL, inbound, read, sample, samples, vendor_api

RULES = Rules("calm", "US", {})
TOKEN = "the-tenants-own-token"
EMAIL = "ana@example.com"


async def submissions_of(one):
    submissions = read(one.provider, one.body, one.headers)
    if not one.api:
        return submissions
    async with vendor_api(one.api) as api, ClientSession() as session:
        where = LeadSettings(meta_graph_url=api.url, hubspot_api_url=api.url)
        fetch = PROVIDERS[one.provider].fetch
        return [await fetch(session, where, Account("1", API_TOKEN), s) for s in submissions]


def lead_of(provider, body, headers=None):
    (submission,) = read(provider, body, headers)
    return extract(submission, RULES).model_dump(exclude_defaults=True, exclude={"submitted_at"})


def changed(name, *replacements):
    """A sample's submissions, as it is and with some of its bytes replaced."""
    one = sample(name)
    body = one.body
    for old, new in replacements:
        assert old in body
        body = body.replace(old, new)
    return read(one.provider, one.body, one.headers)[0], read(one.provider, body, one.headers)[0]


@pytest.mark.parametrize("one", samples(), ids=lambda one: one.name)
async def test_a_sample_gives_its_expected_leads(one):
    names = {"first_name", "last_name", "email", "phone", "message"}
    leads = [
        extract(s, RULES).model_dump(include=names) | {"event_id": s.event_id, "form_id": s.form_id}
        for s in await submissions_of(one)
    ]
    assert leads == one.expected


@pytest.mark.parametrize(
    ("name", "consent", "source"),
    [
        ("typeform/contact-basic", {"sms": True}, "google"),
        ("typeform/all-answer-types", {"contact": False}, "newsletter"),
        ("typeform/partial-response", {}, None),
        ("jotform/split-phone-consent-utm", {"sms": True}, "facebook"),
        ("wix/new-forms-suffixed-keys", {"sms": True}, "instagram"),
        ("wix/old-forms-component-ids", {}, None),
        ("meta/single-lead", {"sms": True, "marketing": False}, "fb"),
        ("standard-webhooks/lead-created", {"sms": True}, "bing"),
    ],
)
async def test_a_sample_gives_its_consent_and_campaign(name, consent, source):
    (submission,) = await submissions_of(sample(name))
    lead = extract(submission, RULES)
    assert (lead.consent, lead.utm.get("source")) == (consent, source)


@pytest.mark.parametrize("provider", PROVIDERS)
def test_every_provider_takes_the_plain_body(provider):
    lead = {"first_name": "Ana", "last_name": "Ruiz", "email": EMAIL, "phone": "+12025550123"}
    lead |= {"message": "Hello", "utm": {"source": "wix"}, "consent": {"marketing": True}}
    body = {"form_id": "f-1", "submitted_at": "2025-08-27T15:30:00Z", "lead": lead}
    body["page_url"] = "https://example.com/crowns"

    (submission,) = read(provider, body)

    assert lead_of(provider, body) == lead
    assert (submission.form_id, submission.page_url) == ("f-1", body["page_url"])
    assert submission.submitted_at.isoformat() == "2025-08-27T15:30:00+00:00"


@pytest.mark.parametrize(
    ("name", "replacement"),
    [
        ("hubspot/contact-creation", (b'"attemptNumber":0', b'"attemptNumber":3')),
        ("jotform/contact-full-phone", (b"2upVgHS", b"another")),
        ("meta/single-lead", (b"1772636691", b"1772636999")),
        ("wix/new-forms-basic", (b"42d3c63c", b"00000000")),
    ],
)
def test_a_retry_is_a_repeat_although_its_bytes_differ(name, replacement):
    first, again = changed(name, replacement)
    assert first.repeat_key == again.repeat_key is not None


@pytest.mark.parametrize(
    ("name", "replacements"),
    [
        ("jotform/contact-full-phone", [(b"Fridays", b"Mondays")]),
        ("hubspot/workflow-all-properties", [(b"my scan", b"my visit")]),
        ("typeform/partial-response", [(b"_partial", b""), (b"01K8HEX", b"01K9AAA")]),
    ],
)
def test_an_edit_is_a_new_delivery_of_the_same_lead(name, replacements):
    first, edit = changed(name, *replacements)
    assert (first.repeat_key, first.version) != (edit.repeat_key, edit.version)
    assert first.identity == edit.identity is not None


def test_a_partial_response_is_older_than_the_finished_one():
    partial, finished = changed("typeform/partial-response", (b"_partial", b""))
    assert partial.submitted_at < finished.submitted_at


def test_hubspot_events_that_share_an_id_are_different_leads_and_imports_are_none():
    (event,) = json.loads(sample("hubspot/contact-creation").body)
    generic = {"subscriptionType": "object.creation", "objectTypeId": "0-1", "objectId": 2**63 + 1}
    company = generic | {"objectTypeId": "0-2"}

    batch = [event, event | generic, event | company, event | {"changeSource": "IMPORT"}]
    first, second = read("hubspot", batch)

    assert (first.account_id, second.fetch_id) == ("47120593", "9223372036854775809")
    assert first.repeat_key != second.repeat_key


def test_meta_names_each_leads_page_and_fetches_no_id_that_could_change_the_url():
    pages = [s.account_id for s in read("meta", sample("meta/batch-three-leads").body)]
    assert pages == ["104827361950284", "104827361950284", "109553827104466"]

    changes = [{"field": "feed"}, {"field": "leadgen", "value": {"leadgen_id": "1/../me"}}]
    (submission,) = read("meta", {"entry": [{"id": 1, "changes": changes}]})
    assert submission.fetch_id is None
    assert "numeric leadgen_id" in submission.fault


def test_wix_answers_beat_its_contact_record_which_never_lends_an_emergency_number():
    data = {
        "contact": {
            "name": {"first": "Old", "last": "Name"},
            "email": "old@example.com",
            "phone": "+12025550199",
        },
        "field:short_answer_1a2b": "Ana",
        "field:correo_9f1c": EMAIL,
        "field:phone_77aa": "(202) 555-0199",
        "submissions": [
            {"label": "Teléfono de emergencia", "value": "(202) 555-0199"},
            {"label": "Correo", "value": EMAIL},
            {"label": "Nombre", "value": "Ana"},
        ],
    }
    assert lead_of("wix", {"data": data}) == {"first_name": "Ana", "email": EMAIL}


def test_the_oldest_wix_forms_are_read():
    data = {"form-id": "f", "form-name": "Contact", "contact.Name.First": "Ana"}
    data |= {"contact.Email[0]": EMAIL, "contact.Phone[1]": "2025550143"}
    expected = {"first_name": "Ana", "email": EMAIL, "phone": "+12025550143"}
    assert lead_of("wix", {"data": data}) == expected


def test_a_typeform_group_says_whose_questions_it_holds():
    members = [{"id": "a", "title": "Prénom"}, {"id": "b", "title": "Téléphone"}]
    group = {"id": "g", "title": "Contact d'urgence", "properties": {"fields": members}}
    response = {
        "definition": {"fields": [group, {"id": "c", "title": "Où vous écrire ?"}]},
        "answers": [
            {"type": "text", "text": "Léo", "field": {"id": "a"}},
            {"type": "phone_number", "phone_number": "+33639981234", "field": {"id": "b"}},
            None,
            {"type": "hologram", "hologram": {"x": 1}, "field": {"id": "z"}},
            {"type": "email", "email": EMAIL, "field": {"id": "c"}},
        ],
    }
    assert lead_of("typeform", {"form_response": response}) == {"email": EMAIL}


def test_jotform_labels_are_recovered_from_the_summary_when_keys_mislead():
    request = {
        "q1_name": {"first": "Leo", "last": "Paz"},
        "q2_phoneNumber": {"area": "202", "phone": "555-0199"},
        "q3_dateOf": {"month": "04", "day": "09", "year": "1988"},
        "q4_typeA": "Ana Ruiz",
        "q5_input5": "At 9:30, or later",
        "q6_number": {"full": "(202) 555-0143"},
    }
    pretty = (
        "Emergency contact:Leo Paz, In an emergency, call:(202) 555-0199, Geburtstag:09 04 1988, "
        "Ihr Name:Ana Ruiz, Ihr Anliegen:At 9:30, or later, Erreichbar unter:(202) 555-0143"
    )
    assert lead_of("jotform", {"rawRequest": json.dumps(request), "pretty": pretty}) == {
        **{"first_name": "Ana", "last_name": "Ruiz"},
        **{"phone": "+12025550143", "message": "At 9:30, or later"},
    }


def test_a_token_in_the_body_is_found_and_never_kept():
    for body in ({"data": {"token": TOKEN, "formId": "f"}}, {"token": TOKEN, "email": EMAIL}):
        assert body_token(inbound(body)) == TOKEN
        assert TOKEN not in repr(read("wix", body))
    for body in (b'{"token": ', b'["token"]', {"token": 7}, {"token": "\ud800"}):
        assert body_token(inbound(body)) is None


def test_no_echoed_token_is_kept_from_any_prefix_of_a_body():
    jotform = sample("jotform/contact-full-phone")
    cut_short = [read("jotform", jotform.body[:n], jotform.headers) for n in range(0, 3400, 37)]
    cut_short.append(read("jotform", jotform.body, {"content-type": "multipart/form-data"}))
    assert "EXAMPLE-URL" not in repr(cut_short)

    for body in (f'{{"email": "{EMAIL}", "token": "{TOKEN}', f"email={EMAIL}&token={TOKEN}"):
        for encoding in ("utf-8", "utf-16"):
            (kept,) = read("wix", body.encode(encoding))
            assert kept.fault.startswith("unreadable body: not valid")
            assert EMAIL in kept.answers[0].value
            assert TOKEN not in repr(kept)

    assert TOKEN not in repr(read("generic", {"x": TOKEN}, {"authorization": f"Bearer {TOKEN}"}))
    assert TOKEN not in repr(read("generic", {"x": TOKEN}, url=f"{URL}?token={TOKEN}"))


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"", "not valid JSON"),
        (b'[1], "x": 2', "extra data"),
        (b"[" * 5000, "deeper than"),
        (json.dumps([{}] * 1001).encode(), "at most 1000"),
    ],
    ids=["empty", "trailing", "deep", "long"],
)
def test_a_body_that_cannot_be_read_is_kept_with_the_cause(body, cause):
    for provider in PROVIDERS:
        (submission,) = read(provider, body)
        assert cause in submission.fault
        assert submission.answers[0].value == body.decode()


KEYS = """data lead form_response definition fields answers field type id ref hidden entry changes
value leadgen_id properties form-submissions timestamp subscriptionType objectId portalId
submissions label contact field:a rawRequest pretty q1_a full email phone submitted_at title"""
WORDS = st.sampled_from([*KEYS.split(), "leadgen", "contact.creation", "a\0\ud800", EMAIL])
BODIES = st.recursive(
    WORDS | st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=6),
    max_leaves=20,
)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(BODIES)
def test_any_json_gives_submissions_that_can_be_stored(body):
    for provider in PROVIDERS:
        for submission in read(provider, body):
            text = json.dumps(asdict(submission), default=str, ensure_ascii=False)
            assert b"\\u0000" not in text.encode() or submission.fault
            try:
                lead = extract(submission, RULES)
            except UnusableLeadError:
                continue
            assert lead.email or lead.phone


def test_wix_answers_are_in_the_forms_order_however_its_keys_are_sorted():
    asked = {"Phone": "202 555 0143", "Emergency contact": "Leo Paz", "Relationship": "Brother"}
    data = {f"field:{label}": asked[label] for label in sorted(asked)}
    data["submissions"] = [{"label": label, "value": value} for label, value in asked.items()]

    (submission,) = read("wix", {"data": data})

    assert [answer.label for answer in submission.answers] == list(asked)

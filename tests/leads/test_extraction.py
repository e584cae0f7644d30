"""Forms are read by what their questions mean. The expected values are model-labelled."""

import json
from itertools import permutations

import phonenumbers
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bridge.leads.extraction import FIELDS, extract, flatten, meaning_of
from bridge.leads.extraction.contacts import read_phone
from bridge.leads.model import Answer, Rules, Submission, UnusableLeadError

EMAIL, PHONE = "ana@example.com", "+12025550143"

WORDINGS = {
    "first_name": """
        First name|firstName|FIRST_NAME|fname|firstname|given-name|field:first_name_4be1|name.first
        What's your first name?|Hi there! Let's start with your first name|billing_first_name
        Primer nombre|Primeiro nome|Prénom|Quel est votre prénom ?|Vorname|Wie lautet Ihr Vorname?
        contact.Name.First|contact[first_name]|Patient first name|form.first_name|First|q2_firstName
        applicant_first|patientFirst|First name (as on your insurance card)
    """,
    "last_name": """
        Last Name *|surname|Family name|lastname|Thanks {{field:a1}}, and your last name?|Apellidos
        ¿Cuál es tu apellido?|Apellido(s)|Sobrenome|Apelido|Nom de famille|Nachname|Familienname
        applicant_last
    """,
    "full_name": """
        Vor- & Nachname|Who are we speaking with?
        Name|Your name|What's your name?|your-name|fullName|First and last name
        What should we call you?|Before we begin, may we have your name?|Contact name|customer_name
        Name of patient|lead.name|Nombre|Nombre completo|Nombre y apellidos|¿Cómo te llamas?
        ¿Cuál es su nombre?|Nome|Nome completo|Qual é o seu nome?|Como você se chama?|Nom
        Nom et prénom|Votre nom|Comment vous appelez-vous ?|Vor- und Nachname|Vollständiger Name
        Wie heißen Sie?|Ihr Name|First & Last Name|Nombre del paciente|Nombre de contacto
        Name (required)|Full name of applicant
    """,
    "email": """
        Email ID
        Email|E-Mail|e-mail address|EmailAddress|work_email|Business email
        Which email should we use?|Your email, so that the doctor can reply|¿Cuál es tu correo?
        Correo electrónico|email_9a1b|Dirección de correo electrónico|Qual é o seu e-mail?
        Endereço de e-mail|Courriel|Adresse e-mail|Votre adresse électronique|E-Mail-Adresse
        contact.emails.0.email|email.address
    """,
    "phone": """
        Contact No.|Where can we call you?|Text number
        Phone|phoneNumber|Mobile|mobilephone|Cell #|Tel.|Best number to reach you|Contact number
        What's your number?|WhatsApp|Teléfono|Número de móvil|Teléfono de contacto|Celular|Telemóvel
        Telefone para contato|Numéro de téléphone|Portable|Telefonnummer|Handynummer|Rufnummer
        Unter welcher Nummer erreichen wir Sie?|phone.number|Phone (with area code)|Mobilnummer
        ¿A qué número podemos llamarte?|Phone number (we will only call at a time you choose)
    """,
    "message": """
        Reason for contacting us|Qual o motivo do contato?
        Message|comments|How can we help?|how_can_we_help?|Tell us what brings you in
        Reason for visit|Message for the doctor|Anything else?|Mensaje|¿En qué podemos ayudarte?
        Motivo de la consulta|Mensagem|Como podemos ajudar?|Votre message
        Comment pouvons-nous vous aider ?|Commentaires|Nachricht|Ihr Anliegen
        Wie können wir Ihnen helfen?|Notes|Type your message here|Describe your dental emergency
        What can we do for you?|Tell us about your child's symptoms|Billing question
        Describa los síntomas de su hijo|Descreva os sintomas do seu filho
        Décrivez les symptômes de votre enfant|Beschreiben Sie die Symptome Ihres Kindes
    """,
    "utm.source": "utm_source|utmSource|UTM Source|utm.source|lead.utm.source|q10_utm_source",
    "consent.marketing": "Newsletter|marketing_opt_in|consent.marketing|Acepto recibir ofertas",
    None: """
        Contact details|Details of your emergency contact|Security question
        Emergency contact|Emergency contact name|emergencyContactPhone|emergency_contact.email
        Your emergency contact's phone|Phone in case of emergency|Next of kin phone
        Their phone number|Cardholder name|Name on card|payment.name|Referrer email
        Referred by (name)|Your doctor's name|Name of your doctor|Physician phone|doctor.first_name
        Insurance phone|Company name|company.name|Your company name|Name of your company
        Business name|Pet's name|pet.name|formName|form.name|campaign_name|Username|Middle name
        File name|Medication name|Street name|Policy number|Fax|Spouse's first name|Child's name
        location.name|Best time to phone|email_verified|Date of birth|Contacto de emergencia
        Teléfono de emergencia|Nombre del titular de la tarjeta|Nombre del médico
        Nombre de la empresa|Nombre de tu mascota|Correo de quien te recomendó|Aseguradora: teléfono
        Telefone de emergência|Nome do titular do cartão|Nome da empresa|Nome do seu médico
        Nome de quem indicou|Nome do convênio|Nome da campanha|Téléphone du contact d'urgence
        Nom de la personne à prévenir|Nom du médecin traitant|Nom de l'entreprise
        Nom de votre animal|Nombre d'enfants|Nom de votre mutuelle|Notfallkontakt Telefon
        Notfallnummer|Karteninhaber Name|Name des Hausarztes|Firmenname|Name Ihres Haustiers
        Name der Krankenkasse|Formularname|notfallkontakt.vorname|How did you hear about us?
        Comment nous avez-vous connus ?|message_id|Your insurance number|Your house number
        Your member number|Nombre de usuario|Doctor's comments
    """,
}


def lead_of(form, region="US", field_map=None):
    """A form is JSON, or a list of (label, value) pairs under keys that say nothing."""
    if isinstance(form, dict):
        answers = flatten(form)
    else:
        answers = [Answer(f"field_{n}", *pair) for n, pair in enumerate(form)]
    return extract(Submission(answers), Rules("calm", region, field_map or {}))


def wordings(field):
    return [one for line in WORDINGS[field].strip().splitlines() for one in line.strip().split("|")]


@pytest.mark.parametrize("field", WORDINGS)
def test_a_question_is_known_by_its_meaning_in_five_languages(field):
    assert {one: meaning_of(one) for one in wordings(field) if meaning_of(one) != field} == {}
    assert field is None or field in FIELDS


@pytest.mark.parametrize(
    "form",
    [
        {"Nombre": "Ana María", "Apellidos": "Ruiz Gil"},
        {"Nombre": "Ana María", "Primer apellido": "Ruiz", "Segundo apellido": "Gil"},
        {"Nom": "Ruiz Gil", "Prénom": "Ana María"},
        {"Name": "Ruiz Gil", "Vorname": "Ana María"},
        {"Ihr Name": "Ruiz Gil", "Vorname": "Ana María"},
        {"Nome": "Ana María", "Sobrenome": "Ruiz Gil", "Nome da empresa": "Acme"},
        {"Name": "Ana María", "Last name": "Ruiz Gil"},
        {"Name": "Ana María Ruiz Gil", "First name": "Ana María"},
        {"Your name": "Ana María Ruiz Gil", "First name": "Ana María", "Last name": "Ruiz Gil"},
        {"Name": "Contact form", "First name": "Ana María", "Last name": "Ruiz Gil"},
        {"Name": "Ruiz Gil, Ana María"},
        {"Your name": "Ruiz Gil, Ana María", "Patient first name": "Leo", "Patient surname": "Paz"},
        {"Parent's name": "Ruiz Gil, Ana María", "Child's name": "Leo Paz"},
    ],
)
def test_a_name_is_put_together_from_whichever_parts_are_asked_in_any_order(form):
    for pairs in permutations([*form.items(), ("Email", EMAIL)]):
        for lead in (lead_of(pairs), lead_of(dict(pairs))):
            assert (lead.first_name, lead.last_name) == ("Ana María", "Ruiz Gil")


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("Ana", ("Ana", None)),
        ("Dr.  Ana   de la Cruz", ("Ana", "de la Cruz")),
        ("Sam Okoro, Jr.", ("Sam", "Okoro, Jr.")),
        ("An\0a \ud800", ("Ana", "\ufffd")),
        (EMAIL, (None, None)),
    ],
)
def test_a_whole_name_is_split_after_its_first_word(name, expected):
    lead = lead_of({"Nombre": name, "email": EMAIL})
    assert (lead.first_name, lead.last_name) == expected


def test_nobody_else_becomes_the_lead_even_when_the_lead_left_the_field_blank():
    others = {
        "emergency_contact": {"name": "Leo Paz", "phone": PHONE, "email": "leo@example.com"},
        "contacts": [{"relationship": "emergency", "name": "Leo Paz", "phone": PHONE}],
        "Karteninhaber": {"Vorname": "Leo", "Nachname": "Paz"},
        "company": {"name": "Acme", "phone": PHONE},
        "Referred by": "leo@example.com",
        "to": "desk@example.com",
    }
    lead = lead_of(others | {"name": "", "phone": "", "anything": EMAIL})

    assert lead.model_dump(exclude_defaults=True) == {"email": EMAIL}
    with pytest.raises(UnusableLeadError, match="no email address or phone number"):
        lead_of(others)


@pytest.mark.parametrize(
    "form",
    [
        {"booking": {"name": "Ana Ruiz", "email": EMAIL}, "location": {"name": "North"}},
        {"fields": [{"name": "name", "value": "Ana Ruiz"}, {"name": "email", "value": EMAIL}]},
        {"answers": [{"label": "Nome", "value": "Ana Ruiz"}, {"id": "a7", "value": EMAIL}]},
        {"data": {"contact": {"name": {"first": "Ana", "last": "Ruiz"}, "emails": [EMAIL]}}},
        {"properties": {"name": {"value": "Ana Ruiz"}, "email": {"value": EMAIL}}},
        {"event": {"name": "signup", "data": {"name": "Ana Ruiz", "email": EMAIL}}},
        {"1. Your name": "Ana Ruiz", "2. E-mail": f"Ana <{EMAIL.upper()}>"},
    ],
)
def test_answers_are_found_however_they_are_nested(form):
    lead = lead_of(form)
    assert (lead.first_name, lead.last_name, lead.email) == ("Ana", "Ruiz", EMAIL)


@pytest.mark.parametrize(
    ("typed", "region", "expected"),
    [
        ("(202) 555-0143", "US", PHONE),
        ("202.555.0143 (mobile)", "US", PHONE),
        ("202-555-0143 x12", "US", PHONE),
        ("202-555-0143 / 202-555-0144", "US", PHONE),
        (2025550143.0, "US", PHONE),
        ("555-555-0100", "US", "+15555550100"),
        ("p:+442079460018", "US", "+442079460018"),
        ("0044 20 7946 0018", "US", "+442079460018"),
        ("442079460018", "US", "+442079460018"),
        ({"country": "44", "area": "020", "phone": "7946 0018"}, "US", "+442079460018"),
        ("+49 (0)30 23125-000", "US", "+493023125000"),
        ("030/23125000", "DE", "+493023125000"),
        ("06 39 98 12 34", "FR", "+33639981234"),
        ("555-0143", "US", None),
        ("call me any time", "US", None),
        ("000-000-0000", "US", None),
    ],
)
def test_a_phone_becomes_e164_and_a_bad_one_does_not_lose_the_lead(typed, region, expected):
    assert lead_of({"email": EMAIL, "phone": typed}, region).phone == expected


def test_an_unusable_lead_is_told_why_without_its_values():
    with pytest.raises(UnusableLeadError) as refused:
        lead_of({"email": "ana@example", "phone": "12", "order_id": "2025550143"})
    assert str(refused.value) == (
        "the email address is not valid, and the phone number cannot be read for region US"
    )
    with pytest.raises(UnusableLeadError, match="more than 2000 answers"):
        lead_of({f"k{n}": EMAIL for n in range(2001)})
    with pytest.raises(UnusableLeadError, match="more than 64000 characters"):
        lead_of([("word " * 200, EMAIL)] * 65)


@pytest.mark.parametrize(
    ("question", "answer", "expected"),
    [
        ("Subscribe to our newsletter", "on", {"marketing": True}),
        ("Subscribe to our newsletter", "", {}),
        ("Subscribe to our newsletter", "false", {"marketing": False}),
        ("Subscribe to our newsletter", "No thanks", {"marketing": False}),
        ("Subscribe to our newsletter", "Maybe later", {}),
        ("Subscribe to our newsletter", "Yes, please", {"marketing": True}),
        ("Have you seen our newsletter?", "Yes", {}),
        ("Have you seen our newsletter?", "No", {}),
        ("I accept the terms and agree to be contacted", "1", {"terms": True, "contact": True}),
        ("May we text you about your request?", "true", {"sms": True}),
        ("I agree to get texts. Reply STOP to opt out.", "Checked", {"sms": True}),
        ("Consent", "I agree to receive text messages", {"sms": True}),
        ("Consent", "I do not agree to receive text messages", {"sms": False}),
        ("Consent", "marketing, terms", {"marketing": True, "terms": True}),
        ("Acepto la política de privacidad", "Sí", {"terms": True}),
        ("Quero receber novidades", "Não", {"marketing": False}),
        ("J'accepte de recevoir des offres", "Oui", {"marketing": True}),
        ("Ich akzeptiere die Datenschutzerklärung", "Ja", {"terms": True}),
        ("Do not contact me", "Checked", {"contact": False}),
        ("Do not contact me", "false", {}),
        ("marketing_opt_out", "true", {"marketing": False}),
        ("marketingOptOut", "false", {}),
        ("Unsubscribe from the newsletter", "Yes", {"marketing": False}),
        ("We send offers. Tick here if you don't want them", "x", {"marketing": False}),
        ("We send offers. You can opt out by ticking this box", "x", {"marketing": False}),
        ("No deseo recibir publicidad", "Sí", {"marketing": False}),
        ("Não quero receber promoções", "Sim", {"marketing": False}),
        ("Je ne souhaite pas recevoir d'offres", "Oui", {"marketing": False}),
        ("Ich möchte keine Werbung", "Ja", {"marketing": False}),
        ("Do you have any medical conditions?", "Yes", {}),
        ("Conditions", "Yes", {}),
        ("I agree that my doctor may be contacted", "Yes", {}),
        ("Preferred contact method", "SMS", {}),
    ],
)
def test_consent_is_given_only_by_a_plain_yes_to_a_plain_question(question, answer, expected):
    assert lead_of([("Email", EMAIL), (question, answer)]).consent == expected
    assert lead_of({"email": EMAIL, question: answer}).consent == expected


def test_an_answer_is_not_mistaken_for_consent_because_of_its_own_words():
    form = {
        "Email for our newsletter": "don@example.com",
        "What can we do for you?": "I want a call",
    }
    assert lead_of(form).model_dump(exclude_defaults=True) == {
        "email": "don@example.com",
        "message": "I want a call",
    }


def test_a_senders_own_kinds_of_consent_are_kept_and_a_refusal_outweighs_an_agreement():
    consent = {"marketing": True, "terms": None, "research": True}
    lead = lead_of({"email": EMAIL, "consent": consent, "newsletter": False})
    assert lead.consent == {"marketing": False, "research": True}


def test_the_field_map_overrides_guesses_by_key_or_label():
    form = [
        *(("Name", "Acme"), ("Who?", "Ana Ruiz"), ("Email", "desk@example.com")),
        *(("Doctor's email", EMAIL), ("Phone", PHONE), ("Direct line", ""), ("Box", "Checked")),
        *(("Opt out", "Checked"), ("Message", "Hello")),
    ]
    field_map = {
        **{"full_name": "who?", "email": "field_3", "phone": "Direct line"},
        **{"consent.terms": "Box", "consent.marketing": "Opt out", "message": "In another form"},
    }

    assert lead_of(form, field_map=field_map).model_dump(exclude_defaults=True) == {
        **{"first_name": "Ana", "last_name": "Ruiz", "email": EMAIL, "message": "Hello"},
        "consent": {"terms": True, "marketing": False},
    }


def test_credentials_never_become_answers():
    body = {
        **{"token": "S1", "apiKey": "S2", "auth": {"user": "S3"}, "g-recaptcha-response": "S4"},
        "fields": [{"name": "password", "value": "S5"}],
        "page": "https://example.com/?token=S6&utm_source=bing",
        **{"secretary": "kept", "prior_authorization": "kept", "author": "kept"},
    }
    values = [answer.value for answer in flatten(body)]
    assert values == ["https://example.com/?token=&utm_source=bing", "kept", "kept", "kept"]


def test_the_longest_lead_fits_in_a_queue_message():
    long = "\U0001f600x" * 50_000
    form = dict.fromkeys(("first_name", "last_name", "message", "utm_source", "utm_term"), long)
    form |= {"email": EMAIL, "consent": {"a" * n: True for n in range(1, 99)}}
    assert len(json.dumps(lead_of(form).model_dump())) < 128 * 1024


TEXT = st.text(st.characters(), max_size=30)
NAMES = st.sampled_from([one for field in WORDINGS for one in wordings(field)]) | TEXT


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.lists(st.tuples(NAMES, TEXT | st.sampled_from([PHONE, "yes", "Ana Ruiz"])), max_size=8))
def test_no_other_answers_displace_the_leads_own_email_or_make_text_unstorable(pairs):
    pairs = [(name, value) for name, value in pairs if "@" not in value]
    for lead in (lead_of([*pairs, ("Email", EMAIL)]), lead_of(dict(pairs) | {"email": EMAIL})):
        assert lead.email == EMAIL
        assert b"\\u0000" not in lead.model_dump_json().encode().replace(b"\\\\", b"")


@given(st.from_regex(r"(\+1 ?)?\(?[2-9][0-9]{2}\)?[ .-]?[0-9]{3}[ .-]?[0-9]{4}", fullmatch=True))
def test_the_shortcut_for_us_numbers_agrees_with_the_library(spelling):
    expected = phonenumbers.format_number(
        phonenumbers.parse(spelling, "US"), phonenumbers.PhoneNumberFormat.E164
    )

    assert read_phone(spelling, "US") == expected

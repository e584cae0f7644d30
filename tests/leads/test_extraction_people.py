"""Whose an answer is. The expected values are model-labelled."""

import pytest

from tests.leads.test_extraction import EMAIL, PHONE, lead_of

OTHER_EMAIL, OTHER_PHONE = "leo@example.com", "+12025550199"
NAME = ("Name", "Ana Ruiz")


def contact(pairs):
    """The same whether the wording is in labels or in keys."""
    by_label, by_key = lead_of(pairs), lead_of(dict(pairs))
    assert by_label == by_key
    return by_label.first_name, by_label.email, by_label.phone


@pytest.mark.parametrize(
    "labels",
    [
        "Billing name|Billing email|Billing phone|Where should we email you?",
        "Nombre de facturación|Correo de facturación|Teléfono de facturación|¿Qué correo usamos?",
        "Nome para faturamento|E-mail de cobrança|Telefone de cobrança|Qual e-mail devemos usar?",
        "Nom de facturation|E-mail de facturation|Téléphone de facturation|Quel e-mail utiliser ?",
        "Rechnungsname|Rechnungs-E-Mail|Telefon (Rechnung)|Welche E-Mail sollen wir nutzen?",
    ],
)
def test_billing_details_are_the_leads_only_if_nobody_else_pays(labels):
    name, email, phone, own_email = labels.split("|")
    details, own = [(email, OTHER_EMAIL), (phone, OTHER_PHONE)], [NAME, (own_email, EMAIL)]

    assert contact([(name, "Leo Paz"), *details, *own]) == ("Ana", EMAIL, None)
    assert contact([*details, *own]) == ("Ana", EMAIL, None)
    assert contact([(name, "Ana Ruiz"), *details, *own]) == ("Ana", EMAIL, OTHER_PHONE)
    assert contact([(name, "Leo Paz"), *details]) == ("Leo", OTHER_EMAIL, OTHER_PHONE)


@pytest.mark.parametrize(
    "labels",
    [
        "Emergency contact|Relationship|Phone|Your phone",
        "Next of kin|Relationship to patient|Contact phone|Your mobile",
        "Contacto de emergencia|Parentesco|Teléfono|Tu teléfono",
        "Contato de emergência|Grau de parentesco|Telefone|Seu telefone",
        "Personne à prévenir|Lien de parenté|Téléphone|Votre téléphone",
        "Notfallkontakt|Beziehung|Telefon|Ihre Telefonnummer",
    ],
)
def test_a_bare_phone_after_an_emergency_contact_is_that_persons(labels):
    heading, relationship, phone, own_phone = labels.split("|")
    start = [NAME, ("Email", EMAIL), (heading, "Leo Paz")]
    related, bare = (relationship, "Brother"), (phone, OTHER_PHONE)

    for rest in ([related, bare], [bare, related], [bare]):
        assert contact(start + rest) == ("Ana", EMAIL, None)
        assert contact([*start, *rest, (own_phone, PHONE)]) == ("Ana", EMAIL, PHONE)
    assert lead_of([(phone, ""), *start, related, bare]).phone is None
    assert lead_of([*start, related, bare], field_map={"phone": phone}).phone == OTHER_PHONE


@pytest.mark.parametrize(
    "between",
    [
        [("Emergency contact", "Leo Paz"), ("Emergency phone", OTHER_PHONE)],
        [("Emergency contact", f"Leo Paz {OTHER_PHONE}")],
        [("Emergency contact", "Leo Paz"), ("Date of birth", "1990-01-01")],
        [("Is this an emergency?", "No")],
        [("Referred by", "Leo Paz")],
        [("Relationship status", "Single")],
    ],
)
def test_a_bare_phone_elsewhere_stays_the_leads(between):
    assert contact([NAME, ("Email", EMAIL), *between, ("Phone", PHONE)]) == ("Ana", EMAIL, PHONE)


def test_the_order_of_a_programs_keys_says_nothing():
    for other in ({"emergency_contact": "Leo Paz"}, {"emergency": {"name": "Leo Paz"}}):
        assert lead_of({"email": EMAIL, **other, "phone": PHONE}).phone == PHONE


OWN = """
    Email (for your insurance receipt)|Correo (para el recibo del seguro)
    E-mail (para o recibo do convênio)|E-mail (pour le reçu de votre mutuelle)
    E-Mail (für die Quittung für Ihre Versicherung)|Email (for your invoice)
    Phone number the doctor can call you on|Teléfono al que el médico puede llamarte
    Telefone para o médico ligar para você|Numéro où le médecin peut vous joindre
    Telefonnummer, unter der der Arzt Sie erreichen kann|Where can the doctor call you?
    Phone (we only call in an emergency)|Teléfono (solo llamamos en caso de emergencia)
    Telefone (só ligamos em caso de emergência)|Téléphone (nous n'appelons qu'en cas d'urgence)
    Telefon (wir rufen nur im Notfall an)|phone_we_only_call_in_an_emergency
    Your phone (in case of emergency)|Text number
"""
OTHERS = """
    Phone (emergency)|Teléfono (emergencia)|Telefon (Notfall)|Phone (your doctor)
    Phone number for your doctor|Doctor's phone (so we can reach you)|Insurance email for receipts
    Phone of your doctor (for your results)|Phone (we only call this person in an emergency)
    Phone number we should call in an emergency|Emergency phone if we cannot reach you
    Phone of the doctor that sent you|Your phone contact for emergencies
"""


def each(labels):
    return [one for line in labels.strip().splitlines() for one in line.strip().split("|")]


@pytest.mark.parametrize("label", each(OWN) + each(OTHERS))
def test_a_mention_of_someone_else_does_not_make_a_contact_theirs(label):
    is_email = "mail" in label.lower() or "Correo" in label
    asked = [(label, EMAIL), ("Phone", PHONE)] if is_email else [("Email", EMAIL), (label, PHONE)]

    _, email, phone = contact([NAME, *asked])

    assert ((email, phone) == (EMAIL, PHONE)) == (label in each(OWN))

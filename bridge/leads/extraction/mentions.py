"""Tells a question about someone else from one that only mentions them.

"Doctor's phone" asks for the doctor's; "Phone the doctor can call you on" asks for the lead's.
The patterns match folded words with single spaces between them.
"""

import re

from bridge.leads.extraction.vocabulary import Concept
from bridge.leads.extraction.wording import concepts_of, words_of

MENTIONS = frozenset((Concept.EMERGENCY, Concept.SOMEONE_ELSE, Concept.BILLING))
CONTACTS = frozenset((Concept.EMAIL, Concept.PHONE, Concept.NUMBER))

_CLAUSE_END = re.compile(r"[(),;:?\u2013\u2014]|\. | - ")
_THIRD_PARTY = re.compile(
    r"\b(who|whom|someone|somebody|person|them|their|kin|cannot|can t|unable|quien|alguien|persona"
    r"|quem|alguem|pessoa|qui|quelqu un|personne|wen|jemanden|notfallkontakt\w*"
    r"|emergency contact\w*|conta\w+ (de|d) (emergencia|urgencia|urgence))\b"
)
_REACHES_THE_LEAD = re.compile(
    r"\b((call|reach|contact|text|email|phone|ring|send|to) you"
    r"|(llamar|contactar|localizar|escribir|enviar)(te|le|lo|la)|(te|le) (llam|contact|escrib)\w+"
    r"|(te|lhe) (lig|contat|envi)\w+|(para|com) voce|(contata|contacta) l[oa]"
    r"|vous (r?appel|joi[ng]|(re)?contact|ecri|envo)\w+"
    r"|(sie|dich) (\w+ ){0,3}(erreich|anruf|zuruckruf|kontaktier)\w+)\b"
)
_SENT_TO_THE_LEAD = re.compile(
    r"receipt|superbill|reimburs|confirmation|reminder|\breply|your (invoice|results)"
    r"|\brecibo|reembols|comprobante|comprovante|confirmac|recordatorio|lembrete|respuesta"
    r"|\b(tu|su|sua) fac?tura|\brecu\b|rembours|justificatif|votre facture"
    r"|quittung|beleg|erstattung|bestatigung|erinnerung|ihre rechnung"
)
_PROMISE = re.compile(
    r"\b(we (\w+ )?(only|never)|only (be )?used?|used only|never shared"
    r"|(solo|so|somente|apenas) (\w+ ){0,2}(llam|lig|us|utiliz|contact|contat)\w+"
    r"|(llam|lig|us)\w+mos (solo|so|somente|apenas)"
    r"|nous (ne|n) (\w+ ){1,3}(que|qu)|(nous \w+|utilisee?) (uniquement|seulement)"
    r"|wir (\w+ ){0,3}nur|nur (\w+ ){1,3}(verwendet|genutzt))\b"
)
_AS_INSURED = re.compile(
    r"\b(as|como|comme|tel|wie) .*(insurance|seguro|convenio|assurance|mutuelle|versicher)"
)
_AILMENT = re.compile(r"sympto|sintoma|beschwerden|problem|\b(pain|dolor|dor|douleur|visit[ae]?)\b")


def only_mentions_others(text: str, concepts: list[Concept]) -> bool:
    """Whether the lead's own answer is wanted, although `concepts` hold one of MENTIONS."""
    if _THIRD_PARTY.search(words := " ".join(words_of(text))):
        return False
    before = concepts[: next(n for n, concept in enumerate(concepts) if concept in MENTIONS)]
    if Concept.TOPIC in before and _AILMENT.search(words):
        return True
    if _names_the_owner(concepts):
        return False
    if {Concept.NAME, Concept.FULL_NAME, Concept.FIRST_NAME, Concept.LAST_NAME} & set(before):
        return bool(_AS_INSURED.search(words))
    reasons = [_REACHES_THE_LEAD]
    if not CONTACTS.isdisjoint(before):
        reasons += [_SENT_TO_THE_LEAD, _PROMISE]
    return all(
        any(reason.search(" ".join(words_of(clause))) for reason in reasons)
        for clause in _CLAUSE_END.split(text)
        if not MENTIONS.isdisjoint(concepts_of(clause))
    )


def _names_the_owner(concepts: list[Concept]) -> bool:
    """True of "doctor's phone" and "phone of your doctor", whatever else is said."""
    telling = [concept for concept in concepts if concept not in (Concept.FILLER, Concept.YOUR)]
    first = next(n for n, concept in enumerate(telling) if concept in MENTIONS)
    before = telling[:first]
    if CONTACTS.isdisjoint(before):
        return not CONTACTS.isdisjoint(telling[first:])
    return before[-1] is Concept.OF and before[-2] in CONTACTS

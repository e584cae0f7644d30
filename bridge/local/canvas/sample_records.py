"""A small fictional record of every type: as it is written to Canvas, and as it is read."""

from typing import Any

from bridge.local.canvas.fhir import EXTENSIONS, Resource, copied, new_id, stored_attachment
from bridge.local.canvas.patients import BIRTH_SEX
from bridge.local.canvas.samples import SAMPLE_PATIENT_ID, sample_patient

SAMPLE_PRACTITIONER_ID = "5a3b1e00c0de4a11b0a7000000000002"

_UUID = "5a3b1e00-c0de-4a11-b0a7-00000000000"
_STAFF = {"reference": f"Practitioner/{SAMPLE_PRACTITIONER_ID}"}
_COVERAGE = {"reference": f"Coverage/{_UUID}4"}
_DAY, _TIME, _LATER = "2026-03-02", "2026-03-02T16:00:00+00:00", "2026-03-02T16:30:00+00:00"
_CANVAS = "http://schemas.canvasmedical.com/fhir/"
_HL7 = "http://terminology.hl7.org/CodeSystem/"
_LOINC, _SNOMED = "http://loinc.org", "http://snomed.info/sct"
_FDB, _CPT = "http://www.fdbhealth.com/", "http://www.ama-assn.org/go/cpt"


def _coded(system: str, code: str, display: str | None = None) -> Resource:
    return {
        "coding": [{"system": system, "code": code} | ({"display": display} if display else {})]
    }


_ASTHMA = _coded("http://hl7.org/fhir/sid/icd-10-cm", "J45.20", "Mild intermittent asthma")
_DRUG = _coded(_FDB, "900001", "Fictamol 5 mg tablet")
_ALLERGEN = _coded(_FDB, "1-90002", "Fictacillin")
_PANEL = _coded(_LOINC, "57698-3", "Lipid panel")
_VISIT = _coded(_SNOMED, "308335008", "Office Visit")
_PDF = {"contentType": "application/pdf", "data": "JVBERi0xLjQK"}


def sample_create(
    resource_type: str, patient_id: str = SAMPLE_PATIENT_ID, **fields: Any
) -> Resource:
    """The least that Canvas takes in a create. A CareTeam is PUT to its patient's id instead."""
    written = _written({"reference": f"Patient/{patient_id}"})[resource_type]
    identity = {"id": patient_id} if resource_type == "CareTeam" else {}
    return {"resourceType": resource_type, **identity, **copied(written), **fields}


def sample_resource(
    resource_type: str, patient_id: str = SAMPLE_PATIENT_ID, **fields: Any
) -> Resource:
    """As a read gives it, for `add` or `create`. The patient is ignored where there is none."""
    if resource_type == "Patient":
        return sample_patient(**fields)
    resource_id = fields.get("id") or (
        patient_id if resource_type == "CareTeam" else new_id(resource_type)
    )
    patient = {"reference": f"Patient/{patient_id}"}
    read = _read(patient, f"{resource_type}/{resource_id}")
    members = _written(patient).get(resource_type, {}) | read.get(resource_type, {})
    if not members:
        raise KeyError(f"There is no sample of a {resource_type}")
    return {"resourceType": resource_type, "id": resource_id, **copied(members), **fields}


def _written(patient: Resource) -> dict[str, Resource]:
    about, whose = {"subject": patient}, {"patient": patient}
    document = f"{_CANVAS}document-reference-"
    return {
        "Patient": {
            "extension": [{"url": BIRTH_SEX, "valueCode": "M"}],
            "name": [{"use": "official", "family": "Madeupton", "given": ["Ansel"]}],
            "gender": "male",
            "birthDate": "1988-11-23",
        },
        "Appointment": {
            "status": "booked",
            "start": _TIME,
            "end": _LATER,
            "supportingInformation": [{"reference": f"Location/{_UUID}3"}],
            "participant": [{"actor": who, "status": "accepted"} for who in (_STAFF, patient)],
        },
        "Task": {
            "status": "requested",
            "intent": "unknown",
            "description": "Ask how the new inhaler is working",
            "requester": _STAFF,
            "for": patient,
        },
        "Consent": whose | {
            "status": "active",
            "scope": {"text": "Unknown"},
            "category": [_coded("internal", "telehealth")],
            "sourceAttachment": {"title": "consent.pdf", **_PDF},
            "provision": {"period": {"start": _DAY}},
        },
        "DocumentReference": about | {
            "extension": [
                {"url": f"{document}clinical-date", "valueDate": _DAY},
                {"url": f"{document}requires-signature", "valueBoolean": False},
                {"url": f"{document}reviewer", "valueReference": _STAFF},
            ],
            "status": "current",
            "type": _coded(_LOINC, "34105-7"),
            "category": [_coded(f"{document}category", "uncategorizedclinicaldocument")],
            "content": [{"attachment": _PDF}],
        },
        "Communication": {
            "status": "completed",
            "sender": _STAFF,
            "recipient": [patient],
            "payload": [{"contentString": "Your results are ready."}],
        },
        "Coverage": {
            "identifier": [{"type": _coded(f"{_HL7}v2-0203", "MB"), "value": "FX-30017"}],
            "status": "active",
            "subscriber": patient,
            "beneficiary": patient,
            "relationship": _coded(f"{_HL7}subscriber-relationship", "self"),
            "payor": [{"reference": f"Organization/{_UUID}5"}],
            "order": 1,
        },
        "QuestionnaireResponse": about | {
            "status": "completed",
            "questionnaire": f"https://fumage.canvas.example/Questionnaire/{_UUID}6",
            "item": [{"linkId": "sleep", "answer": [{"valueString": "Seven hours"}]}],
        },
        "PaymentNotice": {
            "status": "active",
            "request": patient,
            "created": _TIME,
            "payment": {},
            "recipient": {},
            "amount": {"value": 20, "currency": "USD"},
        },
        "Condition": about | {
            "clinicalStatus": _coded(f"{_HL7}condition-clinical", "active"),
            "category": [_coded(f"{_HL7}condition-category", "encounter-diagnosis")],
            "code": _ASTHMA,
        },
        "AllergyIntolerance": whose | {
            "clinicalStatus": _coded(f"{_HL7}allergyintolerance-clinical", "active"),
            "verificationStatus": _coded(f"{_HL7}allergyintolerance-verification", "confirmed"),
            "type": "allergy",
            "code": _ALLERGEN,
        },
        "MedicationStatement": about | {"status": "active", "medicationCodeableConcept": _DRUG},
        "Immunization": whose | {
            "status": "completed",
            "vaccineCode": _coded("http://hl7.org/fhir/sid/cvx", "115", "Tdap"),
            "occurrenceDateTime": _DAY,
            "primarySource": False,
        },
        "Observation": about | {
            "status": "final",
            "code": _coded(_LOINC, "8867-4", "Pulse"),
            "valueQuantity": {"value": 68, "unit": "bpm"},
        },
        "Media": about | {
            "status": "completed",
            "content": {"contentType": "image/png", "data": "iVBORw0KGgo="},
        },
        "DetectedIssue": whose | {
            "status": "preliminary",
            "code": _coded(f"{_HL7}v3-ActCode", "CODINGGAP"),
            "identifiedDateTime": _TIME,
            "author": _STAFF,
            "evidence": [{"code": [_ASTHMA]}],
        },
        "Claim": whose | {
            "status": "active",
            "type": _coded(f"{_HL7}claim-type", "professional"),
            "use": "claim",
            "created": _DAY,
            "provider": _STAFF,
            "priority": _coded(f"{_HL7}processpriority", "normal"),
            "diagnosis": [{"sequence": 1, "diagnosisCodeableConcept": _ASTHMA}],
            "insurance": [{"sequence": 1, "focal": True, "coverage": _COVERAGE}],
            "item": [{"sequence": 1, "productOrService": _coded(_CPT, "99213")}],
        },
        "CoverageEligibilityRequest": whose | {
            "status": "active",
            "purpose": ["benefits"],
            "created": _DAY,
            "insurer": {},
            "insurance": [{"coverage": _COVERAGE}],
        },
        "CareTeam": about | {
            "participant": [{"role": [_coded(_SNOMED, "446050000")], "member": _STAFF}]
        },
        "Group": {"type": "person", "actual": True, "name": "Spring walking club"},
        "Practitioner": {
            "name": [{"use": "usual", "family": "Notreal", "given": ["Imogen"]}],
            "birthDate": "1979-02-14",
            "telecom": [
                {"system": "phone", "value": "2025550111", "use": "work", "rank": 1},
                {"system": "email", "value": "notreal@example.org", "use": "work", "rank": 1},
            ],
        },
    }  # fmt: skip


def _read(patient: Resource, path: str) -> dict[str, Resource]:
    """The types that cannot be written, and what a read has beyond the others' creates."""
    about, whose = {"subject": patient}, {"patient": patient}
    final = about | {"status": "final", "effectiveDateTime": _TIME}
    drug = about | {"medicationCodeableConcept": _DRUG}
    order = {"status": "active", "intent": "order", "authoredOn": _TIME, "requester": _STAFF}
    pdf = {"contentType": "application/pdf"} | stored_attachment(path, "content")
    return {
        "Appointment": {"appointmentType": _VISIT},
        "Consent": {"dateTime": _TIME, "sourceAttachment": pdf},
        "DocumentReference": {"date": _TIME, "content": [{"attachment": pdf}]},
        "Communication": about | {"sent": _TIME},
        "Coverage": {"subscriberId": "FX-30017", "period": {"start": _DAY}},
        "QuestionnaireResponse": {"questionnaire": f"Questionnaire/{_UUID}6", "authored": _TIME},
        "Condition": {"verificationStatus": _coded(f"{_HL7}condition-ver-status", "confirmed")},
        "Observation": final | {"category": [_coded(f"{_HL7}observation-category", "vital-signs")]},
        "Media": {"content": pdf | {"contentType": "image/png"}},
        "CareTeam": {"status": "active"},
        "Group": {"member": [{"entity": patient}]},
        "Practitioner": {
            "active": True,
            "identifier": [{"system": "http://hl7.org/fhir/sid/us-npi", "value": "1000000004"}],
            "extension": [{"url": EXTENSIONS + "roles", "valueCoding": {"code": "MD"}}],
        },
        "Encounter": about | {
            "status": "in-progress",
            "class": {"code": "AMB"},
            "type": [_VISIT],
            "period": {"start": _TIME},
        },
        "MedicationRequest": drug | order,
        "MedicationDispense": drug | {"status": "completed", "whenHandedOver": _LATER},
        "DiagnosticReport": final | {"category": [_coded(f"{_HL7}v2-0074", "LAB")], "code": _PANEL},
        "ServiceRequest": about | order | {
            "category": [_coded(_SNOMED, "108252007")],
            "code": _PANEL,
        },
        "CoverageEligibilityResponse": whose | {
            "status": "active",
            "purpose": ["benefits"],
            "created": _TIME,
            "request": {"reference": f"CoverageEligibilityRequest/{_UUID}7"},
            "outcome": "complete",
            "insurer": {"display": "Fable Mutual"},
        },
        "Device": whose | {"status": "active", "type": {"text": "Hearing aid"}},
        "RelatedPerson": whose | {"name": [{"text": "Tobias Fictionwell"}]},
        "Goal": about | {"lifecycleStatus": "active", "description": {"text": "Walk every day"}},
        "CarePlan": about | {
            "status": "active",
            "intent": "plan",
            "category": [_coded(_SNOMED, "734163000")],
        },
        "Procedure": about | {"status": "completed", "code": _coded(_CPT, "94010", "Spirometry")},
        "Specimen": about | {"type": {"text": "Venous blood"}},
        "Provenance": {"target": [patient], "recorded": _TIME, "agent": [{"who": _STAFF}]},
        "Questionnaire": {
            "name": "Sleep",
            "status": "active",
            "code": [{"system": "internal", "code": "sleep"}],
            "item": [{"linkId": "sleep", "type": "text", "code": [{"code": "93832-4"}]}],
        },
        "Organization": {"name": "Fable Mutual", "address": [{"city": "Sampleton"}]},
        "Location": {"status": "active", "name": "Sampleton Clinic"},
        "Medication": {"code": _DRUG},
        "Allergen": {"code": _ALLERGEN},
    }  # fmt: skip

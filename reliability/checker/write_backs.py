"""Canvas holds what was meant, written once, and nothing else has changed."""

from collections import defaultdict
from collections.abc import Iterator

from reliability.checker.records import Evidence, Journal, Json, Violation


def _patients(journal: Journal, evidence: Evidence) -> Iterator[Violation]:
    held = {each["id"]: each for each in evidence.canvas if each["resourceType"] == "Patient"}
    for patient_id, chart in journal.charts.items():
        patient = held.get(patient_id, {})
        active = max(chart.intents)[1] if chart.intents else chart.record["active"]
        if patient.get("active") is not active:
            yield Violation("wrong final state", f"Patient/{patient_id} should be active={active}")
        fields = (patient.keys() | chart.record.keys()) - {"active"}
        if changed := sorted(f for f in fields if patient.get(f) != chart.record.get(f)):
            yield Violation("other fields changed", f"Patient/{patient_id}: {', '.join(changed)}")


def _tasks(journal: Journal, evidence: Evidence) -> Iterator[Violation]:
    held = _by_patient(evidence, "Task", "for")
    for patient_id, chart in journal.charts.items():
        for named in chart.tasks:
            count = sum(named in task["description"] for task in held[patient_id])
            if count != 1:
                rule = "Task doubled" if count else "Task missing"
                yield Violation(rule, f"Patient/{patient_id} has {count} for {named}")
    for patient_id, tasks in held.items():
        wanted = journal.charts[patient_id].tasks if patient_id in journal.charts else []
        for task in tasks:
            if not any(named in task["description"] for named in wanted):
                yield Violation("Task not asked for", f"Task/{task['id']}")


def _consents(journal: Journal, evidence: Evidence) -> Iterator[Violation]:
    held = _by_patient(evidence, "Consent", "patient")
    for patient_id, chart in journal.charts.items():
        rejected = {
            consent["category"][0]["coding"][0]["code"]
            for consent in held[patient_id]
            if consent["status"] == "rejected"
        }
        if rejected != set(chart.revoked):
            yield Violation("wrong final state", f"the consents of Patient/{patient_id}")


def _writes(journal: Journal, evidence: Evidence) -> Iterator[Violation]:
    """A second write of a patient or a consent leaves no trace in the record, so count them."""
    for patient_id, chart in journal.charts.items():
        for resource_type, intents in (("Patient", chart.intents), ("Consent", chart.revoked)):
            if (writes := evidence.canvas_writes[resource_type, patient_id]) > len(intents):
                example = f"{writes} {resource_type} writes for Patient/{patient_id}"
                yield Violation("more writes than intents", example)


def _by_patient(evidence: Evidence, resource_type: str, field: str) -> dict[str, list[Json]]:
    found = defaultdict(list)
    for resource in evidence.canvas:
        if resource["resourceType"] == resource_type:
            found[resource[field]["reference"].removeprefix("Patient/")].append(resource)
    return found


RULES = (_patients, _tasks, _consents, _writes)

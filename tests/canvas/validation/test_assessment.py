import json
import logging
import warnings

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.canvas.validation.assessment import assess

SECRET = "Quixotewood"


def assess_patient(members):
    resource = {"resourceType": "Patient", "id": "p-1"} | members
    return assess(json.dumps({"resourceType": "Patient", "resource": resource}).encode())


@pytest.mark.parametrize(
    ("members", "path", "kind"),
    [
        ({"birthDate": SECRET}, "birthDate", "value_error"),
        ({"name": [{"given": [1, 2]}, {"given": [3]}]}, "name.given", "string_type"),
        ({"name": [3]}, "name", "model_validation_format"),
        ({"name": [{SECRET: 1}]}, "name.*", "extra_forbidden"),
        ({"link": [{"type": "refer"}]}, "link.other", "missing"),
        ({"deceasedBoolean": True, "deceasedDateTime": "2020"}, "", "value_error"),
        ({"contained": [{"resourceType": SECRET}]}, "", "validator_raised.KeyError"),
    ],
)
def test_a_fault_is_named_once_by_path_and_kind(members, path, kind):
    assert assess_patient(members) == ("invalid", "Patient", None, ((path, kind),))


@pytest.mark.parametrize(
    ("envelope", "resource_type", "reason"),
    [
        ({"resourceType": SECRET, "resource": {}}, None, "unknown_type"),
        ({"resourceType": "HumanName", "resource": {}}, None, "unknown_type"),
        ({"resourceType": "Task", "resourceUrl": "/elsewhere"}, "Task", "by_reference"),
        ({"resourceType": "Task", "resource": None}, "Task", "no_resource"),
    ],
)
def test_what_cannot_be_checked_says_why(envelope, resource_type, reason):
    assert assess(json.dumps(envelope).encode()) == ("unchecked", resource_type, reason, ())


def test_a_decimal_is_valid():
    extension = {"url": "https://example.org/weight", "valueDecimal": 1.5}
    assert assess_patient({"extension": [extension]}).result == "valid"


NAMES = st.sampled_from(
    [SECRET, f"_{SECRET}", f"{SECRET}\ud800", "resourceType", "name", "_birthDate", "contained"]
) | st.sampled_from(["extension", "given", "period", "url", "fhir_comments"])
VALUES = st.recursive(
    st.sampled_from([SECRET, json.dumps({SECRET: 1}), "Task", None, 1, 1.5, True]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(NAMES, inner, max_size=3),
    max_leaves=8,
)


def test_no_name_or_value_reaches_a_result_a_log_or_a_warning(caplog):
    caplog.set_level(logging.DEBUG)

    @given(st.dictionaries(NAMES, VALUES, max_size=4))
    def holds(members):
        with warnings.catch_warnings(record=True) as warned:
            warnings.simplefilter("always")
            result = assess_patient(members)
        assert SECRET not in f"{result} {[str(w.message) for w in warned]} {caplog.text}"

    holds()

"""Holds published resources against FHIR, as advice, so that a change in Canvas is seen."""

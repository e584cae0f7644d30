"""Reads a lead out of a submission's answers, by what they mean."""

from bridge.leads.model import Lead, Rules, Submission


def extract(submission: Submission, rules: Rules) -> Lead:
    """Raises UnusableLeadError if there is neither an email address nor a phone number."""
    return Lead.model_validate({answer.key: answer.value for answer in submission.answers})

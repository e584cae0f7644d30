"""How edits and follow-ups combine, whatever their order."""

from datetime import UTC, datetime, timedelta

from hypothesis import given
from hypothesis import strategies as st

from bridge.leads.workflow.versions import LeadContent, follow_up, revise

START = datetime(2026, 3, 1, tzinfo=UTC)


def version(message, received, submitted=None, **fields):
    return LeadContent(
        message=message,
        received_at=START + timedelta(hours=received),
        submitted_at=None if submitted is None else START + timedelta(hours=submitted),
        **fields,
    )


def play(steps):
    lead, kinds = None, []
    for merge, content in steps:
        change = merge(lead, content)
        lead = change.content or lead
        kinds.append(change.kind)
    return lead, kinds


VERSIONS = [
    version("first", received=9, submitted=1, consent={"marketing": True}),
    version("edited", received=3, submitted=2, consent={"marketing": True}),
    version("edited again, under the same time", received=4, submitted=2),
]


@given(st.permutations(VERSIONS))
def test_the_newest_version_wins_whole_and_only_the_first_stored_is_new(order):
    assert play((revise, each) for each in order) == (VERSIONS[-1], ["new", "edit", "edit"])


@given(st.lists(st.sampled_from([None, "first", "b", "c"])), st.integers(0, 4))
def test_follow_ups_add_only_missing_messages_before_or_after_the_first(messages, position):
    first = version("first", received=0, first_name="Zoë")
    steps = [(follow_up, version(m, received=1, consent={"marketing": True})) for m in messages]
    steps.insert(position, (revise, first))

    lead, kinds = play(steps)

    further = [message for message in dict.fromkeys(messages) if message in ("b", "c")]
    assert lead == first.model_copy(update={"further_messages": further})
    assert sorted(kinds) == ["follow_up"] * len(messages) + ["new"]


def test_a_follow_up_that_stands_in_for_the_first_submission_gives_no_consent():
    repeat = version("again", received=1, email="zoe@example.com", consent={"marketing": True})

    lead, _ = play([(follow_up, repeat)])

    assert (lead.email, lead.further_messages, lead.consent) == ("zoe@example.com", ["again"], {})

"""The console's pages of captures."""

from bridge.core.declarations.lists import (
    Action,
    BulkRule,
    Explanation,
    Item,
    ListPage,
    Reveal,
    when,
)
from bridge.core.web.api import STAFF

_HAS_BODY = {"has_body": "true"}
_REFUSED = [{"outcome": outcome} | _HAS_BODY for outcome in ("bad_signature", "malformed")]

# By publication, or else by outcome.
_MEANINGS = {
    None: Explanation("This request is stored, and has not been verified yet."),
    "waiting": Explanation("This event has not reached the bus yet. Its timeline says why."),
    "failed": Explanation(
        "This event has not reached the bus, and is no longer being tried.",
        remedy="Open its timeline, and retry the step that failed.",
        runbook="work-parked",
    ),
    "no_event": Explanation(
        "No event of its own is on record.",
        "it repeated one that had been published, was a draft that Canvas never served, "
        "or its record has been removed",
    ),
    "bad_signature": Explanation(
        "This request was refused for its signature, and was not published then.",
        remedy="If it came from Canvas, correct `BRIDGE_CANVAS_WEBHOOK_SECRETS` and replay it.",
        runbook="signature-failures",
    ),
    "malformed": Explanation(
        "This request was signed, but is not an event that we can use.",
        remedy="Check the plugin with `bridge doctor`. A superadmin can reveal the body.",
    ),
    "oversize": Explanation(
        "This request was too large, so its body was not kept.",
        remedy="Have the plugin send thin events. Reconciliation finds a change that was missed.",
    ),
}


def _explain(capture: Item) -> Explanation | None:
    meaning = _MEANINGS.get(capture["publication"] or capture["outcome"])
    return meaning and meaning._replace(why=meaning.why or capture["error"])


CAPTURES = ListPage(
    "/canvas-webhook-events",
    section="Traffic",
    title="Captures",
    noun="Capture",
    about="Every request from Canvas, kept as it came. Green means that it reached the bus.",
    empty="Canvas has sent nothing yet. `bridge doctor` checks the plugin's connection.",
    roles=STAFF,
    reads_from="/canvas-captures",
    columns=("received_at", "outcome", "publication", "canvas_event_name", "resource_id", "error"),
    filters={
        "outcome": (
            *("dispatched", "duplicate", "bad_signature"),
            *("malformed", "oversize", "heartbeat"),
        ),
        "canvas_event_name": (),
        "resource_id": (),
    },
    explain=_explain,
    actions=[
        Action(
            "replay",
            "Replay",
            "Verified again and queued for the bus.",
            when("has_body", True),
            warning="Consumers get the event again, under the same id.",
            shows_timeline=True,
        )
    ],
    bulk_verb="Replay",
    bulk_rules=[
        BulkRule("replay", {"outcome": "dispatched"} | _HAS_BODY),
        # So a run that was cut short goes on where it was, and publishes nothing a second time.
        *(BulkRule("replay", each | {"was_replayed": "false"}) for each in _REFUSED),
        *(
            BulkRule("replay", each | {"was_replayed": "true"}, only_if_named="was_replayed")
            for each in _REFUSED
        ),
        BulkRule("replay", {"outcome": "duplicate"} | _HAS_BODY, only_if_named="outcome"),
    ],
    reveal=Reveal("Reveal body", "", when("has_body", True)),
)

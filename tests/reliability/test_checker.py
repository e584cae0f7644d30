"""Each rule of the checker is seen to fail, on a journal that passes until one thing changes."""

import json
import subprocess
import sys
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path

import pytest

from reliability.checker import check
from reliability.checker.arrivals import canonical
from reliability.checker.procedures import Expiry, Procedures
from reliability.checker.records import (
    BusEvent,
    Chart,
    Delivery,
    Evidence,
    Journal,
    Sent,
    Source,
    Write,
)

EARLIER, LATER = datetime(2026, 3, 1, tzinfo=UTC), datetime(2026, 3, 2, tzinfo=UTC)
REPORT = {"facility_name": "report", "risk_list": []}
BOOKED, CANCELLED = {"status": "booked"}, {"status": "cancelled"}


def resource(key, **fields):
    return {"resourceType": "Task", "identifier": [{"value": key}], **fields}


def event(source, detail_type, **detail):
    return BusEvent("bus-id", source, detail_type, json.dumps(detail))


def from_canvas(key, event_id, version=1, **fields):
    detail = {"webhookEventId": event_id, "version": version, "resource": resource(key, **fields)}
    return event("canvas", "canvas.task.created", **detail)


def from_whatsapp(event_id="w1", text="hello"):
    return event("whatsapp", "message", whatsapp_message_id=event_id, message_id="chat", text=text)


def from_leads(submission_id="s1", lead_id=7, email="form@example.org"):
    payload = {"lead": {"email": email, "message": "call me"}}
    return event("leads", "lead", submission_id=submission_id, lead_id=lead_id, payload=payload)


def posted(event_id):
    return event("bridge", "saga.aborted", key="saga", bridgeEventId=event_id, occurredAt="now")


def told(path, event_type="canvas.task.created", **data):
    return Delivery(path, "c1", json.dumps({"type": event_type, "data": data}).encode())


def task(text="Review (m1)", patient="p"):
    about = {"reference": f"Patient/{patient}"}
    return {"resourceType": "Task", "id": "t", "description": text, "for": about}


def of_visit(action, event_id, state, **members):
    about = {"resourceType": "Appointment", "resourceId": "a", "resource": state, "version": 1}
    name = f"canvas.appointment.{action}"
    return event("canvas", name, webhookEventId=event_id, **about | members)


def outcome(name="write.succeeded", **members):
    detail = {"writeId": "w", "key": "pay", "status": "succeeded", "resolution": "created"}
    return event("bridge", name, **detail | {"resourceId": "n", "bridgeEventId": "o1"} | members)


def payment(payment_id="n"):
    return {"resourceType": "PaymentNotice", "id": payment_id, "request": "payer-1"}


def replace(run, old, new):
    run.bus[run.bus.index(old)] = new


class Run:
    def __init__(self):
        record = {"resourceType": "Patient", "id": "p", "active": True, "score": "1.50"}
        self.patient = record | {"active": False}
        self.consent = {
            "resourceType": "Consent",
            "id": "c",
            "status": "rejected",
            "patient": {"reference": "Patient/p"},
            "category": [{"coding": [{"code": "study"}]}],
        }
        self.sent = {
            "full": Sent(Source.CANVAS, canonical(resource("full")), b"{ }", [503, 200], {"c1"}),
            "forged": Sent(Source.FORGED, canonical(resource("forged")), b"[ ]", [401]),
            "chat": Sent(Source.WHATSAPP, "hello", answers=[200], told_ids={"w1"}),
            "form": Sent(Source.FORM, "call me", answers=[200], told_ids={"7"}),
            "report": Sent(Source.REPORT, canonical(REPORT), answers=[202]),
            "saga": Sent(Source.POSTED, '{"key": "saga"}', b"", [202, 202], {"e1", "e2"}),
        }
        types = {"full": "canvas.task.created", "chat": "message", "form": "lead"}
        for key, name in (types | {"saga": "saga.aborted"}).items():
            self.sent[key].type = name
        # The intents are noted out of order: their times decide.
        chart = Chart(record, [(LATER, False), (EARLIER, True)], ["m1"], ["study"])
        subscriptions = {"/hook": ["canvas.task.created"], "/full": ["canvas.task.created"]}
        self.journal = Journal(self.sent, {"p": chart}, subscriptions)
        self.journal.actions["Appointment/a"] = ["booked", "cancelled"]
        self.webhook = Sent(Source.PLUGIN, "Appointment/a", b"thin", [200], {"a1"}, "booked")
        self.journal.plugin_webhooks.append(self.webhook)
        self.write = Sent(Source.WRITE, "pay", answers=[202], told_ids={"w"})
        self.journal.writes["pay"] = Write("PaymentNotice", "payer-1", self.write)
        self.bus = [
            from_canvas("full", "c1"),
            from_whatsapp(),
            from_leads(),
            posted("e1"),
            posted("e2"),
            of_visit("booked", "a1", BOOKED),
            of_visit("cancelled", "a2", CANCELLED),
            outcome(),
        ]
        self.done = Procedures(
            expiries=[Expiry("events", 0, 5, 5)], under_removed_key={"events.body": 0}
        )
        self.evidence = Evidence(
            self.bus,
            [
                told("/hook", webhookEventId="c1"),
                told("/full", webhookEventId="c1", version=1, resource=resource("full")),
                Delivery("/reports", "d1", json.dumps({"payload": [REPORT]}).encode()),
            ],
            [payment(), self.patient, self.consent, task()],
            Counter({("Patient", "p"): 2, ("Consent", "p"): 1}),
            captured_bodies={"c1": b"{ }"},
            captured_forgeries=[b"[ ]"],
            captures=3,
            history={"Appointment/a": [BOOKED, CANCELLED]},
            mirrors={"the feed": {"Appointment/a": CANCELLED}},
            feed=["c1", "a1", "a2"],
            left_of_erased={"Patient/gone": 0},
            ledger={"w": "succeeded"},
            unfinished={"outbox rows": 0},
            given_up={"ledger rows": 0},
        )

    def broken_rules(self):
        return {violation.rule for violation in check(self.journal, self.evidence, self.done)}


def forget(run, forgotten):
    """It was published after a backup, which has been restored since."""
    run.bus.insert(0, forgotten._replace(id="forgotten"))
    run.done.forgotten_events.add("forgotten")


def found_after_a_restore(run, version):
    forget(run, of_visit("booked", "a0", BOOKED))
    run.bus.append(of_visit("snapshot", "a3", CANCELLED, version=version))
    run.evidence.feed.append("a3")


BREAKAGES = {
    "version fell after a restore": [lambda run: found_after_a_restore(run, 1)],
    "one lead id, two people": [lambda run: forget(run, from_leads("s0", email="other@a.org"))],
    "kept past retention": [lambda run: run.done.expiries.append(Expiry("captures", 1, 5, 5))],
    "removed before its time": [lambda run: run.done.expiries.append(Expiry("captures", 0, 5, 4))],
    "left under a removed key": [lambda run: run.done.under_removed_key.update(body=1)],
    "acknowledged but lost": [
        *(lambda run, n=n: run.bus.pop(n) for n in range(5)),
        lambda run: run.evidence.deliveries.pop(),
        lambda run: run.webhook.told_ids.add("a3"),
    ],
    "mirror differs from Canvas": [
        lambda run: run.evidence.mirrors["the feed"].clear(),
        lambda run: run.evidence.mirrors.update({"the bus": {"Appointment/a": BOOKED}}),
    ],
    "a state that Canvas never held": [lambda run: run.bus.append(of_visit("updated", "a3", {}))],
    "one action, two ids": [lambda run: run.bus.append(of_visit("booked", "a3", BOOKED))],
    "last action never told": [lambda run: run.journal.actions["Appointment/a"].append("roomed")],
    "passed over by the feed": [lambda run: run.evidence.feed.pop()],
    "on the feed but not the bus": [lambda run: run.evidence.feed.append("a3")],
    "handled twice": [lambda run: run.evidence.feed.append("a1")],
    "write doubled": [lambda run: run.evidence.canvas.append(payment("n2"))],
    "write without an outcome": [
        lambda run: run.evidence.ledger.update(named="succeeded"),
        lambda run: run.evidence.ledger.update(w="failed"),
        lambda run: replace(run, outcome(), outcome(key="other")),
    ],
    "one write, two outcomes": [
        lambda run: run.bus.append(outcome(bridgeEventId="o2")),
        lambda run: run.bus.insert(0, outcome("write.failed", bridgeEventId="o2", status="failed")),
        lambda run: run.write.told_ids.add("w2"),
    ],
    "untrue outcome": [
        lambda run: run.evidence.canvas.remove(payment()),
        lambda run: replace(run, outcome(), outcome(resourceId="n2")),
        lambda run: replace(run, outcome(), outcome("write.failed")),
    ],
    "one event, two ids": [
        lambda run: run.bus.append(from_canvas("full", "c2")),
        lambda run: run.sent["full"].told_ids.add("c2"),
        lambda run: run.webhook.told_ids.add("a2"),
        lambda run: run.bus.append(from_whatsapp("w2")),
        lambda run: run.bus.append(from_leads(submission_id="s2")),
        lambda run: run.sent["form"].told_ids.add("8"),
        lambda run: run.evidence.deliveries.append(
            run.evidence.deliveries[-1]._replace(event_id="d2")
        ),
    ],
    "one id, two versions": [lambda run: run.bus.append(from_canvas("full", "c1", version=2))],
    "no usable version": [
        lambda run, version=version: run.bus.append(from_canvas("full", "c1", version))
        for version in (None, "1", 2**53)
    ],
    "content changed": [
        lambda run: run.bus.append(from_canvas("full", "c1", status="other")),
        lambda run: run.bus.append(from_whatsapp(text="hell")),
    ],
    "wrong event type": [
        lambda run: run.bus.append(run.bus[0]._replace(type="canvas.task")),
        lambda run: run.bus.append(of_visit("updated", "a1", BOOKED)),
    ],
    "webhook content changed": [
        lambda run, each=each: run.evidence.deliveries.append(each)
        for each in [
            told("/hook"),
            told("/hook", webhookEventId="c2"),
            told("/hook", webhookEventId="c1", version=2),
            told("/hook", webhookEventId="c1", late=True),
            told("/hook", "canvas.task", webhookEventId="c1"),
            told("/hook", webhookEventId="c1", resource=resource("full")),
            told("/full", webhookEventId="c1"),
        ]
    ],
    "badly signed but published": [lambda run: run.bus.append(from_canvas("forged", "c9"))],
    "published but never sent": [
        lambda run: run.bus.append(from_canvas("stranger", "c9")),
        lambda run: run.bus.append(event("canvas", "canvas.task.deleted", resource=None)),
    ],
    "wrong answer": [
        lambda run: run.sent["forged"].answers.append(200),
        lambda run: run.sent["chat"].answers.append(500),
        lambda run: run.sent["form"].answers.append(401),
        lambda run: run.webhook.answers.append(500),
        lambda run: run.write.answers.append(409),
    ],
    "never answered": [lambda run: run.sent["chat"].answers.clear()],
    "webhook not delivered": [lambda run: run.evidence.deliveries.pop(0)],
    "webhook for no event": [
        lambda run: run.evidence.deliveries.append(Delivery("/hook", "c2", b"{}"))
    ],
    "wrong final state": [
        lambda run: run.patient.update(active=True),
        lambda run: run.consent.update(status="active"),
    ],
    "other fields changed": [
        lambda run: run.patient.update(score="1.5"),
        lambda run: run.patient.pop("score"),
        lambda run: run.patient.update(gender="unknown"),
    ],
    "Task doubled": [lambda run: run.evidence.canvas.append(task())],
    "Task missing": [lambda run: run.evidence.canvas.pop()],
    "Task not asked for": [
        lambda run: run.evidence.canvas.append(task("Review (m2)")),
        lambda run: run.evidence.canvas.append(task(patient="other")),
    ],
    "more writes than intents": [
        lambda run: run.evidence.canvas_writes.update([("Patient", "p")]),
        lambda run: run.evidence.canvas_writes.update([("Consent", "p")]),
    ],
    "capture changed": [
        lambda run: run.evidence.captured_bodies.update(c1=b"{}"),
        lambda run: run.evidence.captured_bodies.update(a1=b"thick"),
        lambda run: run.evidence.captured_forgeries.append(b"[]"),
    ],
    "capture missing": [
        lambda run: run.evidence.captured_bodies.update(c1=None),
        lambda run: run.sent["forged"].answers.append(401),
    ],
    "erased but readable": [lambda run: run.evidence.left_of_erased.update({"Patient/gone": 1})],
    "stuck": [lambda run: run.evidence.unfinished.update({"outbox rows": 1})],
    "given up": [
        lambda run: run.evidence.given_up.update({"ledger rows": 1}),
        lambda run: replace(run, outcome(), outcome("write.failed", status="failed")),
    ],
    "patient data or a secret readable": [lambda run: run.evidence.leaks.append("the log")],
}


def test_a_clean_run_passes_with_repeats_under_the_same_ids():
    run = Run()
    run.bus *= 2
    run.evidence.deliveries *= 2

    assert run.broken_rules() == set()


@pytest.mark.parametrize(
    ("rule", "breakage"), [(rule, each) for rule, all_ in BREAKAGES.items() for each in all_]
)
def test_each_breakage_is_reported(rule, breakage):
    run = Run()
    breakage(run)

    assert rule in run.broken_rules()


def test_a_visible_failure_does_not_excuse_the_loss():
    run = Run()
    run.evidence.canvas.pop()
    run.evidence.given_up["ledger rows"] = 1

    assert run.broken_rules() == {"Task missing", "given up"}


def test_only_a_payment_may_end_with_its_outcome_unknown():
    run = Run()
    replace(run, outcome(), outcome("write.failed", status="failed", resolution="outcome_unknown"))
    run.evidence.ledger["w"] = "failed"
    assert run.broken_rules() == set()

    run.journal.writes["pay"] = Write("Appointment", "payer-1", run.write)
    assert run.broken_rules() == {"given up"}


def test_a_restore_may_undo_only_what_came_after_the_backup():
    run = Run()
    found_after_a_restore(run, 2)
    forget(run, outcome(writeId="before", bridgeEventId="o0"))
    forget(run, from_whatsapp("w0"))
    held = outcome("write.failed", status="failed", resolution="restored", bridgeEventId="o2")
    run.bus.append(held)
    run.sent["lost"] = Sent(Source.WHATSAPP, "hello")
    run.done.forgotten_requests.add("lost")
    assert run.broken_rules() == set()

    run.bus.remove(from_whatsapp())
    run.bus.remove(outcome())
    run.evidence.canvas.append(payment("second"))
    run.evidence.mirrors["the feed"]["Appointment/a"] = BOOKED
    run.done.back_from_erasure = 1
    assert run.broken_rules() == {
        *("acknowledged but lost", "write without an outcome", "write doubled"),
        *("mirror differs from Canvas", "erased but readable"),
    }


def test_only_the_release_before_may_publish_without_a_version_and_past_the_feed():
    run = Run()
    replace(run, of_visit("booked", "a1", BOOKED), of_visit("booked", "a1", BOOKED, version=None))
    run.evidence.feed.remove("a1")
    run.done.old_events = {"a2"}
    assert run.broken_rules() == {"no usable version", "passed over by the feed"}

    run.done.old_events = {"a1"}
    assert run.broken_rules() == set()


@pytest.mark.parametrize(
    ("state", "rules"), [(CANCELLED, set()), (BOOKED, {"one id, two versions"})]
)
def test_a_replayed_copy_gets_another_version_only_with_another_state(state, rules):
    run = Run()
    run.bus.append(of_visit("booked", "a1", state, version=2))
    run.done.replayed_copies = {"a1"}

    assert run.broken_rules() == rules


def test_the_checker_loads_nothing_of_the_product():
    root = Path(__file__).parents[2]
    modules = [f"reliability.checker.{f.stem}" for f in root.glob("reliability/checker/[a-z]*.py")]
    script = f"import sys, {', '.join(modules)}; print(*sys.modules)"

    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=root, text=True).split()

    assert "reliability.checker.database" in loaded
    assert "bridge" not in loaded

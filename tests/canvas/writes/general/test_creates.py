"""A create exists once in Canvas, whatever happens to its reply, and so does a person."""

import asyncio
import base64

from bridge.canvas.writes import control
from bridge.canvas.writes.general.types import WRITABLE_TYPES
from bridge.core.formats.jsontext import Verbatim
from bridge.core.formats.times import format_time
from bridge.local.canvas import SimulatedFault, sample_create, sample_patient, sample_resource
from tests.support.egress import REVOKED, ago, requests_to

CREATABLE = [name for name, row in WRITABLE_TYPES.items() if row.creates]
UNKNOWABLE = ("PaymentNotice", "CoverageEligibilityRequest")
CREATED, UNKNOWN = ("succeeded", "created"), ("failed", "outcome_unknown")


def outcome(write):
    return write["status"], write["resolution"]


def made(canvas, resource_type):
    return [w.resource["id"] for w in canvas.writes if w.path == f"/{resource_type}"]


def lose(canvas, resource_type, **how):
    canvas.fail(SimulatedFault(method="POST", path=f"/{resource_type}", **how))


def beside_its_like(canvas, resource_type):
    """A create for a new patient who already has just such a record, which is not ours."""
    patient_id = canvas.add(sample_patient())["id"]
    resource = sample_create(resource_type, patient_id)
    if resource_type in ("Claim", "CoverageEligibilityRequest"):
        coverage = canvas.add(sample_resource("Coverage", patient_id))
        resource["insurance"][0]["coverage"] = {"reference": f"Coverage/{coverage['id']}"}
    if resource_type not in ("Group", "Practitioner", *UNKNOWABLE):
        canvas.add(sample_resource(resource_type, patient_id))
    return resource


async def test_a_create_of_any_type_whose_reply_is_lost_is_found_and_not_sent_again(writer, canvas):
    for name in CREATABLE:
        lose(canvas, name, drop="after")
        write = await writer.write(create=beside_its_like(canvas, name))
        write = await writer.again(write, after_the_wait=True)

        (resource_id,) = made(canvas, name)
        expected = (UNKNOWN, None) if name in UNKNOWABLE else (CREATED, resource_id)
        assert (outcome(write), write["resourceId"]) == expected, name
    assert len(requests_to(canvas, "POST")) == len(CREATABLE) + canvas.tokens_issued


async def test_a_create_of_any_type_that_lands_late_is_waited_for(writer, canvas):
    for name in CREATABLE:
        lose(canvas, name, lands_after=60)
        write = await writer.again(await writer.write(create=beside_its_like(canvas, name)))
        assert (write["status"], made(canvas, name)) == ("pending", []), name

        canvas.advance(60)
        write = await writer.again(write, after_the_wait=True)

        assert outcome(write) == (UNKNOWN if name in UNKNOWABLE else CREATED), name
        assert len(made(canvas, name)) == 1, name


async def test_a_create_that_never_arrived_is_sent_again_unless_it_could_bill_twice(writer, canvas):
    for name in CREATABLE:
        lose(canvas, name, drop="before")
        write = await writer.write(create=beside_its_like(canvas, name))
        write = await writer.again(write, after_the_wait=True)
        if name in (*UNKNOWABLE, "Claim"):
            assert (outcome(write), made(canvas, name)) == (UNKNOWN, []), name
            write = await writer.settle(write, exists=False)

        assert outcome(write) == CREATED, name
        assert made(canvas, name) == [write["resourceId"]], name


async def test_an_unclear_comparison_goes_to_a_person(writer, canvas, patient):
    lose(canvas, "Observation", drop="before")
    write = await writer.write(create=sample_create("Observation", patient))
    by_a_nurse = canvas.add(sample_resource("Observation", patient, valueQuantity={"value": 70}))

    write = await writer.again(write, after_the_wait=True)

    assert (outcome(write), write["candidates"]) == (UNKNOWN, [by_a_nurse["id"]])
    assert canvas.writes == []


async def test_two_equal_creates_under_two_keys_are_two_records(writer, canvas, patient):
    lose(canvas, "Communication", drop="before")
    writes = [await writer.write(create=sample_create("Communication", patient)) for _ in "12"]
    for _ in writes:
        writes = [await writer.again(write, after_the_wait=True) for write in writes]

    assert len(made(canvas, "Communication")) == 2
    assert {write["resourceId"] for write in writes} == set(made(canvas, "Communication"))


async def test_a_large_document_and_a_decimal_arrive_as_they_were_given(writer, canvas, patient):
    pdf = base64.b64encode(b"%PDF-1.4\n" + bytes(5 * 2**20)).decode()
    content = [{"attachment": {"contentType": "application/pdf", "data": pdf}}]
    amount = {"value": Verbatim("20.50"), "currency": "USD"}

    document = await writer.write(
        create=sample_create("DocumentReference", patient, content=content)
    )
    payment = await writer.write(create=sample_create("PaymentNotice", patient, amount=amount))

    assert outcome(document) == CREATED
    assert canvas.get("PaymentNotice", payment["resourceId"])["amount"] == amount


async def test_an_older_consent_does_not_undo_a_newer_revocation(writer, canvas, patient):
    consent = sample_create("Consent", patient)
    category = consent["category"][0]["coding"][0]
    await writer.egress.send(REVOKED, {"canvasPatientId": patient, "category": category}, ago(5))

    write = await writer.write(create=consent, occurredAt=format_time(ago(60)))

    assert outcome(write) == ("abandoned", "superseded")
    assert [each["status"] for each in canvas.store.of_type("Consent")] == ["rejected"]


async def test_the_bus_cannot_write_a_type_that_is_closed(egress, canvas, patient):
    await egress.send("write.requested", {"key": "k", "create": sample_create("Task", patient)})

    row = await egress.row("write.requested")
    assert row["status"] == "failed"
    assert "BRIDGE_CANVAS_WRITABLE_TYPES" in row["last_error"]
    assert canvas.writes == []


def sign_up(given="Ansel", born="1988-11-23", phone="4155550123"):
    name = [{"use": "official", "family": "Madeupton", "given": [given]}]
    telecom = [{"system": "phone", "value": phone}]
    return sample_create("Patient", name=name, birthDate=born, telecom=telecom)


async def test_twenty_sign_ups_at_once_on_two_workers_make_one_patient(
    all_writable, start_bridge, canvas
):
    bridges = [await start_bridge("api", "sync") for _ in "12"]

    async def ask(n):
        body = {"key": f"signup-{n}", "findOrCreate": sign_up(("Ansel", "ANSEL")[n % 2])}
        return (await bridges[n % 2].post("/canvas-writes?wait=25", "service", json=body)).json()

    writes = await asyncio.gather(*map(ask, range(20)))

    assert sorted(write["resolution"] for write in writes) == ["created"] + ["found"] * 19
    assert list({write["resourceId"] for write in writes}) == made(canvas, "Patient")


async def test_twins_and_a_child_named_after_its_parent_get_charts_of_their_own(writer):
    family = [sign_up(), sign_up("Bertil"), sign_up(born="2019-04-02")]

    first = [await writer.write(findOrCreate=person) for person in family]
    second = [await writer.write(findOrCreate=person) for person in family]

    assert [outcome(write) for write in first] == [CREATED] * 3
    assert [(w["resolution"], w["resourceId"]) for w in second] == [
        ("found", write["resourceId"]) for write in first
    ]


async def test_a_patient_whom_no_search_shows_yet_is_not_made_twice(writer, canvas, monkeypatch):
    monkeypatch.setattr(canvas.store, "all_served", lambda _: [])

    writes = [await writer.write(findOrCreate=sign_up()) for _ in "12"]

    assert [write["resolution"] for write in writes] == ["created", "found"]


async def test_a_namesake_is_reviewed_once_even_if_the_create_is_then_lost(writer, canvas):
    namesake = canvas.add(sign_up(phone="4155550999"))
    write = await writer.write(findOrCreate=sign_up())
    assert (write["resolution"], write["candidates"]) == ("needs_review", [namesake["id"]])

    lose(canvas, "Patient", drop="before")
    write = await writer.again(await writer.settle(write, exists=False), after_the_wait=True)

    assert outcome(write) == CREATED
    assert made(canvas, "Patient") == [write["resourceId"]]


async def test_two_sign_ups_that_a_person_lets_through_make_one_patient(writer, canvas):
    canvas.add(sign_up(phone="4155550999"))
    in_review = [await writer.write(findOrCreate=sign_up()) for _ in "12"]

    writes = [await writer.settle(write, exists=False) for write in in_review]

    assert [write["resolution"] for write in writes] == ["created", "found"]
    assert [write["resourceId"] for write in writes] == made(canvas, "Patient") * 2


async def forget_writes(sql, core):
    """As the restore of a backup from before them does."""
    await sql.execute("TRUNCATE canvas_sync_attempts CASCADE")
    await control.hold_unfinished(core, "an operator")


async def test_a_key_that_a_restore_has_forgotten_makes_no_second_record(writer, canvas, sql, core):
    asked = {name: beside_its_like(canvas, name) for name in CREATABLE}
    first = {"occurredAt": format_time(ago(5))}
    for name, resource in asked.items():
        assert outcome(await writer.write(key=name, create=resource, **first)) == CREATED, name
    await forget_writes(sql, core)

    for name, resource in asked.items():
        write = await writer.write(key=name, create=resource, **first)

        (resource_id,) = made(canvas, name)
        assert (outcome(write), write["resourceId"]) in ((CREATED, resource_id), (UNKNOWN, None))


async def test_after_a_restore_a_marker_shows_a_forgotten_key_and_new_writes_go_on(
    writer, canvas, sql, core
):
    visit = beside_its_like(canvas, "Appointment")
    first = await writer.write(key="visit", create=visit)
    await forget_writes(sql, core)

    again = await writer.write(key="visit", create=visit)

    assert made(canvas, "Appointment") == [first["resourceId"]] == [again["resourceId"]]
    for name in ("Appointment", "Condition", "PaymentNotice"):
        assert outcome(await writer.write(create=beside_its_like(canvas, name))) == CREATED, name

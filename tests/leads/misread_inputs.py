"""Inputs of the kinds that are easily misread, by kind. The right values are model-labelled.

A case gives what is sent, to where, and some fields of each lead that it must give, in order.
"""

# ruff: noqa: DTZ001, E501 (A workbook has no time zones, and an input reads best in one piece.)

import io
import json
from datetime import datetime
from typing import NamedTuple
from urllib.parse import urlencode

import openpyxl

A, B = "ana@example.com", "bo@example.com"
TEL, TEL2, LONDON = "+12025550143", "+14155550177", "+442079460018"
FORM = "application/x-www-form-urlencoded"


class Case(NamedTuple):
    to: str  # `import`, or a provider.
    body: bytes
    leads: tuple[dict, ...]
    report: dict
    content_type: str = "application/json"


def file(content, *leads, **report):
    return Case(
        "import", content if isinstance(content, bytes) else content.encode(), leads, report
    )


def post(body, *leads):
    return Case("generic", json.dumps(body).encode(), leads, {})


def asked(answers, **lead):
    return post({"email": A} | answers, lead)


def form(pairs, lead, **options):
    return Case("generic", urlencode(pairs, **options).encode(), (lead,), {}, FORM)


def jotform(label, value, **lead):
    request = json.dumps({"q1_email": A, "q2_typeA": value, "q3_name": "Ana Ruiz"})
    pretty = f"Email:{A}, Scan:card.pdf, {label}:{value}, Name:Ana Ruiz"
    body = json.dumps({"submissionID": "1", "rawRequest": request, "pretty": pretty})
    return Case("jotform", body.encode(), (lead,), {})


def workbook(*sheets, formats=None, epoch=None):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    book.epoch = epoch or book.epoch
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    for cell, number_format in (formats or {}).items():
        sheet[cell].number_format = number_format
    book.save(saved)
    return saved.getvalue()


def consent(**kinds):
    return {"consent": kinds}


ANA = {"first_name": "Ana", "last_name": "Ruiz"}
CASES = {
    "opt-out": [
        file(
            f"Email,Offers,Email Opt Out\n{A},Yes,1\n{B},Yes,0",
            consent(marketing=False),
            consent(marketing=True),
        ),
        file(
            f"Email,Marketing consent,SMS consent,Unsubscribed\n{A},yes,yes,2026-02-01\n{B},yes,yes,FALSE",
            consent(marketing=False, sms=False),
            consent(marketing=True, sms=True),
        ),
        post(
            [
                {"email": A, "newsletter": True, "HasOptedOutOfEmail": True},
                {"email": B, "newsletter": True, "Email status": "Opted out"},
            ],
            consent(marketing=False),
            consent(marketing=False),
        ),
    ],
    "consent from wording": [
        file(
            f"Email,Consent (Consent),Consent (Text)\n{A},Not Checked,Send me offers.\n{B},Checked,Send me offers.",
            consent(marketing=False),
            consent(marketing=True),
        ),
        asked(
            {"consent": {"label": "I agree to receive text messages", "checked": False}},
            consent={"sms": False},
        ),
        file(
            f"Email,Opt-in wording,Opt-in\n{A},Yes! I want the newsletter,\n{B},Yes! I want the newsletter,1",
            consent(),
            consent(marketing=True),
        ),
    ],
    "texts and marketing": [
        file(
            f"Email,Accepts Email Marketing,Accepts SMS Marketing,Send me visit updates by text\n{A},yes,no,\n{B},,,yes",
            consent(marketing=True, sms=False),
            consent(sms=True),
        ),
        asked(
            {"Newsletter": "Yes", "Text me special offers": "No"},
            consent={"marketing": True, "sms": False},
        ),
        asked(
            {"email_marketing_opt_in": False, "sms_marketing_opt_in": True},
            consent={"marketing": False, "sms": True},
        ),
    ],
    "date as phone": [
        file(
            f"Email,Last Contacted,Phone\n{A},2026-04-11 09:15,2025550143\n{B},2026-04-12 16:20,",
            {"phone": TEL},
            {"phone": None},
        ),
        file(f"Email,Contacted\n{A},2026031410\n{B},2025550143", {"phone": None}, {"phone": TEL}),
        asked({"Last called": "2026031410", "Contactado": "2025123123"}, phone=None),
        asked({"Contact": "2026031410"}, phone="+12026031410"),
        asked({"Number to be contacted on": "2026031410"}, phone="+12026031410"),
        asked({"Callback": "2026/05/12 14:00", "Contact": "3.14.2026 10.30"}, phone=None),
        file(
            f"Email,Called,Mobile\n{A},12-03-2026 11:45,\n{B},,2026-03-14T10:30:00",
            {"phone": None},
            {"phone": None},
            problem_rows=[3],
        ),
    ],
    "country code apart": [
        asked({"country_code": "+44", "phone": "20 7946 0018"}, phone=LONDON),
        file(
            f"Email,Mobile,Dial code\n{A},0412 345 678,61\n{B},+1 202 555 0143,61",
            {"phone": "+61412345678"},
            {"phone": TEL},
        ),
        post(
            [
                {"email": A, "phone": {"country": "GB", "number": "20 7946 0018"}},
                {"email": B, "phoneCountry": "United Kingdom (+44)", "phoneNumber": "02079460018"},
            ],
            {"phone": LONDON},
            {"phone": LONDON},
        ),
    ],
    "area code apart": [
        file(
            f"Email,Area Code,Phone\n{A},202,555-0143\n,415,555-0177",
            {"phone": TEL},
            {"phone": TEL2},
        ),
        file(
            f"Email,Phone Number - Area Code,Phone Number - Phone Number\n{A},(202),5550143\n{B},202,415-555-0177",
            {"phone": TEL},
            {"phone": TEL2},
        ),
        asked({"work_area_code": 415, "home_phone": "555 0143", "home_area_code": 202}, phone=TEL),
    ],
    "impossible US number": [
        asked({"phone": "123-456-7890"}, phone=None),
        asked({"phone": "+1 (202) 055-0143", "mobile": "415 555 0177"}, phone=TEL2),
        file(
            f"Email,Phone\n{A},999-999-9999\n{B},1 011 555 0143",
            {"phone": None},
            {"phone": None},
            problem_rows=[2, 3],
        ),
    ],
    "export's date heading": [
        file(
            f"Email,Conversion Date\n{A},2025-08-01 09:00\n{A},2026-02-02 17:30",
            {"submitted_at": "2025-08-01T09:00:00Z"},
            {"submitted_at": "2026-02-02T17:30:00Z"},
            imported=2,
        ),
        file(
            f"Email,Date of Birth,Date of Enquiry\n{A},1/2/1980,3/25/2026\n{A},1/2/1980,9/1/2026",
            {"submitted_at": "2026-03-25T00:00:00Z"},
            {"submitted_at": "2026-09-01T00:00:00Z"},
        ),
        file(
            f"Email,Appointment Date,Submit Date (UTC)\n{A},2026-06-01,2026-05-04 08:00:00",
            {"submitted_at": "2026-05-04T08:00:00Z"},
        ),
    ],
    "lost value": [
        file(
            f"Email,Phone\n{A},555-0143\nbo@,4155550177",
            {"phone": None},
            {"email": None},
            problem_rows=[2, 3],
        ),
        file(
            f"Email,Mobile,City\nana at example.com,2025550143,Reno\n{B},ask my wife,Reno\ncy@example.com,,Reno",
            {"email": None},
            {"phone": None},
            {},
            problem_rows=[2, 3],
        ),
        file(
            json.dumps(
                [
                    {"email": f"{A}; {B}"},
                    {"email": B, "newsletter": "perhaps"},
                    {"email": "cy@example.com", "phone": "2025550143 / 4155550177"},
                ]
            ),
            {"email": A},
            consent(),
            {"phone": TEL},
            problem_rows=[1, 2, 3],
        ),
    ],
    "Meta's download": [
        file(
            f"id\tad_name\tcampaign_name\temail\tphone_number\nl:1\tClip\tAutumn\t{A}\tp:{TEL}\nl:2\t\t\t{B}\tp:<test lead: dummy data for phone_number>".encode(
                "utf-16"
            ),
            {"phone": TEL, "utm": {"campaign": "Autumn", "content": "Clip"}},
            quarantined=1,
        ),
        file(
            f"created_time,campaign_name,platform,first_name,email\n2026-03-01T10:00:00+0100,Braces,ig,Ana,{A}\n2026-03-01T11:00:00+0100,,,<test lead: dummy data for first_name>,test@example.com",
            {"utm": {"campaign": "Braces", "source": "ig"}, "submitted_at": "2026-03-01T09:00:00Z"},
        ),
        file(
            workbook(
                [
                    ["Campaign Name", "Ad Set Name", "Full Name", "Phone Number"],
                    ["Whitening", "Locals", "Ana Ruiz", f"p:{LONDON}"],
                ]
            ),
            ANA | {"phone": LONDON, "utm": {"campaign": "Whitening"}},
        ),
    ],
    "list of answers": [
        post(
            {
                "user_column_data": [
                    {
                        "column_name": "Full Name",
                        "string_value": "Ana Ruiz",
                        "column_id": "FULL_NAME",
                    },
                    {"string_value": TEL, "column_id": "PHONE_NUMBER"},
                ]
            },
            ANA | {"phone": TEL},
        ),
        post(
            {
                "responses": [
                    {"questionText": "Your name", "response": "Ana Ruiz"},
                    {"questionText": "Doctor's phone", "response": TEL2},
                    {"questionText": "Mobile", "response": TEL},
                ]
            },
            ANA | {"phone": TEL},
        ),
        post(
            {
                "items": [
                    {"field": {"title": "Name"}, "text": "Ana Ruiz"},
                    {"field": {"title": "Phone"}, "text": TEL},
                ],
                "more": [["Message", "Call me"]],
            },
            ANA | {"phone": TEL, "message": "Call me"},
        ),
    ],
    "Jotform label": [
        jotform("Phone: cell, home or office", "202-555-0143", phone=TEL),
        jotform("Message: symptoms, dates, anything else", "Sore gums", message="Sore gums"),
        jotform("Phone (we ring at 9:00, 12:00 or 17:00):", "202-555-0143", phone=TEL),
    ],
    "form's name": [
        post({"payload": {"name": "Get in touch", "data": {"Name": "Ana Ruiz", "Email": A}}}, ANA),
        post({"name": "Footer Signup", "site": "5f", "data": {"email": A}}, {"first_name": None}),
        post({"name": "Spring Promo", "entry": {"your-name": "Ana Ruiz", "phone": TEL}}, ANA),
        asked({"name": "Spring Promo", "first_name": "Ana"}, first_name="Ana", last_name=None),
        asked({"name": "Get in touch", "data": {"firstName": "Ana"}}, last_name=None),
        asked({"name": "Ana Ruiz", "first_name": "Ana"}, last_name="Ruiz"),
        asked({"name": "Ruiz", "first_name": "Ana"}, last_name="Ruiz"),
        asked({"name": "de la Cruz", "first_name": "Ana"}, last_name="de la Cruz"),
        asked({"name": "Ruiz Vega", "vorname": "Ana"}, last_name="Ruiz Vega"),
    ],
    "compound name heading": [
        file(
            f"Full Name - First Name,Full Name - Last Name,Email\nAna Sofia,Ruiz,{A}",
            {"first_name": "Ana Sofia", "last_name": "Ruiz"},
        ),
        file(
            f"Name (Prefix),Name (First),Name (Middle),Name (Last),Email\nDr.,Ana,Sofia,Ruiz,{A}",
            ANA,
        ),
        asked(
            {"Your name: Surname": "de la Cruz", "Your name: Given name": "Ana Sofia"},
            first_name="Ana Sofia",
            last_name="de la Cruz",
        ),
    ],
    "not a message": [
        asked(
            {"May we leave a message?": "No", "Reason for visit": "A chipped tooth"},
            message="A chipped tooth",
        ),
        asked({"OK to leave a voicemail message?": "Yes, on my cell"}, message=None),
        asked(
            {"Do you have any questions?": "Yes please", "Comment count": "2", "Notes": "Mornings"},
            message="Mornings",
        ),
    ],
    "zone abbreviation": [
        post(
            [
                {"email": A, "submitted_at": "Tue Feb 03 10:30:00 EST 2026"},
                {"email": B, "submitted_at": "June 9, 2026 2:00 PM ET"},
            ],
            {"submitted_at": "2026-02-03T15:30:00Z"},
            {"submitted_at": "2026-06-09T18:00:00Z"},
        ),
        file(
            f"Email,Date\n{A},2026-01-20 9:15 AM PT\n{B},2026-07-20 09:15 (CDT)",
            {"submitted_at": "2026-01-20T17:15:00Z"},
            {"submitted_at": "2026-07-20T14:15:00Z"},
        ),
        post(
            [
                {"email": A, "created_at": "20 Jul 2026 09:15:00 BST"},
                {"email": B, "timestamp": "3/25/2026 4pm Mountain Time"},
            ],
            {"submitted_at": "2026-07-20T08:15:00Z"},
            {"submitted_at": "2026-03-25T22:00:00Z"},
        ),
    ],
    "report furniture": [
        file(
            f"Leads,,\n\nName,Email,Phone\nAna Ruiz,{A},\nGrand Totals (1 record),,\n,,\nConfidential,,\nGenerated by:,Desk,{B}",
            ANA,
            quarantined=0,
        ),
        file(
            f"Name,Email,Value\nAna Ruiz,{A},5\nSubtotal,,5\nBo Total,,\nTOTAL,,5\nPage 1 of 1\nExported on March 3, 2026, 10:00, by {B}",
            ANA,
            quarantined=1,
        ),
        file(
            workbook(
                [
                    ["Email", "Name"],
                    [A, "Ana Ruiz"],
                    [],
                    ["1 rows"],
                    ["Prepared by", B],
                    ["Calm Dental"],
                    ["This report is for internal use only."],
                ]
            ),
            ANA,
            quarantined=0,
        ),
    ],
    "URL-encoded form": [
        form(
            {
                "form[name]": "Booking",
                "fields[a][title]": "Name",
                "fields[a][value]": "Ana Ruiz",
                "fields[b][type]": "tel",
                "fields[b][title]": "Phone",
                "fields[b][value]": TEL,
            },
            ANA | {"phone": TEL},
        ),
        form(
            {
                "your-name": "Zoé Ruiz",
                "your-email": "z+1@example.com",
                "your-message": "A & B = 100%",
            },
            {"first_name": "Zoé", "email": "z+1@example.com", "message": "A & B = 100%"},
            encoding="cp1252",
        ),
        form(
            [
                ("contact[name][first]", "Ana"),
                ("contact[name][last]", "Ruiz"),
                ("contact[email]", A),
                ("consent[]", "marketing"),
                ("consent[]", "sms"),
            ],
            ANA | consent(marketing=True, sms=True),
        ),
    ],
    "xlsx": [
        file(
            workbook([["Date", "Email", "Phone"], [datetime(2026, 5, 6, 9, 30), A, 2025550143]]),
            {"phone": TEL, "submitted_at": "2026-05-06T09:30:00Z"},
        ),
        file(
            workbook(
                [["Read me"]],
                [
                    ["May's leads"],
                    [],
                    [None, "Phone", "Newsletter", "Message"],
                    [None, 442079460018, True, 12],
                    [None, 2025550143.0, False, "Hi\nthere"],
                ],
            ),
            {"phone": LONDON, "consent": {"marketing": True}},
            {"phone": TEL, "message": "Hi\nthere"},
        ),
        file(
            workbook(
                [["Created", "Phone"], [datetime(2026, 1, 2, 23, 59, 59), 33639981234]],
                formats={"B2": "0000000000000"},
                epoch=datetime(1904, 1, 1),
            ),
            {"phone": "+33639981234", "submitted_at": "2026-01-02T23:59:59Z"},
        ),
    ],
    "markup as xls": [
        file(
            f"<html><table><tr><th>Name</th><th>Email</th></tr><tr><td>Zo&euml; O&#39;Hara</td><td>{A}</td></tr></table></html>",
            {"first_name": "Zoë", "last_name": "O'Hara"},
        ),
        file(
            """<?xml version="1.0"?><Workbook xmlns:ss="urn:x"><Worksheet ss:Name="A"><Table><Row><Cell><Data>Name</Data></Cell><Cell><Data>Email</Data></Cell><Cell><Data>Phone</Data></Cell></Row><Row ss:Index="4"><Cell><Data><![CDATA[Ana Ruiz]]></Data></Cell><Cell ss:Index="3"><Data ss:Type="Number">2025550143</Data></Cell></Row></Table></Worksheet></Workbook>""",
            ANA | {"email": None, "phone": TEL},
        ),
        file(
            f"<meta charset=windows-1250><TABLE><TR><TD colspan=3>Leads<TR><TD>Name<TD>Notes<TD>Email<TR><TD>Łucja\n  Ruiz<TD>One<br>two<TD><a href='mailto:{A}'>{A}</a></TABLE>".encode(
                "cp1250"
            ),
            {"first_name": "Łucja", "message": "One\ntwo", "email": A},
        ),
    ],
}

CASES["opt-out"] += [
    file(f"Email,Newsletter,Email Opt Out\n{A},1.0,0.0", consent(marketing=True)),
    file(
        f"Email,Offers,Do not allow Bulk Emails\n{A},y,Do Not Allow\n{B},y,Allow",
        consent(marketing=False),
        consent(marketing=True),
    ),
]
CASES["consent from wording"] += [
    asked({"Agreed": "No", "Consent": "I agree to marketing emails"}, consent={}),
    asked(
        {"Consent question": "I want the newsletter", "Consent answer": "No"},
        consent={"marketing": False},
        message=None,
    ),
]
CASES["compound name heading"] += [
    asked({first: "Ana Sofia", last: "Ruiz"}, first_name="Ana Sofia", last_name="Ruiz")
    for first, last in [
        ("Patient Name [First]", "Patient Name [Last]"),
        ("Name / First Name", "Name / Last Name"),
        ("First Name (Full Name)", "Last Name (Full Name)"),
        ("Nombre completo - Nombre", "Nombre completo - Apellido"),
    ]
]
CASES["not a message"] += [
    asked(
        {
            "Best way to message you": "WhatsApp",
            "Leave message?": "Voicemail only",
            "Reason": "Pain",
        },
        message="Pain",
    ),
]
CASES["zone abbreviation"] += [
    asked({"submitted_at": "Wed Jan 14 10:30:00 IST 2026"}, submitted_at=None)
]

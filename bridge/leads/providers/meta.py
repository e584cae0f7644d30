"""Meta Lead Ads: the webhook names leads, and the Graph API has their answers."""

from dataclasses import replace

from aiohttp import ClientSession

from bridge.core.errors import BridgeError
from bridge.core.formats.jsontext import object_at, objects
from bridge.core.work.job_runner import HoldJobError, ParkJobError
from bridge.leads.extraction.flattening import flatten, text_of
from bridge.leads.model import Answer, Hint, Submission
from bridge.leads.providers import fetching
from bridge.leads.providers.bodies import Json, id_at, parse_json, reader, time_at
from bridge.leads.providers.generic import read_plain
from bridge.leads.providers.provider import Account, Inbound, Provider, Signature
from bridge.leads.providers.signatures import encode, hex_hmac, judge
from bridge.leads.settings import LeadSettings

GRAPH_VERSION = "v24.0"

_DASHBOARD_TEST_ID = "444444444444"
_TEST_FILLER = "<test lead"
AS_UTM = {"platform": "utm_source", "campaign_name": "utm_campaign", "ad_name": "utm_content"}
_FIELDS = ("created_time", "form_id", "field_data", "custom_disclaimer_responses", *AS_UTM)

# Graph's error codes. Nearly all arrive as HTTP 400.
_THROTTLED_OR_DOWN = ("1", "2", "4", "17", "32", "613", "80005")
_TOKEN_REFUSED = ("10", "102", "190", "200")
_TOKEN_ADVICE = (
    "store a current Page token that has leads_retrieval, ads_management, pages_manage_ads,"
    " pages_read_engagement and pages_show_list, then retry this job"
)


@reader
def _read(inbound: Inbound) -> list[Submission]:
    body = parse_json(inbound.body)
    if not isinstance(body, dict) or not isinstance(body.get("entry"), list):
        return read_plain(body)
    submissions = [
        _submission(object_at(change, "value"), entry)
        for entry in objects(body, "entry")
        for change in objects(entry, "changes")
        if change.get("field") == "leadgen"
    ]
    return [one for one in submissions if one.event_id != _DASHBOARD_TEST_ID]


def _submission(value: Json, entry: Json) -> Submission:
    lead_id = id_at(value, "leadgen_id")
    page_id = id_at(value, "page_id") or id_at(entry, "id")
    if not (lead_id and page_id and fetching.OBJECT_ID.fullmatch(lead_id)):
        return Submission(flatten(value), fault="the change lacks a numeric leadgen_id or a page")
    return Submission(
        event_id=lead_id,
        repeat_key=lead_id,
        identity=lead_id,
        form_id=id_at(value, "form_id"),
        submitted_at=time_at(value, "created_time"),
        fetch_id=lead_id,
        account_id=page_id,
    )


def _verify(inbound: Inbound, secret: str) -> Signature:
    given = inbound.headers.get("x-hub-signature-256")
    if not given:
        return Signature.ABSENT
    return judge(f"sha256={hex_hmac(encode(secret), inbound.body)}", given.lower())


async def _fetch(
    session: ClientSession, settings: LeadSettings, account: Account, submission: Submission
) -> Submission:
    url = f"{settings.meta_graph_url.rstrip('/')}/{GRAPH_VERSION}/{submission.fetch_id}"
    query = {"fields": ",".join(_FIELDS)}
    reply = await fetching.get(session, "Meta", url, query, account.api_token)
    if reply.status != 200 or "field_data" not in reply.body:
        raise _failure(reply)
    answers = _answers(reply.body)
    return replace(
        submission,
        answers=answers,
        fetch_id=None,
        form_id=submission.form_id or id_at(reply.body, "form_id"),
        submitted_at=submission.submitted_at or time_at(reply.body, "created_time"),
        fault=fault_of_test_lead(answers),
    )


def fault_of_test_lead(answers: list[Answer]) -> str | None:
    """In a download, a prefix such as `p:` can stand before the filler."""
    is_test = any(_TEST_FILLER in answer.value[:16].lower() for answer in answers)
    return "a test lead from Meta's testing tool" if is_test else None


def _answers(lead: Json) -> list[Answer]:
    answers = flatten([field for field in objects(lead, "field_data") if "values" in field])
    for box in objects(lead, "custom_disclaimer_responses"):
        ticked = text_of(box.get("is_checked")) in ("1", "true")
        answers += flatten(ticked, text_of(box.get("checkbox_key")), hint=Hint.CONSENT)
    return answers + flatten({utm: lead[name] for name, utm in AS_UTM.items() if name in lead})


def _failure(reply: fetching.ProviderReply) -> BridgeError:
    code = id_at(object_at(reply.body, "error"), "code")
    if code in _THROTTLED_OR_DOWN:
        return HoldJobError(f"Meta is throttling or down (code {code})", reply.retry_after)
    if code in _TOKEN_REFUSED:
        return ParkJobError(f"Meta refused the token (code {code}); {_TOKEN_ADVICE}")
    return fetching.failure("Meta", reply, _TOKEN_ADVICE)


META = Provider("meta", _read, _verify, _fetch, has_handshake=True, accepted_status=200)

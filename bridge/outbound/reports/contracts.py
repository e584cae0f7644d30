"""A facility's report as a producer posts it, and the day's payload as a receiver gets it."""

import re
from contextlib import suppress
from datetime import date
from enum import StrEnum
from typing import Annotated, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    WithJsonSchema,
    field_validator,
)

_US_DATE = "[0-9]{2}/[0-9]{2}/[0-9]{4}"
_ISO_DATE = "[0-9]{4}-[0-9]{2}-[0-9]{2}"


class ReportType(StrEnum):
    DAILY_RISK_REPORT = "daily_risk_report"


class QmType(StrEnum):
    """The quality measure: return to hospital, falls or wounds."""

    RTH = "rth"
    FALLS = "falls"
    WOUNDS = "wounds"


def _parse_date(value: object) -> date:
    if isinstance(value, date):
        return value
    if isinstance(value, str):
        iso = f"{value[6:]}-{value[:2]}-{value[3:5]}" if re.fullmatch(_US_DATE, value) else value
        if re.fullmatch(_ISO_DATE, iso):
            with suppress(ValueError):
                return date.fromisoformat(iso)
    raise ValueError("must be a date, as MM/DD/YYYY or YYYY-MM-DD")


def _format_date(day: date) -> str:
    return f"{day.month:02}/{day.day:02}/{day.year:04}"


def _check_printable(text: str) -> str:
    if not text.isprintable():
        raise ValueError("must hold no control characters")
    return text


ReportDate = Annotated[
    date,
    PlainValidator(_parse_date),
    PlainSerializer(_format_date, when_used="json"),
    WithJsonSchema({"type": "string", "pattern": f"^({_US_DATE}|{_ISO_DATE})$"}),
    Field(description="New York's date. Sent as MM/DD/YYYY; YYYY-MM-DD is accepted too."),
]
Client = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(_check_printable)]
FacilityId = Annotated[int, Field(strict=True, ge=0, lt=2**63)]
# Having a limit also makes pydantic refuse half a surrogate pair, which UTF-8 cannot carry.
_Text = Annotated[str, Field(max_length=10_000)]


class _Strict(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid")


class RankedPatient(_Strict):
    patient_id: int
    patient_mrn: _Text
    rank_today: int
    rank_yesterday: int | None
    days_ranked: int
    payer: _Text | None
    primary_physician: _Text | None
    initial_admission_date: _Text
    last_transfer_date: _Text | None
    risk_rank_reasons: list[_Text] = Field(fail_fast=True)


class FacilityRiskReport(_Strict):
    """One facility's patients at risk, for one quality measure and one day."""

    version: Literal["v1"]
    qm_type: QmType = Field(strict=False)
    client: Client
    facility_name: _Text
    facility_id: FacilityId
    report_date: ReportDate
    report_download_url: _Text | None = None
    risk_list: list[RankedPatient] = Field(fail_fast=True)
    risk_list_length: int

    @field_validator("risk_list_length")
    @classmethod
    def _counts_the_list(cls, length: int, info: ValidationInfo) -> int:
        if "risk_list" in info.data and length != len(info.data["risk_list"]):
            raise ValueError("must be the number of items in risk_list")
        return length


class DailyRiskReport(_Strict):
    """The body of a report webhook: one report for each facility, in the order of their ids."""

    version: Literal["v1"]
    web_hook_name: str
    report_type: ReportType = Field(strict=False)
    report_date: ReportDate
    client: Client
    payload_length: int
    payload: list[FacilityRiskReport]

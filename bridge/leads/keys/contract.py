"""What the API-key endpoints take and answer. Existing clients fix these shapes."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field
from starlette.responses import Response

from bridge.core.web.replies import HttpError, reply

_SHOWN_KEY_LENGTH = 16


class CapturedLead(BaseModel):
    """Every member is read by its meaning. An email address or a phone number is needed."""

    model_config = ConfigDict(extra="allow")

    form_id: str | int | None = None
    source: str | None = Field(None, description="Stands in for an absent `form_id`.")
    page_url: str | None = Field(None, description="UTM parameters are read from it.")


class SubmittedForm(CapturedLead):
    """The same, with the form's answers under `fields`."""

    fields: dict[str, Any] | list[Any] = {}


class FormAccepted(BaseModel):
    success: Literal[True]
    lead_id: int
    message: str
    deduplicated: bool
    idempotency_key: str = Field(description="Its first 16 characters, then `...`.")


class FormRefused(BaseModel):
    success: Literal[False]
    error: str = Field(description="The cause, for people. It never quotes the request.")
    error_code: str = Field(description="A stable code, for programs.")


def accepted(lead_id: int, deduplicated: bool, idempotency_key: str) -> Response:
    return reply(
        FormAccepted(
            success=True,
            lead_id=lead_id,
            message="Form submitted successfully",
            deduplicated=deduplicated,
            idempotency_key=f"{idempotency_key[:_SHOWN_KEY_LENGTH]}...",
        )
    )


def refused(error: HttpError) -> Response:
    refusal = FormRefused(success=False, error=str(error), error_code=error.code.upper())
    return reply(refusal, error.status, error.headers)

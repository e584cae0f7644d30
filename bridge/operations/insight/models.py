"""The replies of `GET /overview`, `GET /timeline?id=` and `POST /bulk-actions`."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class Attention(BaseModel):
    """Something that needs a person."""

    name: str = Field(description="A stable code, for programs.", examples=["syncs_failed"])
    summary: str = Field(examples=["Write-backs to Canvas have failed"])
    count: int | None
    is_capped: bool = Field(False, description="Counting stopped here: there are more.")
    remedy: str
    path: str | None = Field(None, description="The list that shows them.")
    filters: dict[str, str] = {}


class Backlog(BaseModel):
    name: str
    size: int
    is_capped: bool = False
    oldest_seconds: float | None


class Point(BaseModel):
    """Five minutes."""

    start: datetime
    received: int
    failed: int
    backlog_age_seconds: float


class Overview(BaseModel):
    needs_attention: list[Attention]
    backlogs: list[Backlog]
    history: list[Point] = Field(description="The last 24 hours, oldest first.")
    heartbeat_age_seconds: float | None
    canary_age_seconds: float | None


class Step(BaseModel):
    at: datetime
    stage: str = Field(examples=["received", "verified", "published", "written back", "delivered"])
    state: Literal["ok", "waiting", "failed"]
    summary: str
    error: str | None = None
    path: str = Field(description="The list that holds the row, such as `/outbox`.")
    item_id: str


class Timeline(BaseModel):
    steps: list[Step] = Field(description="Oldest first.")
    is_capped: bool = Field(description="Only the newest steps are shown.")


class BulkAction(BaseModel):
    """Retry, replay, re-run or resend whatever a filtered list shows."""

    model_config = ConfigDict(extra="forbid")  # A mistyped `filters` must not act on every row.

    path: str = Field(examples=["/canvas-sync-attempts"])
    filters: dict[str, str] = {}
    dry_run: bool = Field(True, description="Only count.")


class BulkOutcome(BaseModel):
    matched: int
    is_capped: bool = Field(description="More match than one call takes.")
    done: int
    refused: dict[str, int] = Field(description="Counts by cause.")
    until: datetime = Field(description="As a filter, it limits a run to what a dry run counted.")
    next_cursor: str | None = Field(None, description="As the filter `cursor`, it takes the rest.")

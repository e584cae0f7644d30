"""Decides what a captured request is. Requests, the sweeper and replays all come through here."""

import asyncio
from dataclasses import dataclass
from datetime import datetime
from itertools import islice

from bridge.canvas.ingress.hashes import body_hash, id_hash
from bridge.canvas.ingress.hydration import hydration_job
from bridge.canvas.ingress.signature import SignatureChecker
from bridge.canvas.ingress.tables import Outcome
from bridge.canvas.ingress.webhook import (
    MAX_INLINE_BYTES,
    UnusableWebhookError,
    Webhook,
    WebhookNames,
    read_names,
    read_webhook,
)
from bridge.canvas.journal import full_webhooks
from bridge.canvas.journal.envelope import SOURCE
from bridge.canvas.names import HEARTBEAT
from bridge.canvas.settings import CanvasSettings
from bridge.core.crypto.subjects import find_subjects
from bridge.core.formats import jsontext
from bridge.core.publishing import outbox
from bridge.core.services import Core
from bridge.core.work import jobs

# A stranger's body must not be able to swell the index of people.
_MAX_UNVERIFIED_SUBJECTS = 100

# An outbox row for the journal, or the job that reads a thin event's resource.
Dispatch = outbox.SealedEvent | jobs.SealedJob


def worker_of(dispatch: Dispatch) -> str:
    """The loop to wake once it has been committed."""
    return dispatch.kind if isinstance(dispatch, jobs.SealedJob) else full_webhooks.LOOP


@dataclass(slots=True)
class Capture:
    id: str
    received_at: datetime
    signature_header: str | None
    body: bytes


@dataclass(slots=True)
class Verdict:
    capture: Capture
    outcome: Outcome  # Never `duplicate`: only the database can tell.
    error: str | None
    webhook: Webhook | None
    subjects: list[str]
    dedupe_key: str | None = None
    names: WebhookNames | None = None  # What could be read of a body that is no `webhook`.

    @property
    def signature_valid(self) -> bool:
        return self.outcome is not Outcome.BAD_SIGNATURE


class Judge:
    def __init__(self, core: Core, settings: CanvasSettings) -> None:
        self._hasher = core.hasher
        self._keyring = core.keyring
        self._one_large_body = asyncio.Lock()  # Parsed, it can take many times its size in memory.
        self.signatures = SignatureChecker(s.get_secret_value() for s in settings.webhook_secrets)

    async def judge(self, capture: Capture) -> Verdict:
        if len(capture.body) <= MAX_INLINE_BYTES:
            return self._judge(capture)
        async with self._one_large_body:
            return await asyncio.to_thread(self._judge, capture)

    def _judge(self, capture: Capture) -> Verdict:
        """An unsigned body is read too: if our secret was wrong, operators must find it by id."""
        webhook, members, error = None, {}, None
        try:
            document = jsontext.parse_object(capture.body)
            members = document.members
            webhook = read_webhook(document)
        except (jsontext.InvalidJsonError, UnusableWebhookError) as fault:
            error = str(fault)
        subjects = find_subjects(self._hasher, capture.body, members, members.get("resource"))
        names = None if webhook else read_names(members)
        named = webhook or names
        if named and named.resource_id and (named.resource_type or "").lower() == "patient":
            subjects.add(self._hasher.patient(named.resource_id))

        if not self.signatures.is_valid(capture.body, capture.signature_header):
            error = "wrong signature" if capture.signature_header else "no signature"
            some = list(islice(subjects, _MAX_UNVERIFIED_SUBJECTS))
            return Verdict(capture, Outcome.BAD_SIGNATURE, error, webhook, some, names=names)
        if webhook is None:
            return Verdict(capture, Outcome.MALFORMED, error, None, list(subjects), names=names)
        if webhook.event_name == HEARTBEAT:
            return Verdict(capture, Outcome.HEARTBEAT, None, webhook, list(subjects))
        key = self._dedupe_key(webhook, capture.body)
        return Verdict(capture, Outcome.DISPATCHED, None, webhook, list(subjects), key)

    def dispatch_for(
        self, verdict: Verdict, webhook_event_id: str, *, is_replay: bool = False
    ) -> Dispatch:
        webhook, capture = verdict.webhook, verdict.capture
        assert webhook is not None, "only a dispatched capture becomes an event"
        if webhook.needs_hydration:
            return hydration_job(
                self._keyring,
                webhook,
                webhook_event_id,
                capture.received_at,
                verdict.subjects,
                is_replay=is_replay,
            )
        # The journal makes the event from the capture.
        return outbox.seal(self._keyring, SOURCE, webhook.detail_type, None, ())

    def _dedupe_key(self, webhook: Webhook, body: bytes) -> str | None:
        if webhook.id is not None:
            return id_hash(self._hasher, webhook.id)
        # With no time in them, two equal bodies can be two real events.
        return body_hash(self._hasher, body) if webhook.timestamp else None

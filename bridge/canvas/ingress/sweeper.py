"""Settles captures whose process died between storing them and judging them."""

from contextlib import suppress

from bridge.canvas.ingress.captures import AlreadyJudgedError, Captures
from bridge.canvas.ingress.judge import Judge
from bridge.canvas.ingress.receiver import warn_of_bad_signature
from bridge.core import logs
from bridge.core.encryption import CorruptCiphertextError, UnknownKeyError
from bridge.core.loops import Loop
from bridge.core.services import Core

_UNJUDGED = """
SELECT id::text FROM canvas_webhook_events AS capture
WHERE outcome IS NULL AND capture.id > $1 AND raw_body IS NOT NULL
  AND received_at < now() - make_interval(secs => $2)
ORDER BY capture.id LIMIT 100
"""


class Sweeper:
    def __init__(self, core: Core, judge: Judge, captures: Captures) -> None:
        self._database = core.database
        self._judge = judge
        self._captures = captures
        # A younger capture most likely belongs to a request that is still running.
        self._min_age_seconds = core.settings.lease_seconds
        self.loop = Loop("canvas sweeper", self.sweep, min(self._min_age_seconds / 5, 5))

    async def sweep(self) -> None:
        after = "0" * 32
        while rows := await self._database.fetch(_UNJUDGED, after, self._min_age_seconds):
            for row in rows:
                await self._settle(row["id"])
            after = rows[-1]["id"]

    async def _settle(self, capture_id: str) -> None:
        try:
            stored = await self._captures.load(capture_id)
        except (UnknownKeyError, CorruptCiphertextError) as error:
            logs.error("canvas.webhook.unreadable", error, webhook_event_id=capture_id)
            return
        if stored is None or stored.capture is None:
            return
        with logs.correlated(stored.correlation_id), suppress(AlreadyJudgedError):
            verdict = self._judge.judge(stored.capture)
            await self._captures.settle(verdict)
            logs.info("canvas.webhook.swept", webhook_event_id=capture_id, outcome=verdict.outcome)
            if not verdict.signature_valid:
                warn_of_bad_signature(stored.capture)

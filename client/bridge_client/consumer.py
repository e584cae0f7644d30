"""Runs a team's handlers once for each event, from the feed, from SQS or in Lambda."""

import logging
import threading
import time
import traceback
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from datetime import timedelta
from typing import Any, Self, TypeVar

from bridge_client.client import Client
from bridge_client.errors import BridgeClientError, UnavailableError
from bridge_client.events import CANVAS, Event, Json
from bridge_client.exchange import backoff
from bridge_client.feed import Feed
from bridge_client.handlers import Handler
from bridge_client.inbox import Failure, Inbox
from bridge_client.sqs import Queue

F = TypeVar("F", bound=Callable[..., object])

log = logging.getLogger("bridge_client")

_RETRIES_BETWEEN_PAGES = 20


class Consumer:
    """`name` is the service's: copies with one name and one inbox share the work.

    `bridge` fetches the resources that are too large for the bus. `follow` uses its own.
    """

    def __init__(self, name: str, inbox: str, *, bridge: Client | None = None) -> None:
        self.name = name
        self._inbox = Inbox(name, inbox)
        self._fetch = bridge.fetch_resource if bridge else None
        self._handlers: list[Handler] = []
        self._stopping = threading.Event()

    def on(self, *patterns: str, latest: bool = False, name: str | None = None) -> Callable[[F], F]:
        """Register `handler(event)` or `handler(event, transaction)`. `*` is a wildcard.

        With `latest`, it skips what is older than a state of that resource that it has handled.
        The inbox knows a handler by `name`, which is by default the function's.
        """
        if not patterns or not all(each and isinstance(each, str) for each in patterns):
            raise TypeError('name the events, as in @consumer.on("canvas.patient.*")')

        def register(function: F) -> F:
            for known in self._handlers:
                if (known.function, known.latest) == (function, latest):
                    known.patterns += patterns
                    return function
            own = name or getattr(function, "__name__", type(function).__name__)
            namesakes = sum(known.name.partition("#")[0] == own for known in self._handlers)
            unique = f"{own}#{namesakes + 1}" if namesakes else str(own)
            self._handlers.append(Handler(unique, function, list(patterns), latest))
            return function

        return register

    def handle(self, event: Event | Mapping[str, Any] | str | bytes) -> bool:
        """Handle one bus event or feed item, and say whether any handler ran.

        It raises what a handler raised. A repeat then runs only the handlers that failed.
        """
        event = event if isinstance(event, Event) else Event.parse(event)
        return self._run(replace(event, fetch=event.fetch or self._fetch), durable=True)

    def follow(self, bridge: Client, *, wait: float = 20, until_idle: bool = False) -> None:
        """Read the feed until `stop`, or with `until_idle` until it has nothing new.

        An event whose handler fails is set aside and retried: see `failures`. Outages are waited
        out. What needs a person, such as FeedGapError or AccessError, is raised.
        """
        if not isinstance(bridge, Client):
            raise TypeError("follow blocks, so it takes a Client; from asyncio, run it in a thread")
        patterns = [pattern for handler in self._handlers for pattern in handler.patterns]
        outages: tuple[type[Exception], ...] = (UnavailableError, *self._inbox.database.outages)
        wait = 0 if until_idle else wait
        with Feed(bridge, patterns) as feed:
            self._inbox.make_failures_due()  # The restart may have fixed their handler.
            self._repeat(lambda: self._read_feed(bridge, feed, wait), outages, until_idle)

    def poll(
        self, queue_url: str, *, sqs: Any = None, wait: int = 20, until_idle: bool = False
    ) -> None:
        """Read an SQS queue until `stop`, or with `until_idle` until it gives nothing.

        A message that fails stays in the queue, for its redrive policy. `sqs` is a boto3 client.
        """
        with Queue(queue_url, sqs) as queue:

            def read() -> bool:
                messages = queue.receive(min(wait, 1) if until_idle else wait)
                for message in messages:
                    if self._stopping.is_set():
                        break
                    if self._handle_message(message["MessageId"], message["Body"]):
                        queue.delete(message)
                return bool(messages)

            self._repeat(read, (UnavailableError,), until_idle)

    def lambda_handler(self, event: Mapping[str, Any], context: object = None) -> Json:
        """For a rule that invokes Lambda, or an SQS trigger with `ReportBatchItemFailures` on."""
        if "Records" not in event:
            self.handle(event)
        return {
            "batchItemFailures": [
                {"itemIdentifier": record["messageId"]}
                for record in event.get("Records", ())
                if not self._handle_message(record["messageId"], record["body"])
            ]
        }

    def stop(self) -> None:
        """End `follow` or `poll` after the event or request in hand. Any thread may call it."""
        self._stopping.set()

    def transaction(self) -> AbstractContextManager[Any]:
        """A transaction like a handler's, in which to create or read the service's own tables."""
        return self._inbox.database.transaction()

    def failures(self, limit: int = 100) -> list[Failure]:
        """The events that `follow` has set aside. Alarm if there are any for long."""
        return self._inbox.failures(limit)

    def discard(self, event_id: str) -> bool:
        """Give up on one of `failures`. False if it is not among them."""
        return self._inbox.remove_failure(event_id)

    def skip_to(self, cursor: str) -> None:
        """Move the place in the feed, as to the `next_cursor` of a FeedGapError."""
        self._inbox.set_cursor(cursor)

    def forget(self, older_than: timedelta) -> int:
        """Shrink the inbox. A repeat of a forgotten event is handled again; versions are kept."""
        return self._inbox.forget_handled(time.time() - older_than.total_seconds())

    def close(self) -> None:
        self._inbox.database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _run(self, event: Event, *, durable: bool) -> bool:
        """Each handler has its own transaction, so one that fails neither undoes nor repeats
        another."""
        handlers = [handler for handler in self._handlers if handler.takes(event)]
        has_run, errors = False, list[Exception]()
        for handler in handlers:
            finishes_event = handler is handlers[-1] and not errors
            try:
                with self._inbox.database.transaction(durable=durable) as transaction:
                    if self._is_due(event, handler, finishes_event):
                        handler.call(event, transaction)
                        has_run = True
            except Exception as error:
                errors.append(error)
        if errors:
            raise errors[0]
        return has_run

    def _is_due(self, event: Event, handler: Handler, finishes_event: bool) -> bool:
        if not self._inbox.claim(event, handler.name, finishes_event):
            return False
        needs_latest = handler.latest and event.source == CANVAS
        return not needs_latest or self._inbox.is_latest(event, handler.name)

    def _repeat(
        self, read: Callable[[], bool], outages: tuple[type[Exception], ...], until_idle: bool
    ) -> None:
        failures = 0
        try:
            while not self._stopping.is_set():
                try:
                    if not read() and until_idle:
                        return
                    failures = 0
                except outages as error:
                    if until_idle:
                        raise
                    failures += 1
                    log.warning("%s is waiting out an outage: %s", self.name, _describe(error))
                    self._stopping.wait(backoff(failures, 0.5, 30))
        finally:
            self._stopping.clear()

    def _read_feed(self, bridge: Client, feed: Feed, wait: float) -> bool:
        """Retry what is due, then handle one page. False if there was nothing of either."""
        has_retried = False
        for failure in self._inbox.failures(_RETRIES_BETWEEN_PAGES):
            seconds = failure.retry_at.timestamp() - time.time()
            if seconds > 0 or self._stopping.is_set():
                wait = min(wait, seconds)
                break
            has_retried, wait = True, 0
            event = replace(failure.event, fetch=bridge.fetch_resource)
            if self._attempt(event, failure.attempts + 1):
                self._inbox.remove_failure(event.id)
        cursor = self._inbox.cursor()
        page = feed.page(cursor, wait)
        for event in page.events:
            if self._stopping.is_set():
                return True
            self._attempt(event, 1)
        if page.next_cursor != cursor:
            self._inbox.move_cursor(cursor, page.next_cursor)
        return has_retried or bool(page.events)

    def _attempt(self, event: Event, attempt: int) -> bool:
        try:
            # The durable commit that moves the cursor, or removes the failure, flushes this too.
            self._run(event, durable=False)
        except Exception as error:
            message = "%s failed on %r, attempt %d, and will retry it: %s"
            log.error(message, self.name, event, attempt, _describe(error))
            self._inbox.set_aside(event, attempt, error)
            return False
        return True

    def _handle_message(self, message_id: str, body: str) -> bool:
        subject: object = "no event"
        try:
            subject = event = Event.parse(body)
            self.handle(event)
        except Exception as error:
            message = "%s failed on message %s (%s), which stays in its queue: %s"
            log.error(message, self.name, message_id, subject, _describe(error))
            return False
        return True


def _describe(error: Exception) -> str:
    """For the log. The words of another's error are left out, as they may quote patient data."""
    if isinstance(error, BridgeClientError):
        return f"{type(error).__name__}: {error}"
    return f"{type(error).__name__}\n{''.join(traceback.format_tb(error.__traceback__)).rstrip()}"

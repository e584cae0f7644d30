"""`bridge listen`: follows the feed of a local stack from now on."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any
from urllib.parse import urlencode

import click

from bridge.core.formats import jsontext
from bridge.core.formats.times import parse_time
from bridge.local import screen
from bridge.local.calls import NoAnswerError, send
from bridge.local.dev_files import StackDescription
from bridge.local.process import LocalStackError

FeedEvent = dict[str, Any]

_WAIT_SECONDS = 20
_RETRY_SECONDS = 0.5


class _FeedRefusedError(LocalStackError):
    def __init__(self, status: int, text: bytes) -> None:
        super().__init__(f"the feed answered {status}: {text.decode(errors='replace')}")
        self.go_on_after: str | None = None  # Given if the next events are lost for good.
        with suppress(jsontext.InvalidJsonError):
            self.go_on_after = jsontext.parse_members(text).get("next_cursor")


def read_feed(stack: StackDescription, **query: object) -> tuple[list[FeedEvent], str]:
    """One page, and the cursor after it. Decimals are `jsontext.Verbatim`."""
    url = f"{stack.url}/canvas-events?{urlencode(query, doseq=True)}"
    status, text = send("GET", url, token=stack.tokens["consumer"])
    if status != 200:
        raise _FeedRefusedError(status, text)
    page = jsontext.parse_members(text)
    return page["items"], page["next_cursor"]


def end_of_feed(stack: StackDescription) -> str:
    # A filter that matches nothing passes over every event without reading one.
    return read_feed(stack, type="none")[1]


def listen(
    find_stack: Callable[[], StackDescription],
    patterns: Sequence[str],
    forward_to: str | None,
    as_json: bool,
) -> None:
    for event in _new_events(find_stack, patterns):
        text = jsontext.dumps(event)
        click.echo(text if as_json else describe_event(event))
        if forward_to:
            _forward(forward_to, text, as_json)


def describe_event(event: FeedEvent) -> str:
    """Names and ids, and none of the record's content."""
    detail = event["detail"]
    parts = [
        click.style(f"{parse_time(detail['receivedAt']).astimezone():%H:%M:%S}", dim=True),
        click.style(event["detail-type"], fg="green", bold=True),
        f"{detail['resourceType']}/{detail['resourceId']}",
    ]
    if detail.get("patientId") and detail["resourceType"] != "Patient":
        parts.append(f"patient {detail['patientId']}")
    if changed := detail.get("changedFields"):
        parts.append(f"changed {', '.join(changed)}")
    if write_id := detail.get("causedBy"):
        parts.append(f"by write {write_id}")
    if detail.get("late"):
        parts.append(click.style("late", fg="yellow"))
    return "  ".join(parts)


def _new_events(
    find_stack: Callable[[], StackDescription], patterns: Sequence[str]
) -> Iterator[FeedEvent]:
    """Outlasts a restart of the stack, and misses nothing by it."""
    stack = find_stack()
    after, trouble = end_of_feed(stack), None
    screen.say(f"Listening to {stack.url} for {', '.join(patterns) or 'every event'}.", err=True)
    while True:
        try:
            events, after = read_feed(stack, after=after, type=patterns, wait=_WAIT_SECONDS)
        except LocalStackError as error:
            if isinstance(error, _FeedRefusedError) and error.go_on_after:
                screen.warn(f"Going on, though {error}")
                after = error.go_on_after
            elif trouble is None:
                screen.warn(f"Waiting for the stack to come back: {error}")
            trouble = error
            time.sleep(_RETRY_SECONDS)
            with suppress(LocalStackError):
                found = find_stack()
                # Other secrets mean that the data was reset, and our place with it.
                if found.canvas_webhook_secret != stack.canvas_webhook_secret:
                    after = "0"
                stack = found
            continue
        trouble = None
        yield from events


def _forward(url: str, text: str, as_json: bool) -> None:
    """Never retried: the handler is still being written, and the event can be triggered again."""
    try:
        status, _ = send("POST", url, text.encode())
    except NoAnswerError as error:
        screen.warn(f"          not forwarded: {error}")
        return
    if not 200 <= status < 300:
        screen.warn(f"          forwarded, and refused with {status}")
    elif not as_json:
        screen.say(click.style(f"          forwarded: {status}", dim=True))

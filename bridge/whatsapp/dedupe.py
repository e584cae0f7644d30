"""Decides, in a batch's order, which messages are repeats."""

from collections import defaultdict
from collections.abc import Container, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from bridge.whatsapp.contracts import Reason


class Keys(NamedTuple):
    """What tells one message from another. Both keys are hashes that include the chat."""

    chat_id: str
    id_key: str | None
    content_key: str
    observed_at: datetime


def find_repeats(
    messages: Sequence[Keys], stored: Container[int], window: timedelta
) -> list[Reason | None]:
    """None for a new message. `stored` has the positions of those that repeat a stored one.

    A message with an id is judged by that alone: people do send "ok" twice.
    """
    ids: set[str] = set()
    times: defaultdict[str, list[datetime]] = defaultdict(list)
    reasons: list[Reason | None] = []
    for position, (_, id_key, content_key, observed_at) in enumerate(messages):
        if id_key and (position in stored or id_key in ids):
            reasons.append("duplicate_message_id")
        elif not id_key and (
            position in stored or any(abs(observed_at - t) < window for t in times[content_key])
        ):
            reasons.append("duplicate_content_hash_within_window")
        else:
            reasons.append(None)
            times[content_key].append(observed_at)
            if id_key:
                ids.add(id_key)
    return reasons

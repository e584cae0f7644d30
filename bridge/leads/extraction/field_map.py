"""Finds the answers that a tenant's field map names."""

import re
from collections.abc import Mapping

from bridge.leads.model import Answer

_WRAPPERS = re.compile(r"^(?:(?:data|lead|fields)\.)+")


def mapped_answers(answers: list[Answer], field_map: Mapping[str, str]) -> dict[str, list[Answer]]:
    """The answers that the map names, by field.

    One map serves all of a tenant's forms, so an entry may name nothing here.
    """
    if not field_map:
        return {}
    named = [(_plain(answer.key), _plain(answer.label), answer) for answer in answers]
    mapped = {}
    for field, name in field_map.items():
        wanted = _plain(name)
        found = (
            [answer for key, _, answer in named if key == wanted]
            or [answer for _, label, answer in named if label == wanted]
            or [answer for key, _, answer in named if key.startswith(f"{wanted}.")]
        )
        if wanted and found:
            mapped[field] = found
    return mapped


def _plain(name: str) -> str:
    return _WRAPPERS.sub("", name.strip().casefold())

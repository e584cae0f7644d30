"""The runbook, so that a page can link to an entry wherever the service runs."""

import re
from functools import cache
from itertools import pairwise
from pathlib import Path

from markupsafe import Markup
from starlette.responses import Response

import bridge
from bridge.console.site import Visit

_PACKAGE = Path(bridge.__file__).parent
# Where the wheel has it, and where a checkout has it.
_PLACES = (_PACKAGE / "console/runbook.md", _PACKAGE.parent / "docs/guides/runbook.md")
_LINK_TO_ANOTHER_PAGE = re.compile(r"\[([^]]+)\]\((?!#)[^)]+\)")


async def show_runbook(visit: Visit) -> Response:
    return visit.render("runbook.html", text=_rendered())


@cache
def _rendered() -> Markup:
    from markdown_it import MarkdownIt  # Imported late, to save memory in other processes.

    source = next(place for place in _PLACES if place.exists()).read_text(encoding="utf-8")
    markdown = MarkdownIt("commonmark", {"html": False}).enable("table")
    tokens = markdown.parse(_LINK_TO_ANOTHER_PAGE.sub(r"\1", source))
    for token, following in pairwise(tokens):
        if token.type == "heading_open":
            anchor = re.sub(r"[^\w -]", "", following.content).lower().replace(" ", "-")
            token.attrSet("id", anchor)
    return Markup(markdown.renderer.render(tokens, markdown.options, {}))

"""The manual keeps up with the code."""

import re
from importlib import import_module
from pathlib import Path

from bridge.settings import variable_names

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def test_the_settings_page_lists_exactly_the_settings():
    text = (ROOT / "docs/reference/settings.md").read_text()

    assert set(re.findall(r"`((?:BRIDGE|WHATSAPP)_[A-Z_]+)`", text)) == variable_names()


def test_every_link_to_a_section_finds_its_heading():
    def anchors(page):
        headings = re.findall(r"^#+ (.+)", page.read_text(), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings}

    broken = [
        (page.name, target, anchor)
        for page in PAGES
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#([^)]+)", page.read_text())
        if anchor not in anchors(page.parent / target if target else page)
    ]

    assert broken == []


def test_every_link_leads_to_a_file_and_the_readme_leads_to_every_page():
    links = {
        page: {
            (page.parent / target).resolve()
            for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
        }
        for page in PAGES
    }

    assert [link for found in links.values() for link in found if not link.exists()] == []
    assert set(PAGES[1:]) <= links[PAGES[0]]


def test_every_public_name_can_be_imported():
    section = (ROOT / "docs/guides/development.md").read_text().partition("## Public Python")[2]
    names = [
        (module, name)
        for module, cell in re.findall(r"^\| `([\w.]+)` \| (.+) \|$", section, re.MULTILINE)
        for name in re.findall(r"`(\w+)`", cell)
    ]

    assert names
    assert [(module, n) for module, n in names if not hasattr(import_module(module), n)] == []


def test_the_manual_stays_within_its_length():
    written = [page.read_text().partition("<!-- The rest is generated")[0] for page in PAGES]

    assert sum(len(text.split()) for text in written) <= 31_000

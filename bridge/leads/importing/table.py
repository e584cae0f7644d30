"""Finds the header and the leads in a table, whether it came as CSV, a workbook or markup."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from bridge.leads.extraction.flattening import MAX_KEY_LENGTH, is_credential, text_of
from bridge.leads.importing.records import (
    CONTACT_FIELDS,
    FieldOf,
    FileRecord,
    UnreadableFileError,
    is_contact,
)
from bridge.leads.model import Answer

HEADER_WITHIN_ROWS = 50

_TEXT_FORMULA = re.compile(r'="((?:[^"]|"")*)"')
# An apostrophe keeps a spreadsheet from taking a cell for a number or a formula.
_TEXT_PREFIX = re.compile(r"'(?=[-+=@(0-9])")

# What a report says about itself. These words are no lead's, even beside an email address.
_BYLINE = re.compile(
    r"(report )?(generated|exported|printed|prepared|created|downloaded|run|filtered)"
    r" (by|on|at|from)\b"
    r"|(copyright|confidential|end of report|report (owner|date|name))\b"
    r"|\u00a9|[^\W\d][\w ]{2,30}:$",
    re.IGNORECASE,
)
_TOTAL = re.compile(
    r"\W*((grand|sub)[ -]?)?(total|totals|totale?s|sum|summe|gesamt\w*|count|average)\b"
    r"|page \d|(.*\()?\d[\d,.]* (record|row|lead|result|contact|entr|item)",
    re.IGNORECASE,
)
_NOTICE = re.compile(r"\w: \S|(?:\S+ ){3}.*(?:[.!]$|\d)|(?:\b[a-z]{4,}\b.*?){3}")
_LONGEST_NOTICE = 500
_FIELDS_WITHOUT_PROSE = ("first_name", "last_name", "full_name", "submitted_at", *CONTACT_FIELDS)


class TableRow(NamedTuple):
    number: int  # As a spreadsheet counts: a cell with line breaks is still in one row.
    cells: list[str]


class TableHeader(NamedTuple):
    fields: int  # How many fields of a lead it names.
    width: int
    row: TableRow

    def merit(self) -> tuple[int, int]:
        return self.fields, self.width


def no_header() -> UnreadableFileError:
    return UnreadableFileError(
        f"no header in the first {HEADER_WITHIN_ROWS} lines names an email or phone column: "
        "add one, or name the columns with --map"
    )


def read_table(
    rows: Iterable[TableRow], header: TableHeader, field_of: FieldOf, *, is_delimited: bool
) -> Iterator[FileRecord]:
    """A total, notice or footer gives a record without answers, so that it can be reported."""
    names = [name[:MAX_KEY_LENGTH] for name in header.row.cells]
    repeated, titles = _outline(header.row.cells), set()
    fields = [field_of(name) for name in names]
    contact_columns = [i for i, field in enumerate(fields) if field in CONTACT_FIELDS]
    is_in_footer = False
    for number, cells in rows:
        if number <= header.row.number:
            if number < header.row.number and not _is_furniture(cells, fields, False):
                _require_title(number, cells, header)
            titles.add(tuple(_outline(cells)))
        elif not any(cells) or (outline := _outline(cells)) == repeated or _is_rule(cells):
            continue
        elif tuple(outline) in titles or _is_furniture(cells, fields, is_in_footer):
            is_in_footer = is_in_footer or bool(_BYLINE.match(outline[0]))
            yield FileRecord(number, [], is_furniture=True)
        else:
            is_in_footer = False
            if is_delimited:
                _require_aligned(number, cells, len(names), contact_columns)
            else:  # In a sheet a cell cannot slip into another column, so it only lacks a heading.
                names += [""] * (len(cells) - len(names))
            answers = [
                Answer(heading := name or f"column {index}", heading, text_of(cell))
                for index, (name, cell) in enumerate(zip(names, cells, strict=False), 1)
                if not is_credential(name)
            ]
            yield FileRecord(number, answers)


def _is_furniture(cells: list[str], fields: list[str | None], is_in_footer: bool) -> bool:
    """Whether the row is a total, notice or footer. In doubt it is a lead, so that none is lost."""
    filled = [(index, cell) for index, cell in enumerate(cells) if cell]
    if not filled or is_contact(filled[0][1]):
        return False
    place, first = filled[0][0], filled[0][1][:_LONGEST_NOTICE]
    field = fields[place] if place < len(fields) else None
    # In other columns a lead's own value can look like a byline, as "Created by web form" does.
    cannot_be_a_value = field in _FIELDS_WITHOUT_PROSE
    reachable = [cell for _, cell in filled if is_contact(cell) or "@" in cell]
    if _BYLINE.match(first):
        return cannot_be_a_value or not reachable or len(filled) <= len(fields) // 2
    if any(map(is_contact, reachable)) or (reachable and field == "email"):
        return False
    if _TOTAL.match(first):
        return True
    return len(filled) == 1 and field != "message" and (is_in_footer or bool(_NOTICE.search(first)))


def unwrap(cell: str) -> str:
    cell = cell.strip()
    if formula := _TEXT_FORMULA.fullmatch(cell):
        return formula[1].replace('""', '"').strip()
    if _TEXT_PREFIX.match(cell) or (cell.startswith("'") and is_contact(cell)):
        return cell[1:].removesuffix("'")
    return cell


def _outline(cells: list[str]) -> list[str]:
    return [cell.casefold() for cell in cells if cell]


def _is_rule(cells: list[str]) -> bool:
    """A line of dashes, as database clients draw under the header, or a Markdown fence."""
    return not any(cell.strip("-=+:` ") for cell in cells)


def find_headers(top: Iterable[TableRow], field_of: FieldOf) -> Iterator[TableHeader]:
    """The rows that could be the header."""
    above: TableHeader | None = None
    found = False
    for row in top:
        filled = [cell for cell in row.cells if cell]
        if not any(map(is_contact, filled)):
            fields = {field_of(cell[:MAX_KEY_LENGTH]) for cell in filled if "@" not in cell}
            header = TableHeader(len(fields - {None}), len(filled), row)
            if fields & CONTACT_FIELDS:
                found = found or len(filled) > 1
                yield header
            above = header if filled else above
        elif found:
            return
        else:
            # No known heading was found, so take the row just above the first contact as the
            # header.
            if above and above.width >= max(2, len(filled)):
                yield above
            above = None


def _require_title(number: int, cells: list[str], header: TableHeader) -> None:
    if len(_outline(cells)) >= header.width and any(map(is_contact, cells)):
        raise UnreadableFileError(
            f"row {number} looks like a lead, but the header is in row {header.row.number}: "
            "move it below the header, or remove it"
        )


def _require_aligned(number: int, cells: list[str], width: int, contact_columns: list[int]) -> None:
    """Refuses a row with too many cells.

    Extra empty cells are allowed, unless the email or phone has shifted right by that many columns.
    """
    surplus = len(cells) - width
    if surplus > 0 and (
        any(cells[width:])
        or any(
            cells[i] and not is_contact(cells[i]) and is_contact(cells[i + surplus])
            for i in contact_columns
        )
    ):
        raise UnreadableFileError(
            f"row {number} has {len(cells)} cells, but the header has {width}: "
            "put quotes around a cell that holds the delimiter, or add the missing heading"
        )

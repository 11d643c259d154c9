"""Finds what calamine does not pass on from a workbook: errors, merged cells, and the day from which it counts."""

import io
import re
import zipfile
from dataclasses import dataclass, field
from xml.etree import ElementTree

from .text_table import UNCALCULATED, Span

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_CALC = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"
_MOST_REPEATS = 1000  # One error that is repeated further is refused all the same.


@dataclass(frozen=True)
class UnseenParts:
    """By the title of each sheet, the text of its `errors` by row and column, and its `merged` cells.

    `hides_errors` marks a format in which they cannot be found.
    """

    from_1904: bool = False
    errors: dict[str, dict[tuple[int, int], str]] = field(default_factory=dict)
    merged: dict[str, list[Span]] = field(default_factory=dict)
    hides_errors: bool = False


def unseen_parts(content: bytes) -> UnseenParts:
    """The parts of a workbook that calamine has opened. The errors of an .xlsx file are already text by then."""
    if not content.startswith(b"PK"):
        return _of_xls(content)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.xml" in archive.namelist():
            return UnseenParts(bool(re.search(rb"date1904=.(1|true)", archive.read("xl/workbook.xml"))))
        if "content.xml" in archive.namelist():
            return _of_ods(archive.read("content.xml"))
    return UnseenParts(hides_errors=True)


def _of_xls(content: bytes) -> UnseenParts:
    import xlrd

    try:
        book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ignore_workbook_corruption=True)
    except Exception:  # It has no one kind of error for a file that only calamine can read.
        return UnseenParts(hides_errors=True)
    errors = {
        sheet.name: {
            (row, column): xlrd.error_text_from_code.get(sheet.cell_value(row, column), "#VALUE!")
            for row in range(sheet.nrows)
            for column, kind in enumerate(sheet.row_types(row))
            if kind == xlrd.XL_CELL_ERROR
        }
        for sheet in book.sheets()
    }
    return UnseenParts(book.datemode == 1, errors)


def _of_ods(xml: bytes) -> UnseenParts:
    parts = UnseenParts(from_1904=bool(re.search(rb"null-date [^>]*date-value=.1904", xml)))
    errors: dict[tuple[int, int], str] = {}
    merged: list[Span] = []
    row = 0
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if element.tag == f"{_TABLE}table-row":
            column, height = 0, _count(element, "rows-repeated")
            for cell in element:
                width, down, across = (
                    _count(cell, key) for key in ("columns-repeated", "rows-spanned", "columns-spanned")
                )
                if error := _error(cell):
                    rows, columns = range(min(height, _MOST_REPEATS)), range(min(width, _MOST_REPEATS))
                    errors |= {(row + r, column + c): error for r in rows for c in columns}
                if down * across > 1:
                    merged.append(((row, column), (row + down - 1, column + across - 1)))
                column += width
            row += height
            element.clear()
        elif element.tag == f"{_TABLE}table":
            title = element.get(f"{_TABLE}name", "")
            parts.errors[title], parts.merged[title] = errors, merged
            errors, merged, row = {}, [], 0
    return parts


def _count(element: ElementTree.Element, key: str) -> int:
    return int(element.get(f"{_TABLE}number-{key}", 1))


def _error(cell: ElementTree.Element) -> str | None:
    """The error that a cell of an OpenDocument sheet shows, if any."""
    is_error = "error" in (cell.get(f"{_CALC}value-type"), cell.get(f"{_OFFICE}value-type"))
    if not is_error and f"{_TABLE}formula" not in cell.attrib:
        return None
    shown = "".join(cell.itertext()).strip()
    if is_error or re.fullmatch(r"#[A-Z/0]+[!?]?|Err:\d+", shown):
        return shown if shown.startswith("#") else "#VALUE!"
    return UNCALCULATED if not len(cell) and f"{_OFFICE}value-type" not in cell.attrib else None

"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile
import zlib
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from functools import reduce
from xml.etree.ElementTree import ParseError

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from ...errors import InputError
from . import limits
from .text_table import HEADER_WITHIN, MERGED, UNCALCULATED, TextSheet, TextTable, find_header
from .unseen import UnseenParts, unseen_parts

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>]*(?<!/)>')
_ERROR = re.compile(rb'(<(?:\w+:)?c [^>]*\bt=)"e"')
_UNCALCULATED = re.compile(rb'<c (r="\w+")(?![^>]*t="str")[^>]*><f\b[^>]*?(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>')
# A program that cannot calculate stores 0 for each formula, and asks for a calculation on opening. Excel never does.
_AWAITS_CALCULATION = re.compile(rb'fullCalcOnLoad="(1|true)"|calcId="124519"[^>]*calcOnSave="0"')
_STORED_ZERO = re.compile(rb'<c (r="\w+")[^>]*><f\b[^>]*?(?:/>|>[^<]*</f>)<v>0(?:\.0)?</v></c>')
_MARKED = rb'<c \1 t="str"><v>' + UNCALCULATED.encode() + b"</v></c>"

Cells = list[list[object]]


def read_table(content: bytes, name: str, wanted: Collection[str], sheet: str | None) -> TextTable:
    """The columns of the `sheet` that is named, or else of the visible one whose header has most `wanted` names."""
    with _opened(content, name) as book:
        hidden, unseen = _hidden(book), unseen_parts(content)
        titles = [title for title in book.sheet_names if sheet is None or title.lower() == sheet.strip().lower()]
        if not titles:
            raise InputError(f"{name} has no sheet {sheet!r}. Give --sheet one of: {', '.join(book.sheet_names)}.")
        sheets, headers = {title: book.get_sheet_by_name(title) for title in titles}, {}
        for title, candidate in sheets.items():
            if top := _as_text(candidate.to_python(skip_empty_area=False, nrows=HEADER_WITHIN)):
                headers[title] = find_header(top, wanted)
        title = _meant({title: matches for title, (matches, _) in headers.items()}, () if sheet else hidden, name)
        name, place = f"{name}, sheet {title}", headers[title][1]
        rows, warnings = _cells(sheets[title], unseen, place, name)
    limits.check_columns(len(rows[place]), name)
    cells = list(zip(*rows[place:], strict=True))
    columns = [pa.chunked_array([pa.array(map(_text, column[1:]), pa.string())]) for column in cells]
    numbers = {place: np.array(list(map(_is_number, column[1:])), dtype=bool) for place, column in enumerate(cells)}
    header, lines = [_text(column[0]) for column in cells], np.arange(place + 2, len(rows) + 1)
    return TextTable(
        name,
        header,
        columns,
        lines,
        stored_as_number=numbers,
        warnings=warnings,
        titles=dict(enumerate(_as_text(rows[:place]), 1)),
        day_numbers=_day_numbers(unseen),
    )


def read_sheets(content: bytes, name: str, wanted: Collection[str]) -> dict[str, TextSheet]:
    """All the cells of a small workbook, by the title of their sheet. A header has some of the `wanted` names."""
    sheets = {}
    with _opened(content, name, limits.MOST_MODEL_BYTES) as book:
        hidden, unseen = _hidden(book), unseen_parts(content)
        for title in book.sheet_names:
            sheet = book.get_sheet_by_name(title)
            top = _as_text(sheet.to_python(skip_empty_area=False, nrows=HEADER_WITHIN))
            matches, header = find_header(top or [[]], wanted)
            rows, warnings = _cells(sheet, unseen, header if matches else None, f"{name}, sheet {title}")
            numbers = {(r, c) for r, row in enumerate(rows) for c, cell in enumerate(row) if _is_number(cell)}
            sheets[title] = TextSheet(_as_text(rows), numbers, False, _day_numbers(unseen), title in hidden, warnings)
    return sheets


def read_stored_values(content: bytes, name: str) -> dict[str, list[list[str]]]:
    """Each sheet's rows as the first reading has them: with stored zeros believed, and merged cells left empty."""
    with _opened(content, name, limits.MOST_MODEL_BYTES, doubts_zeros=False) as book:
        return {t: _as_text(book.get_sheet_by_name(t).to_python(skip_empty_area=False)) for t in book.sheet_names}


def _hidden(book: CalamineWorkbook) -> set[str]:
    return {sheet.name for sheet in book.sheets_metadata if sheet.visible != SheetVisibleEnum.Visible}


def _day_numbers(unseen: UnseenParts) -> str | None:
    return None if unseen.hides_errors else "excel-1904" if unseen.from_1904 else "excel"


def _meant(matches: dict[str, int], hidden: Collection[str], name: str) -> str:
    """The title of the visible sheet whose header has most matches. A hidden sheet is never taken unasked."""
    if not matches:
        raise InputError(f"{name} is empty. It must have a row that names the columns.")
    visible = {title: count for title, count in matches.items() if title not in hidden}
    best = [title for title, count in visible.items() if count == max(visible.values())]
    if len(best) != 1 or 2 * visible[best[0]] < max(matches.values()):
        listed = ", ".join(title + " (hidden)" * (title in hidden) for title in matches)
        raise InputError(f"{name} has several sheets that could be meant. Give --sheet one of: {listed}.")
    return best[0]


def _cells(sheet: CalamineSheet, unseen: UnseenParts, header: int | None, name: str) -> tuple[Cells, list[str]]:
    """A sheet's cells as a reader sees them, with errors as text, and any warnings.

    Below the `header`, a value that is merged downwards holds for each row that has something of its own. One that is
    merged across does not say what the further columns hold, so those are marked.
    """
    rows: Cells = sheet.to_python(skip_empty_area=False)  # type: ignore[assignment]
    errors, warnings, shared = unseen.errors.get(sheet.name, {}), [], set()
    if errors:
        height, width = (max(place[axis] for place in errors) + 1 for axis in (0, 1))
        width = max(width, len(rows[0]) if rows else 0)
        rows = [row + [""] * (width - len(row)) for row in (*rows, *[[]] * (height - len(rows)))]
    for (row, column), error in errors.items():
        rows[row][column] = error
    for (top, left), (bottom, right) in unseen.merged.get(sheet.name) or sheet.merged_cell_ranges or ():
        if header is None or not header < top < len(rows) or left >= len(rows[top]) or rows[top][left] == "":
            continue
        for row in range(top, min(bottom + 1, len(rows))):
            if any(cell != "" for cell in rows[row]):
                across = len(rows[row][left + 1 : right + 1])
                rows[row][left : left + across + 1] = [rows[top][left], *[MERGED] * across]
                shared |= {row + 1} - {top + 1}
    if shared:
        listed = ", ".join(map(str, sorted(shared)[:5])) + ", …" * (len(shared) > 5)
        warnings.append(f"{name}: a cell that is merged over several rows is read for each of them (row {listed}).")
    if unseen.hides_errors:
        warnings.append(
            f"{name}: in this format an error such as #N/A, or a merged cell, reads as empty, and day numbers are "
            "taken to count from 1900. Save it as .xlsx to be sure."
        )
    return rows, warnings


@contextmanager
def _opened(
    content: bytes, name: str, most_bytes: int = limits.MOST_WORKBOOK_BYTES, doubts_zeros: bool = True
) -> Iterator[CalamineWorkbook]:
    try:
        content = _checked(content, name, most_bytes, doubts_zeros) if content.startswith(b"PK") else content
        yield CalamineWorkbook.from_filelike(io.BytesIO(content))
    except (CalamineError, ParseError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(
            f"Cannot read {name} as a workbook: {error}. Save it with no password, or unzip it if it is an archive."
        ) from None


def _checked(content: bytes, name: str, most_bytes: int, doubts_zeros: bool) -> bytes:
    """A zipped workbook, checked against the limits, with its errors and uncalculated formulas turned into text.

    Calamine would give such cells as empty or as 0, and each of those has a meaning of its own.
    """
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(part.file_size for part in archive.infolist())
        limits.check(size, most_bytes, "bytes once unpacked", name, "Save just the sheet that is needed, as CSV")
        parts, mended = {part: archive.read(part) for part in archive.namelist()}, False
    is_awaiting = doubts_zeros and _AWAITS_CALCULATION.search(parts.get("xl/workbook.xml", b""))
    for part in (part for part in parts if "worksheets/" in part and part.endswith(".xml")):
        _check_extent(parts[part], name)
        parts[part], errors = _ERROR.subn(rb'\1"str"', parts[part]) if b't="e"' in parts[part] else (parts[part], 0)
        if b"<f" in parts[part]:
            for pattern in (_UNCALCULATED, _STORED_ZERO) if is_awaiting else (_UNCALCULATED,):
                parts[part], formulas = pattern.subn(_MARKED, parts[part])
                errors += formulas
        mended |= errors > 0
    if not mended:
        return content
    with zipfile.ZipFile(copy := io.BytesIO(), "w") as archive:
        for part, xml in parts.items():
            archive.writestr(part, xml)
    return copy.getvalue()


def _check_extent(xml: bytes, name: str) -> None:
    """Refuses a sheet with too many cells. It is read as one rectangle, so a single stray cell can make it huge."""
    letters, row = set(), b"0"
    for cell in _FILLED_CELL.finditer(xml):
        letters.add(cell[1])
        row = cell[2]
    width = max((reduce(lambda sum_, letter: 26 * sum_ + letter - 64, word, 0) for word in letters), default=0)
    limits.check(
        width * int(row),
        limits.MOST_WORKBOOK_CELLS,
        "cells in a sheet",
        name,
        "Delete any stray cell, or save it as CSV",
    )


def _as_text(rows: Sequence[Sequence[object]]) -> list[list[str]]:
    return [[_text(cell) for cell in row] for row in rows]


def _is_number(value: object) -> bool:
    return type(value) in (float, int)


def _text(value: object) -> str:
    if isinstance(value, float):
        # A workbook keeps 15 digits. A longer number stays marked as inexact, for it may be an id.
        return f"{value:.15g}"
    return value.isoformat() if isinstance(value, date) else str(value).strip()

"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile
import zlib
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from functools import reduce

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook

from ...errors import InputError
from . import limits
from .text_table import HEADER_WITHIN, TextSheet, TextTable, find_header

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>]*(?<!/)>')
_ERROR = re.compile(rb'(<(?:\w+:)?c [^>]*\bt=)"e"')
_UNCALCULATED = re.compile(rb'<c (r="\w+")(?![^>]*t="str")[^>]*><f\b[^>]*?(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>')


def read_table(content: bytes, name: str, wanted: Collection[str], sheet: str | None) -> TextTable:
    """The columns of the `sheet` that is named, or else of the one whose header has most of the `wanted` names."""
    with _opened(content, name) as book:
        titles = [title for title in book.sheet_names if sheet is None or title.lower() == sheet.strip().lower()]
        if not titles:
            raise InputError(f"{name} has no sheet {sheet!r}. Give --sheet one of: {', '.join(book.sheet_names)}.")
        sheets, headers = {title: book.get_sheet_by_name(title) for title in titles}, {}
        for title, candidate in sheets.items():
            if top := _as_text(candidate.to_python(skip_empty_area=False, nrows=HEADER_WITHIN)):
                headers[title] = find_header(top, wanted)
        if not headers:
            raise InputError(f"{name} is empty. It must have a row that names the columns.")
        title, *rivals = (title for title, (matches, _) in headers.items() if matches == max(headers.values())[0])
        if rivals:
            raise InputError(
                f"{name} has several sheets that could be meant. Give --sheet one of: {', '.join(headers)}."
            )
        place, rows = headers[title][1], sheets[title].to_python(skip_empty_area=False)
    limits.check_columns(len(rows[place]), name)
    cells = list(zip(*rows[place:], strict=True))
    columns = [pa.chunked_array([pa.array(map(_text, column[1:]), pa.string())]) for column in cells]
    numbers = {place: np.array(list(map(_is_number, column[1:])), dtype=bool) for place, column in enumerate(cells)}
    hides_errors = not (content.startswith(b"PK") and b"xl/workbook.xml" in content)
    doubt = f"{name}: in this format a cell with an error, such as #N/A, reads as empty. Save it as .xlsx to be sure."
    header, lines = [_text(column[0]) for column in cells], np.arange(place + 2, len(rows) + 1)
    return TextTable(
        f"{name}, sheet {title}",
        header,
        columns,
        lines,
        stored_as_number=numbers,
        warnings=[doubt] if hides_errors else [],
    )


def read_sheets(content: bytes, name: str) -> dict[str, TextSheet]:
    """All the cells of a small workbook, by the title of their sheet."""
    sheets = {}
    with _opened(content, name, limits.MOST_MODEL_BYTES) as book:
        for title in book.sheet_names:
            rows = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
            numbers = {(r, c) for r, row in enumerate(rows) for c, cell in enumerate(row) if _is_number(cell)}
            sheets[title] = TextSheet(_as_text(rows), numbers)
    return sheets


@contextmanager
def _opened(content: bytes, name: str, most_bytes: int = limits.MOST_WORKBOOK_BYTES) -> Iterator[CalamineWorkbook]:
    try:
        content = _checked(content, name, most_bytes) if content.startswith(b"PK") else content
        yield CalamineWorkbook.from_filelike(io.BytesIO(content))
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError) as error:
        raise InputError(
            f"Cannot read {name} as a workbook: {error}. Save it with no password, or unzip it if it is an archive."
        ) from None


def _checked(content: bytes, name: str, most_bytes: int) -> bytes:
    """A zipped workbook, checked against the limits, with its errors and uncalculated formulas turned into text.

    Calamine would give such cells as empty, and an empty cell has a meaning of its own.
    """
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(part.file_size for part in archive.infolist())
        limits.check(size, most_bytes, "bytes once unpacked", name, "Save just the sheet that is needed, as CSV")
        parts, mended = {part: archive.read(part) for part in archive.namelist()}, False
    for part in (part for part in parts if "worksheets/" in part and part.endswith(".xml")):
        _check_extent(parts[part], name)
        parts[part], errors = _ERROR.subn(rb'\1"str"', parts[part]) if b't="e"' in parts[part] else (parts[part], 0)
        if b"<f" in parts[part]:
            parts[part], formulas = _UNCALCULATED.subn(rb'<c \1 t="str"><v>#UNCALCULATED</v></c>', parts[part])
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

"""Reads a small file of any layout, such as a rate table or a curve, into typed cells.

The decimal mark and the order of day and month are settled by the same rules as for data, over all the cells of a
sheet from its header down. What the layout means is left to the caller.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np
import pyarrow as pa

from ..errors import InputError
from .date_forms import DateForms
from .dates import DateOrder, settle_date_order, year_first
from .ids import without_formulas
from .mapping import FileMapping
from .number_forms import NumberTexts
from .numbers import settle_decimal_mark
from .report_rows import ReportRows, find_report_rows, is_index
from .sources import read_text_sheets
from .sources.text import is_encoding
from .sources.text_table import TextSheet, TextTable, find_header

_AMBIGUOUS = "is ambiguous: the file does not show whether the mark is for thousands or decimals"
_DAY_DOUBTS = {
    "century_from": "has a year of two digits",
    "date_order": "is ambiguous: no date in the file shows whether the year comes first or last",
    "day_numbers": "is a day number, and as Excel counts, all those of its column lie before 1970",
}
_WHOLE_DAY = re.compile(r"(\d{4}-\d\d-\d\d)([ T]00:00(:00(\.0+)?)?(Z|[+-]\d\d(:?\d\d)?)?)?")


@dataclass(frozen=True)
class TypedCell:
    """What one cell says: its `text`, and the `number` and the `day` that this text is, if it is one.

    `plain` is the text of a bare number with a decimal point and no separator of thousands. A doubt says why a text
    that looks like a number or a day is not taken as one, in words that follow the text in a message.
    `day_key` names the convention that would settle the doubt about a day.
    """

    text: str
    plain: str | None = None
    number: float | None = None
    day: date | None = None
    number_doubt: str | None = None
    day_doubt: str | None = None
    day_key: str = "date_order"


class TypedSheet:
    """One sheet of a file, which gives typed cells. Its conventions are settled when the first is asked for.

    The rows that a report adds to its data are empty in `rows`, and `warnings` accounts for them. If one disagrees with
    the data, `fault` says how.
    """

    reading = 2

    def __init__(self, sheet: TextSheet, name: str, header_names: Collection[str], mapping: FileMapping) -> None:
        self._sheet, self._mapping, self.is_hidden = sheet, mapping, sheet.is_hidden
        matches, self._header = find_header(sheet.rows or [[]], header_names)
        is_plain = matches and not any(row[:1] == ["Row\\Column"] for row in sheet.rows)
        self.rows, report = _data_rows(sheet, name, self._header) if is_plain else (sheet.rows, ReportRows())
        self.warnings = [*sheet.warnings, *report.describe(name, "row")]
        faults = (
            f"row {row}: {how}. Get the whole file, or remove that row." for row, how in report.disagreeing.items()
        )
        self.fault = next(faults, None)
        self._early: dict[int, Collection[str]] = {}

    def cell(self, row: int, column: int) -> TypedCell:
        """The cell at a place, counted from 0. It is empty if the row is too short to have one."""
        if (text := self._texts.get((row, column))) is None:
            return TypedCell("")
        cell = self._numbers[row, column]
        # Most cells are rates and ages. Only SAS counts a day with fewer than four digits.
        if cell.number is not None and self._forms.day_numbers != "sas" and not text[:4].ljust(4).isdigit():
            return cell
        if key := self._forms.missing_key(text) or ("day_numbers" if text in self._too_early(column) else None):
            return replace(cell, day_doubt=_DAY_DOUBTS[key], day_key=key)
        written = self._forms.written_out(text) or ""
        if doubt := self._date_order.doubt_about(written):
            return replace(cell, day_doubt=doubt)
        match = _WHOLE_DAY.fullmatch(year_first(written, self._date_order.name) or "")
        return replace(cell, day=date.fromisoformat(match[1])) if match else cell

    @cached_property
    def _texts(self) -> dict[tuple[int, int], str]:
        """The texts of the filled cells by row and column, from the top down."""
        return {(r, c): text for r, row in enumerate(self.rows) for c, text in enumerate(row) if text}

    @cached_property
    def _title_size(self) -> int:
        """How many of those texts lie above the header. They have no say in the conventions."""
        return sum(row < self._header for row, _ in self._texts)

    @cached_property
    def _possible_dates(self) -> list[str]:
        """The texts from the header down that are no numbers."""
        return [cell.text for cell in list(self._numbers.values())[self._title_size :] if cell.number is None]

    @cached_property
    def _forms(self) -> DateForms:
        forms = DateForms.settle(self._possible_dates, self._mapping, self._sheet.day_numbers)
        # Six digits may be an amount, so they have no say, and need the order to be given.
        is_open = not self._mapping.date_order and not any(
            map(replace(forms, century_from=None).missing_key, self._possible_dates)
        )
        return replace(forms, year_is_first=None) if is_open else forms

    @cached_property
    def _date_order(self) -> DateOrder:
        written = filter(None, map(self._forms.written_out, self._possible_dates))
        return settle_date_order(written, self._mapping.date_order)

    def _too_early(self, column: int) -> Collection[str]:
        if column not in self._early:
            texts = [row[column] for row in self.rows[self._header :] if column < len(row)]
            self._early[column] = set() if self._mapping.day_numbers else set(self._forms.too_early(texts))
        return self._early[column]

    @cached_property
    def _numbers(self) -> dict[tuple[int, int], TypedCell]:
        """Each filled cell with its number, or else with the doubt about it, if there is one."""
        texts = pa.chunked_array([list(self._texts.values())], pa.string())
        stored = np.array([place in self._sheet.stored_as_number for place in self._texts])
        evidence = NumberTexts.of(texts[self._title_size :], stored[self._title_size :])
        mark = settle_decimal_mark([evidence], [], self._sheet.has_decimal_point, self._mapping.decimal)

        candidates = NumberTexts.of(texts, stored)
        doubts = np.full(len(stored), None)
        doubts[_as_flags(candidates.contradicting(mark.name))] = f"does not have the file's decimal {mark.name}"
        if mark.open_characters:
            doubts[_as_flags(candidates.ambiguous(mark.open_characters))] = _AMBIGUOUS
        values = candidates.values(mark.name)
        is_number = np.isfinite(values) & ~doubts.astype(bool)
        # As a label, (1) or 10% is a text.
        is_bare = stored | _as_flags(NumberTexts.of(texts, stored, are_amounts=False).fits[mark.name])
        cells = zip(self._texts.items(), candidates.plain(mark.name).to_pylist(), values.tolist(), strict=True)
        return {
            place: TypedCell(text, plain if is_bare[n] else None, value)
            if is_number[n]
            else TypedCell(text, number_doubt=doubts[n])
            for n, ((place, text), plain, value) in enumerate(cells)
        }


def read_sheets(
    content: bytes, name: str, header_names: Collection[str], mapping: FileMapping
) -> dict[str, TypedSheet]:
    """A workbook's sheets by their titles. Any other file gives one sheet, with an empty title.

    A sheet's header is the row with most of the `header_names`. `mapping` has the conventions that the user has given.
    """
    if mapping.encoding and not is_encoding(mapping.encoding):
        raise InputError(f"The encoding of {name} is {mapping.encoding!r}. Give one that Python names, such as cp1250.")
    return {
        title: TypedSheet(sheet, f"{name}, sheet {title}" if title else name, header_names, mapping)
        for title, sheet in read_text_sheets(content, name, header_names, mapping.encoding).items()
    }


def _data_rows(sheet: TextSheet, name: str, header: int) -> tuple[list[list[str]], ReportRows]:
    """A sheet's rows in their places, without row numbers or the rows that a report adds, and those rows."""
    body, width = sheet.rows[header + 1 :], max(map(len, sheet.rows[header:]))
    names = sheet.rows[header] + [""] * (width - len(sheet.rows[header]))
    cells = [
        without_formulas(pa.chunked_array([[(row[n : n + 1] or [""])[0] or None for row in body]], pa.string()))
        for n in range(width)
    ]
    lines = np.arange(len(body)) + header + 2
    stored = {
        n: np.array([(line - 1, n) in sheet.stored_as_number for line in lines.tolist()], dtype=np.bool_)
        for n in range(width if sheet.stored_as_number else 0)
    }
    titles = dict(enumerate(sheet.rows[:header], 1))
    report = find_report_rows(TextTable(name, names, cells, lines, stored_as_number=stored, titles=titles), cells, ())
    # Titles stay in their rows, and a table's are not worth a warning.
    report = ReportRows(
        {line: what for line, what in report.left_out.items() if line not in titles}, report.disagreeing
    )
    is_data = ~np.isin(lines, list(report.lines))
    if names[0] in ("", "Unnamed: 0") and is_index(cells[0].filter(is_data)):
        names[0], cells[0] = "", pa.chunked_array([pa.nulls(len(body), pa.string())])
    rows = zip(*(column.fill_null("").to_pylist() for column in cells), strict=True)
    return [
        *sheet.rows[:header],
        names,
        *(list(row) if kept else [] for row, kept in zip(rows, is_data, strict=True)),
    ], report


def _as_flags(flags: pa.ChunkedArray) -> np.ndarray:
    return np.asarray(flags.fill_null(False).to_numpy())

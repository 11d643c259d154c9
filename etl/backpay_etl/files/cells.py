"""Reads a small file of any layout, such as a rate table or a curve, into typed cells.

The decimal mark and the order of day and month are settled by the same rules as for data, over all the cells of a
sheet from its header down. What the layout means is left to the caller.
"""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import pyarrow as pa

from .dates import DateOrder, settle_date_order, year_first
from .mapping import FileMapping
from .numbers import NumberTexts, settle_decimal_mark
from .sources import read_text_sheets
from .sources.delimited import find_delimiter
from .sources.text_table import TextSheet, find_header

_UNITS = {"%": 0.01, "‰": 0.001}
_UNIT_CHARACTERS = "%‰ \xa0\u202f"  # These may follow a number.

_AMBIGUOUS = "is ambiguous: the file does not show whether the mark is for thousands or decimals"
_WHOLE_DAY = re.compile(r"(\d{4}-\d\d-\d\d)([ T]00:00(:00(\.0+)?)?(Z|[+-]\d\d(:?\d\d)?)?)?")


@dataclass(frozen=True)
class TypedCell:
    """What one cell says: its `text`, and the `number` and the `day` that this text is, if it is one.

    `plain` is the text of a bare number with a decimal point and no separator of thousands. A doubt says why a text
    that looks like a number or a day is not taken as one, in words that follow the text in a message.
    """

    text: str
    plain: str | None = None
    number: float | None = None
    day: date | None = None
    number_doubt: str | None = None
    day_doubt: str | None = None


class TypedSheet:
    """One sheet of a file, which gives typed cells. Its conventions are settled when the first is asked for."""

    def __init__(self, sheet: TextSheet, header_names: Collection[str], mapping: FileMapping) -> None:
        self.rows = sheet.rows
        self._sheet, self._header_names, self._mapping = sheet, header_names, mapping

    def cell(self, row: int, column: int) -> TypedCell:
        """The cell at a place, counted from 0. It is empty if the row is too short to have one."""
        if (text := self._texts.get((row, column))) is None:
            return TypedCell("")
        plain, number_doubt = self._numbers[row, column]
        day, day_doubt = _day(text, self._date_order)
        return TypedCell(
            text, None if text[-1] in _UNITS else plain, _number(text, plain), day, number_doubt, day_doubt
        )

    @cached_property
    def _texts(self) -> dict[tuple[int, int], str]:
        """The texts of the filled cells by row and column, from the top down."""
        return {(r, c): text for r, row in enumerate(self.rows) for c, text in enumerate(row) if text}

    @cached_property
    def _title_size(self) -> int:
        """How many of those texts lie above the header. They have no say in the conventions."""
        _, header = find_header(self.rows, self._header_names)
        return sum(row < header for row, _ in self._texts)

    @cached_property
    def _date_order(self) -> DateOrder:
        return settle_date_order(list(self._texts.values())[self._title_size :], self._mapping.date_order)

    @cached_property
    def _numbers(self) -> dict[tuple[int, int], tuple[str | None, str | None]]:
        """For each filled cell, its plain text if it is a number, and otherwise the doubt about it, if any."""
        bare = pa.chunked_array([[text.rstrip(_UNIT_CHARACTERS) for text in self._texts.values()]], pa.string())
        stored = np.array([place in self._sheet.stored_as_number for place in self._texts])
        evidence = NumberTexts.of(bare[self._title_size :], stored[self._title_size :])
        mark = settle_decimal_mark([evidence], [], self._sheet.has_decimal_point, self._mapping.decimal)

        candidates = NumberTexts.of(bare, stored)
        doubts = np.full(len(stored), None)
        doubts[_as_flags(candidates.contradicting(mark.name))] = f"does not have the file's decimal {mark.name}"
        if mark.open_characters:
            doubts[_as_flags(candidates.ambiguous(mark.open_characters))] = _AMBIGUOUS
        is_number = stored | _as_flags(candidates.fits[mark.name])
        cells = zip(self._texts, candidates.plain(mark.name).to_pylist(), is_number, doubts, strict=True)
        return {place: (plain if fits and not doubt else None, doubt) for place, plain, fits, doubt in cells}


def read_sheets(
    content: bytes, name: str, header_names: Collection[str], mapping: FileMapping
) -> dict[str, TypedSheet]:
    """A workbook's sheets by their titles. Any other file gives one sheet, with an empty title.

    A sheet's header is the row with most of the `header_names`. `mapping` has the conventions that the user has given.
    """
    sheets = read_text_sheets(content, name, lambda text: find_delimiter(text, header_names))
    return {title: TypedSheet(sheet, header_names, mapping) for title, sheet in sheets.items()}


def _number(text: str, plain: str | None) -> float | None:
    if plain is None or not math.isfinite(number := float(plain)):
        return None
    return number * _UNITS.get(text[-1], 1.0)


def _day(text: str, order: DateOrder) -> tuple[date | None, str | None]:
    """The day that a text names, and otherwise the doubt about it, if there is one. A time must be midnight."""
    if doubt := order.doubt_about(text):
        return None, doubt
    match = _WHOLE_DAY.fullmatch(year_first(text, order.name) or "")
    return (date.fromisoformat(match[1]) if match else None), None


def _as_flags(flags: pa.ChunkedArray) -> np.ndarray:
    return np.asarray(flags.fill_null(False).to_numpy())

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

UNITS = {"%": 0.01, "‰": 0.001}
UNIT_CHARACTERS = "%‰ \xa0\u202f"  # These may follow a number.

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
    """One sheet of a file, with its conventions settled. Its cells are typed when the first one is asked for."""

    def __init__(self, sheet: TextSheet, header_names: Collection[str], mapping: FileMapping) -> None:
        self.rows = sheet.rows
        self._sheet, self._header_names, self._mapping = sheet, header_names, mapping

    def cell(self, row: int, column: int) -> TypedCell:
        """The cell at a place, counted from 0. It is empty if the row is too short to have one."""
        return self._cells.get((row, column), TypedCell(""))

    @cached_property
    def _cells(self) -> dict[tuple[int, int], TypedCell]:
        """The filled cells by row and column. A title above the header has no say in the conventions."""
        texts = {(r, c): text for r, row in enumerate(self.rows) for c, text in enumerate(row) if text}
        if not texts:
            return {}
        _, header = find_header(self.rows, self._header_names)
        in_title = sum(row < header for row, _ in texts)
        numbers = self._numbers(texts, in_title)
        order = settle_date_order(set(list(texts.values())[in_title:]), self._mapping.date_order)
        days = {text: _day(text, order) for text in set(texts.values())}
        cells = {}
        for (place, text), (plain, number_doubt) in zip(texts.items(), numbers, strict=True):
            day, day_doubt = days[text]
            is_bare = text[-1] not in UNITS
            cells[place] = TypedCell(
                text, plain if is_bare else None, _number(text, plain), day, number_doubt, day_doubt
            )
        return cells

    def _numbers(self, texts: dict[tuple[int, int], str], in_title: int) -> list[tuple[str | None, str | None]]:
        """For each text, its plain form if it is a number, and otherwise the doubt about it, if there is one."""
        bare = pa.chunked_array([[text.rstrip(UNIT_CHARACTERS) for text in texts.values()]], pa.string())
        stored = np.array([place in self._sheet.stored_as_number for place in texts])
        evidence = NumberTexts.of(bare[in_title:], stored[in_title:])
        mark = settle_decimal_mark([evidence], [], self._sheet.has_decimal_point, self._mapping.decimal)

        candidates = NumberTexts.of(bare, stored)
        is_number = stored | _as_flags(candidates.fits[mark.name])
        doubts = dict.fromkeys(
            np.flatnonzero(_as_flags(candidates.contradicting(mark.name))).tolist(),
            f"does not have the file's decimal {mark.name}",
        )
        if mark.open_characters:
            doubts |= dict.fromkeys(
                np.flatnonzero(_as_flags(candidates.ambiguous(mark.open_characters))).tolist(),
                "is ambiguous: the file does not show whether the mark is for thousands or decimals",
            )
        return [
            (plain if is_number[index] and index not in doubts else None, doubts.get(index))
            for index, plain in enumerate(candidates.plain(mark.name).to_pylist())
        ]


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
    return number * UNITS.get(text[-1], 1.0)


def _day(text: str, order: DateOrder) -> tuple[date | None, str | None]:
    """The day that a text names, and otherwise the doubt about it, if there is one. A time must be midnight."""
    if doubt := order.doubt_about(text):
        return None, doubt
    match = _WHOLE_DAY.fullmatch(year_first(text, order.name) or "")
    return (date.fromisoformat(match[1]) if match else None), None


def _as_flags(flags: pa.ChunkedArray) -> np.ndarray:
    return np.asarray(flags.fill_null(False).to_numpy())

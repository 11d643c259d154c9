"""The text of a file as it was found, and the way to find its header."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

HEADER_WITHIN = 100  # rows

# These stand in a workbook's cells that have no value of their own, and are not empty either.
UNCALCULATED, MERGED = "#UNCALCULATED", "#MERGED"

Span = tuple[tuple[int, int], tuple[int, int]]  # The first and the last of some merged cells, by row and column.


@dataclass(frozen=True)
class TextSheet:
    """All the cells of one sheet as rows of text, whatever its layout.

    stored_as_number: the row and column of each cell that the file stores as a number
    has_decimal_point: whether this kind of file has a decimal point by custom
    day_numbers: what its day numbers count from, if the file says
    """

    rows: list[list[str]]
    stored_as_number: Collection[tuple[int, int]] = frozenset()
    has_decimal_point: bool = False
    day_numbers: str | None = None
    is_hidden: bool = False
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class TextTable:
    """A file's columns of text under its own header.

    lines: the number of each row as the user sees it, counted in `unit`s ("line" or "row")
    stored_as_number: for a column's place, which cells the file stores as numbers. They follow no local convention
    has_decimal_point: whether this kind of file has a decimal point by custom, so that 1.200 is 1.2
    ragged: for a line that does not fit the header, its fields
    titles: the same for a line above the header
    day_numbers: what its day numbers count from, if the file says
    """

    name: str
    header: Sequence[str]
    columns: Sequence[pa.ChunkedArray]
    lines: NDArray[np.int64]
    unit: str = "row"
    stored_as_number: Mapping[int, NDArray[np.bool_]] = field(default_factory=dict)
    has_decimal_point: bool = False
    ragged: Mapping[int, Sequence[str]] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    titles: Mapping[int, Sequence[str]] = field(default_factory=dict)
    day_numbers: str | None = None

    def as_sheet(self) -> TextSheet:
        """The same cells as rows, with the header first."""
        rows = zip(*(column.fill_null("").to_pylist() for column in self.columns), strict=True)
        numbers = {
            (row + 1, column)
            for column, flags in self.stored_as_number.items()
            for row in np.flatnonzero(flags).tolist()
        }
        return TextSheet([list(self.header), *map(list, rows)], numbers, self.has_decimal_point, self.day_numbers)


def may_hold(column: pa.ChunkedArray, marks: bytes) -> bool:
    """Whether the memory of a column of text holds any of some bytes. If not, no cell needs searching for them."""
    others = bytes(set(range(256)) - set(marks))
    return any(bytes(chunk.buffers()[-1] or b"").translate(None, others) for chunk in column.chunks)


def column_name(header: str) -> str:
    """The name by which a header is matched: both `Valid From` and `valid-from` give `valid_from`."""
    return re.sub(r"[\s-]+", "_", unicodedata.normalize("NFKC", header).strip().lower())


def find_header(rows: Sequence[Sequence[str]], wanted: Collection[str]) -> tuple[int, int]:
    """How many of the `wanted` names the header has, and the place of its row.

    The header is the first row with most of those names. If no row has any, it is the first with three names or more,
    or else the first of the fullest.
    """

    def merit(place: int) -> tuple[int, int]:
        names = {column_name(cell[:200]) for cell in rows[place] if cell.strip()}
        matches = len(names.intersection(wanted))
        return matches, 0 if matches else min(len(names), 3)

    place = max(range(min(len(rows), HEADER_WITHIN)), key=merit)
    return merit(place)[0], place

"""A table as it was found, and the way to find its header."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

HEADER_WITHIN = 100  # rows


@dataclass(frozen=True)
class TextTable:
    """Columns of text under a header. `lines` numbers the rows as the user sees them, in `unit`s.

    typed: by column, the cells that were numbers already, and so follow no local convention
    has_decimal_point: whether 1.200 can only be read with one
    ragged: by line, the fields of the rows that do not fit the header
    """

    name: str
    header: Sequence[str]
    columns: Sequence[pa.ChunkedArray]
    lines: NDArray[np.int64]
    unit: str = "row"
    typed: Mapping[int, NDArray[np.bool_]] = field(default_factory=dict)
    has_decimal_point: bool = False
    ragged: Mapping[int, Sequence[str]] = field(default_factory=dict)
    warnings: Sequence[str] = ()


def may_hold(column: pa.ChunkedArray, marks: bytes) -> bool:
    """Whether the buffers of a column of text have any of some bytes. It spares most columns a search by cell."""
    others = bytes(set(range(256)) - set(marks))
    return any(bytes(chunk.buffers()[-1] or b"").translate(None, others) for chunk in column.chunks)


def column_name(header: str) -> str:
    """`Valid From` and `valid-from` are `valid_from`."""
    return re.sub(r"[\s-]+", "_", unicodedata.normalize("NFKC", header).strip().lower())


def find_header(rows: Sequence[Sequence[str]], wanted: Collection[str]) -> tuple[int, int]:
    """How many of the names the best row has, and its place. With none, it is the first of the fullest rows."""

    def merit(place: int) -> tuple[int, int]:
        names = {column_name(cell[:200]) for cell in rows[place] if cell.strip()}
        found = len(names.intersection(wanted))
        return found, 0 if found else min(len(names), 3)

    place = max(range(min(len(rows), HEADER_WITHIN)), key=merit)
    return merit(place)[0], place

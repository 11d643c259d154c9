"""Data frames and Parquet files."""

from typing import Any, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from . import limits
from .text_table import TextTable

PARQUET = b"PAR1"
_WHOLE_BELOW = 2.0**53


class Frame(Protocol):
    """A table from pandas, Polars, Arrow or the like."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


def read_parquet(content: bytes, name: str) -> TextTable:
    """The columns of a Parquet file as text. Its size is checked before it is unpacked."""
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(content))
        about = file.metadata
        limits.check_columns(about.num_columns, name)
        limits.check(about.num_rows * about.num_columns, limits.MOST_CELLS, "cells", name)
        size = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        limits.check(size, limits.MOST_BYTES, "bytes once unpacked", name)
        return read_frame(file.read(), name)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"Cannot read {name} as Parquet: {error}. Write it again.") from None


def read_frame(frame: Frame, name: str = "the data frame") -> TextTable:
    """The columns of a data frame as text, without the index that pandas adds."""
    try:
        table = pa.table(frame)
        table = table.drop_columns([c for c in table.column_names if c.startswith("__index_level_")])
        limits.check_columns(table.num_columns, name)
        columns = [_as_text(column) for column in table.columns]
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise InputError(
            f"Cannot read {name}: {error}. Give a path, or a table whose columns each hold one plain type."
        ) from None
    numeric = (pa.types.is_floating, pa.types.is_integer, pa.types.is_decimal)
    all_rows = np.ones(table.num_rows, dtype=bool)
    stored_as_number = {
        place: all_rows for place, kind in enumerate(table.schema.types) if any(test(kind) for test in numeric)
    }
    return TextTable(
        name,
        table.column_names,
        columns,
        np.arange(table.num_rows) + 1,
        stored_as_number=stored_as_number,
        has_decimal_point=True,
    )


def _as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_dictionary(column.type):
        column = pa.chunked_array([c.dictionary.cast(pa.string()).take(c.indices) for c in column.chunks], pa.string())
    if not pa.types.is_floating(column.type):
        return column.cast(pa.string())
    column = pc.if_else(pc.is_nan(column), None, column)
    # One missing value turns a frame's whole numbers into floats, and ids must not become 1.2e+10.
    is_whole = pc.and_(pc.equal(column, pc.floor(column)), pc.less(pc.abs(column), _WHOLE_BELOW))
    return pc.coalesce(pc.if_else(is_whole, column, None).cast(pa.int64()).cast(pa.string()), column.cast(pa.string()))

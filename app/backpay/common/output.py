"""Writes a table as aligned text, CSV, JSON, Parquet or a workbook."""

import json
import math
import re
import sys
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from rich.cells import cell_len

from backpay_etl.files.sources.text_table import may_hold
from backpay_etl.scratch import ScratchDatabase
from backpay_schema.zones import ZoneRules

from .archives import whole_file
from .errors import BackpayError, printable
from .workbooks import write_workbook

_DECIMALS = {
    "revision_probability": 4,
    "probability": 6,
    "ratio": 3,
    "claims": 2,
    "actual": 1,
    "expected": 1,
    "exposure": 1,
}
_LABELS = {"run", "load", "line", "year", "draw"}
_YEARS = {"time", "age", "duration", "from", "till"}
_ROWS_PER_CHUNK = 100_000


def render(table: pa.Table, style: str, totals: Collection[str] = (), money: Collection[str] = ()) -> str:
    """The whole text of a table, as `pieces` gives it."""
    return "".join(pieces(table, style, totals, money))


def pieces(table: pa.Table, style: str, totals: Collection[str] = (), money: Collection[str] = ()) -> Iterator[str]:
    """The text of a table in a `style` ("table", "csv" or "json"), in pieces that bound the memory.

    Aligned text sums the `totals` in a last row, and gives all the `money` columns the same number of decimals.
    A table whose metadata lists several `currencies` has no totals.
    """
    table = _within_python(_with_distinct_names(table) if style == "json" else table)
    chunks = (table.slice(start, _ROWS_PER_CHUNK) for start in range(0, table.num_rows, _ROWS_PER_CHUNK))
    if style == "csv":
        yield ",".join(_cells(pa.chunked_array([table.column_names], pa.string())).to_pylist()) + "\n"
        with ThreadPoolExecutor(2) as threads:
            yield from (_lines(list(threads.map(_cells, chunk.columns))) for chunk in chunks)
    elif style == "json":
        for number, chunk in enumerate(chunks):
            rows = (json.dumps(row, default=str, ensure_ascii=False) for row in chunk.to_pylist())
            yield (",\n " if number else "[") + ",\n ".join(rows)
        yield "]\n" if table.num_rows else "[]\n"
    else:
        yield _as_text(table, () if b"currencies" in (table.schema.metadata or {}) else totals, money)


def write(text: str | Iterable[str], file: Path | None) -> None:
    """Writes text, or its pieces, to a file or else to standard output."""
    parts = [text] if isinstance(text, str) else text
    if file is None:
        sys.stdout.writelines(parts)
        sys.stdout.flush()
    else:
        with whole_file(file) as stream:
            stream.writelines(part.encode() for part in parts)


def write_typed(table: pa.Table, style: str, file: Path) -> None:
    """Writes a table to a file that keeps its columns' types. The `style` is "xlsx" or "parquet"."""
    from pyarrow import parquet

    with whole_file(file) as stream:
        if style == "xlsx":
            write_workbook(_within_python(table), stream)
            return
        try:
            parquet.write_table(_with_distinct_names(table), stream)
        except pa.ArrowNotImplementedError as error:
            raise BackpayError(f"Parquet has no type for a column: {error}. Cast it to text or a number.") from None


def _with_distinct_names(table: pa.Table) -> pa.Table:
    """The table with `_1`, `_2` and so on after each name that an earlier column has."""
    names: list[str] = []
    for name in table.column_names:
        others = (f"{name}_{number}" for number in count(1))
        is_repeat = name in names
        names.append(next(n for n in others if n not in (*names, *table.column_names)) if is_repeat else name)
    return table.rename_columns(names)


def _within_python(table: pa.Table) -> pa.Table:
    """The table with text for each column that has a date or a time which Python lacks, such as infinity."""
    for place, column in enumerate(table.columns):
        if re.search("date|time", str(column.type)):
            try:
                (column if pa.types.is_nested(column.type) else pc.unique(column)).to_pylist()
            except (OverflowError, ValueError):
                with ScratchDatabase(ZoneRules("UTC")) as scratch:
                    scratch.register("cells", pa.table({"cell": column}))
                    texts = scratch.query("SELECT cell::VARCHAR FROM cells")[0]
                table = table.set_column(place, table.column_names[place], texts)
    return table


def _cells(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """A column as the text of CSV cells."""
    kind = column.type
    if pa.types.is_float64(kind):
        return _floats(column.combine_chunks())
    if any(test(kind) for test in (pa.types.is_integer, pa.types.is_date, pa.types.is_boolean)):
        return column.cast(pa.string()).fill_null("")
    if pa.types.is_decimal(kind):
        return pc.if_else(column.is_valid(), [f"{v.normalize():f}" if v else "0" for v in column.to_pylist()], "")
    if not pa.types.is_string(kind):
        column = pa.chunked_array(
            [[None if value is None else str(value) for value in column.to_pylist()]], pa.string()
        )
    # A spreadsheet would run these as formulas. A plain number is safe.
    if pc.any(is_formula := pc.match_substring_regex(column, r"^[=+\-@\t\r]")).as_py():
        is_formula = pc.and_not(is_formula, pc.match_substring_regex(column, r"^[+-]?\d+(\.\d+)?$"))
        column = pc.if_else(is_formula, pc.binary_join_element_wise("'", column, ""), column)
    if may_hold(column, b'",\r\n'):
        quoted = pc.binary_join_element_wise('"', pc.replace_substring(column, '"', '""'), '"', "")
        column = pc.if_else(pc.match_substring_regex(column, r'[",\r\n]'), quoted, column)
    return column.fill_null("")


def _floats(column: pa.Array) -> pa.Array:
    """Floats as the text that Python gives them.

    Arrow's own cast is far quicker, but it drops the point of a whole number and writes exponents otherwise.
    """
    text, size = column.cast(pa.string()), pc.abs(column)
    text = pc.if_else(pc.equal(pc.floor(size), size), pc.binary_join_element_wise(text, ".0", ""), text)
    is_extreme = pc.or_(pc.greater_equal(size, 1e10), pc.and_(pc.less(size, 1e-4), pc.greater(size, 0))).fill_null(
        False
    )
    extremes = pa.array(map(repr, column.filter(is_extreme).to_pylist()), pa.string())
    return pc.replace_with_mask(text, is_extreme, extremes).fill_null("")


def _lines(columns: list[pa.ChunkedArray]) -> str:
    """Columns of CSV cells as lines of text."""
    # An empty line would not be read as a row.
    lines = pc.binary_join_element_wise(*columns, ",").to_pylist()
    return "\n".join(lines if len(columns) > 1 else (line or '""' for line in lines)) + "\n"


def _as_text(table: pa.Table, totals: Collection[str], money: Collection[str]) -> str:
    """A table as aligned text. It never wraps or cuts a figure, however narrow the terminal."""
    columns, money_decimals = [], _decimals(table[name] for name in table.column_names if name in money)
    for place, (name, column) in enumerate(zip(table.column_names, table.columns, strict=True)):
        show = f"{{:z,.{money_decimals}f}}".format if name in money else _formatter(name, column)
        values = column.to_pylist()
        cells = [printable(name), *("" if value is None else show(value) for value in values)]
        is_number = any(test(column.type) for test in (pa.types.is_floating, pa.types.is_integer, pa.types.is_decimal))
        if totals:
            total = _total(table, name, values) if name in totals and is_number else None
            label = "total" if place == 0 else ""
            cells.append(label if total is None else show(total))
        width = max(map(cell_len, cells))
        padded = [cell.rjust(width) if is_number else cell + " " * (width - cell_len(cell)) for cell in cells]
        end = len(padded) - 1 if totals else len(padded)
        rule = "-" * width
        columns.append([padded[0], rule, *padded[1:end], *([rule, padded[-1]] if totals else [])])
    return "".join("  ".join(row).rstrip() + "\n" for row in zip(*columns, strict=True))


def _total(table: pa.Table, name: str, values: list[Any]) -> Any:
    """The total of a column. Independent errors add in their squares, and any other table states its own total."""
    if (stated := (table.schema.metadata or {}).get(f"total {name}".encode())) is not None:
        return float(stated) if stated else None
    return math.hypot(*filter(None, values)) if name.endswith("_error") else sum(filter(None, values))


def _formatter(name: str, column: pa.ChunkedArray) -> Callable[[Any], str]:
    """The function that writes a column's values in aligned text."""
    kind = column.type
    if pa.types.is_integer(kind):
        return str if name in _LABELS else "{:,}".format
    if pa.types.is_timestamp(kind):
        return lambda value: f"{value:%Y-%m-%d %H:%M:%S}"
    if pa.types.is_boolean(kind):
        return lambda value: "yes" if value else "no"
    if pa.types.is_floating(kind) and name in _YEARS:
        return lambda value: f"{round(value, 4):z.10g}"
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return f"{{:z,.{_DECIMALS.get(name) or _decimals([column])}f}}".format
    return lambda value: printable(str(value))


def _decimals(columns: Iterable[pa.ChunkedArray]) -> int:
    """The decimals to show: two, or six if all amounts are small, for actuaries often value benefits of 1."""
    return 6 if 0 < max((abs(value) for c in columns for value in c.to_pylist() if value), default=0) < 50 else 2

"""Writes a table as aligned text, CSV or JSON."""

import csv
import io
import json
import math
import re
import sys
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import pyarrow as pa
from rich.cells import cell_len

from .archives import whole_file
from .errors import printable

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
# What a spreadsheet would run as a formula. A plain number is safe.
_FORMULA = re.compile(r"(?![+-]?\d+(\.\d+)?$)[=+\-@\t\r]")


def render(table: pa.Table, style: str, totals: Collection[str] = ()) -> str:
    """`totals` names the columns that aligned text sums in a last row."""
    if style == "csv":
        return _as_csv(table)
    if style == "json":
        rows = (json.dumps(row, default=str, ensure_ascii=False) for row in table.to_pylist())
        return "[" + ",\n ".join(rows) + "]\n"
    return _as_text(table, totals)


def write(text: str, file: Path | None) -> None:
    if file is None:
        sys.stdout.write(text)
        sys.stdout.flush()
    else:
        with whole_file(file) as stream:
            stream.write(text.encode())


def _as_csv(table: pa.Table) -> str:
    def cells(column: pa.ChunkedArray) -> list[Any]:
        values: list[Any] = column.to_pylist()
        if pa.types.is_boolean(column.type):
            return [str(value).lower() for value in values]
        if pa.types.is_decimal(column.type):
            return [None if value is None else f"{value.normalize():f}" for value in values]
        return [value and _inert(value) for value in values] if pa.types.is_string(column.type) else values

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_inert, table.column_names))
    writer.writerows(zip(*map(cells, table.columns), strict=True))
    return text.getvalue()


def _inert(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) else text


def _as_text(table: pa.Table, totals: Collection[str]) -> str:
    """Never wraps or cuts a figure, however narrow the terminal."""
    columns = []
    for place, (name, column) in enumerate(zip(table.column_names, table.columns, strict=True)):
        show, values = _formatter(name, column), column.to_pylist()
        cells = [printable(name), *("" if value is None else show(value) for value in values)]
        if totals:
            # Independent errors add in their squares.
            summed = list(filter(None, values)) if name in totals else []
            total = math.hypot(*summed) if name == "prediction_error" else sum(summed)
            cells.append(show(total) if name in totals else "" if place else "total")
        width = max(map(cell_len, cells))
        is_number = any(test(column.type) for test in (pa.types.is_floating, pa.types.is_integer, pa.types.is_decimal))
        padded = [cell.rjust(width) if is_number else cell + " " * (width - cell_len(cell)) for cell in cells]
        end = len(padded) - bool(totals)
        rule = "-" * width
        columns.append([padded[0], rule, *padded[1:end], *([rule, padded[-1]] if totals else [])])
    return "".join("  ".join(row).rstrip() + "\n" for row in zip(*columns, strict=True))


def _formatter(name: str, column: pa.ChunkedArray) -> Callable[[Any], str]:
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
        # Actuaries often value amounts of 1, where cents would hide the figure.
        is_small = 0 < max((abs(value) for value in column.to_pylist() if value), default=0) < 50
        return f"{{:z,.{_DECIMALS.get(name, 6 if is_small else 2)}f}}".format
    return lambda value: printable(str(value))

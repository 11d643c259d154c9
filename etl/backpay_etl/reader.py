"""Reads a delimited file or a data frame into columns of text, and remembers where each row came from."""

import csv
import io
import os
import re
import unicodedata
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from .errors import InputError
from .text import decode, read_bytes

_DELIMITERS = ",;\t|"


class Frame(Protocol):
    """A table from pandas, Polars, Arrow or the like."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Source = str | os.PathLike[str] | Frame


@dataclass(frozen=True)
class Sheet:
    """Trimmed text by column name, with null for an empty cell. `lines` numbers the rows, in `unit`s."""

    name: str
    columns: dict[str, pa.ChunkedArray]
    lines: pa.Array
    unit: str
    delimiter: str = ","


def read(source: Source) -> Sheet:
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        return _read_delimited(decode(read_bytes(path), str(path)), str(path))
    return _read_frame(source)


def column_name(header: str) -> str:
    """`Valid From` and `valid-from` are `valid_from`."""
    return re.sub(r"[\s-]+", "_", unicodedata.normalize("NFKC", header).strip().lower())


def _read_delimited(text: str, name: str) -> Sheet:
    preamble = re.match(r"(?:(?:sep=.|[^\S\n]*[,;\t]*)\n)*", text)
    assert preamble is not None
    text, first_line = text[preamble.end() :], preamble.group().count("\n") + 1
    if not text.strip():
        raise InputError(f"{name} is empty. Its first line must name the columns.")
    header = text[: text.find("\n")] if "\n" in text else text
    delimiter = max(_DELIMITERS, key=re.sub(r'"[^"]*"', "", header).count)
    try:
        rows, lines = _parse_quickly(text, header, delimiter)
    except (pa.ArrowInvalid, csv.Error):
        rows, lines = _parse_carefully(text, delimiter, name, first_line)
    headers = [column[0].as_py() for column in rows.columns]
    return _sheet(name, headers, rows.slice(1), lines[1:] + first_line, "line", delimiter)


def _parse_quickly(text: str, header: str, delimiter: str) -> tuple[pa.Table, np.ndarray]:
    """Takes only regular files, in which each line is one full row."""
    names = [str(place) for place, _ in enumerate(next(csv.reader([header], delimiter=delimiter)))]
    rows = pyarrow.csv.read_csv(
        pa.BufferReader(text.encode()),
        pyarrow.csv.ReadOptions(column_names=names),
        pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False, newlines_in_values=True),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
    )
    quoted = '"' in text and any(pc.any(pc.match_substring_regex(c, '["\n]')).as_py() for c in rows.columns)
    if quoted or text.count('"') % 2:
        raise csv.Error
    return rows, np.arange(rows.num_rows)


def _parse_carefully(text: str, delimiter: str, name: str, first_line: int) -> tuple[pa.Table, np.ndarray]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, strict=True, skipinitialspace=True)
    rows: list[list[str]] = []
    lines, line = [], 0
    try:
        for row in reader:
            if any(cell.strip() for cell in row):
                width = len(rows[0]) if rows else len(row)
                if len(row) < width or any(cell.strip() for cell in row[width:]):
                    raise InputError(
                        f"{name}, line {first_line + line}: {len(row)} fields, but line {first_line} names "
                        f"{width} columns. Start the file with its header, give each row every field, and put "
                        f"quotes around a field that holds {delimiter!r}."
                    )
                rows.append(row[:width])
                lines.append(line)
            line = reader.line_num
    except csv.Error as error:
        raise InputError(
            f"{name}, line {first_line + line}: {error}. Close each quoted field, and double a quote inside one."
        ) from None
    if not rows:
        raise InputError(f"{name} is empty. Its first line must name the columns.")
    return pa.table({str(place): cells for place, cells in enumerate(zip(*rows, strict=True))}), np.array(lines)


def _read_frame(frame: Frame) -> Sheet:
    name = "the data frame"
    try:
        table = pa.table(frame)
        table = table.drop_columns([c for c in table.column_names if c.startswith("__index_level_")])
        cells = pa.table([_as_text(column) for column in table.columns], names=table.column_names)
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise InputError(
            f"Cannot read {name}: {error}. Give a path, or a frame whose columns each hold one plain type."
        ) from None
    return _sheet(name, table.column_names, cells, np.arange(table.num_rows) + 1, "row", ",")


def _as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_dictionary(column.type):
        column = pa.chunked_array([c.dictionary.cast(pa.string()).take(c.indices) for c in column.chunks], pa.string())
    if pa.types.is_floating(column.type):
        column = pc.if_else(pc.is_nan(column), None, column)
    return column.cast(pa.string())


def _sheet(name: str, headers: list[str], cells: pa.Table, lines: np.ndarray, unit: str, delimiter: str) -> Sheet:
    columns: dict[str, pa.ChunkedArray] = {}
    for place, (header, column) in enumerate(zip(map(column_name, headers), cells.columns, strict=True), 1):
        trimmed = pc.utf8_trim_whitespace(column)
        values = pc.if_else(pc.equal(trimmed, ""), None, trimmed)
        if header in columns:
            raise InputError(f"{name} has two columns named {header!r}. Rename or remove one.")
        if header:
            columns[header] = values
        elif values.null_count < len(values):
            raise InputError(f"{name}: column {place} has values but no name. Name it, or remove it.")
    if not columns:
        raise InputError(f"{name} has no columns. Its first line must name them.")
    filled = reduce(pc.or_, (values.is_valid() for values in columns.values()))
    kept = {header: values.filter(filled) for header, values in columns.items()}
    return Sheet(name, kept, pa.chunked_array([lines], pa.int64()).filter(filled), unit, delimiter)

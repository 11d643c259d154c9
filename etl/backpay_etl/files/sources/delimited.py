"""Text files whose fields are separated by commas, semicolons, tabs or bars."""

import csv
import io
import re
from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.csv

from ...errors import InputError
from . import limits
from .text_table import HEADER_WITHIN, TextSheet, TextTable, find_header, may_hold

_DELIMITERS = ",;\t|"
_ROWS_PER_CHUNK = 50_000
_MOST_TRAILING_LINES = 10


def read_table(text: str, name: str, wanted: Collection[str]) -> TextTable:
    """The columns under the header, which is the line that has most of the `wanted` names."""
    lines = _opening_lines(text)
    if not any(line.strip(_DELIMITERS + " ") for line in lines):
        raise InputError(f"{name} is empty. It must have a row that names the columns.")
    limits.check(max(map(len, lines)), limits.MOST_COLUMNS * limits.MOST_CHARACTERS, "characters in a line", name)
    delimiter = find_delimiter(text, wanted)
    _, place = find_header([_split(line, delimiter) for line in lines], wanted)
    text = with_index_named(text[sum(len(line) + 1 for line in lines[:place]) :], delimiter)
    width = len(_split(_opening_lines(text)[0], delimiter))
    limits.check_columns(width, name)
    try:
        body, trailer = _without_trailer(text, width, delimiter)
        rows, numbers = _parse_quickly(body, width, delimiter)
        ragged = {place + 1 + len(numbers) + n: row for n, row in enumerate(trailer) if "".join(row).strip()}
    except (pa.ArrowInvalid, csv.Error):
        ragged = {}
        rows, numbers = _parse_carefully(text, delimiter, name, place + 1, ragged)
    header, columns = [column[0].as_py() for column in rows.columns], rows.slice(1).columns
    titles = {number: _split(line, delimiter) for number, line in enumerate(lines[:place], 1)}
    return TextTable(
        name, header, columns, numbers[1:] + place + 1, "line", {}, delimiter == ",", ragged, titles=titles
    )


def with_index_named(text: str, delimiter: str) -> str:
    """A text whose header has an empty first name if, as R writes it, only the rows begin with their numbers."""
    header, *lines = (line for line in _opening_lines(text) if line.strip()) if text.strip() else [""]
    rows, width = [_split(line, delimiter) for line in lines], len(_split(header, delimiter))
    is_wider = width > 1 and all(len(row) == width + 1 for row in rows) and any(row[-1] for row in rows)
    is_numbered = all(re.match(rf'("\d+"|{n})[{delimiter}]', line) for n, line in enumerate(lines, 1))
    return delimiter + text if is_wider and is_numbered and text.startswith(header) else text


def _without_trailer(text: str, width: int, delimiter: str) -> tuple[str, list[list[str]]]:
    """A text without its last lines that are too short, and their fields. They would keep Arrow from parsing it."""
    end, trailer = len(text) - text.endswith("\n"), list[list[str]]()
    while len(trailer) < _MOST_TRAILING_LINES and (start := text.rfind("\n", 0, end)) >= 0:
        line = text[start + 1 : end]
        if '"' in line or len(row := line.split(delimiter)) >= width:
            break
        end, trailer = start, [row, *trailer]
    return (text[: end + 1] if trailer else text), trailer


def read_sheet(text: str, name: str, delimiter: str) -> TextSheet:
    """All the cells of a small file, whose rows may differ in length."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != "\t", strict=True)
    try:
        return TextSheet([[cell.strip() for cell in row] for row in reader], has_decimal_point=delimiter == ",")
    except csv.Error as error:
        raise _unreadable(name, reader.line_num, error) from None


def find_delimiter(text: str, wanted: Collection[str]) -> str:
    """The delimiter that gives a header with most of the `wanted` names.

    Among equals it is the one that splits most lines as it splits the header, and then that with most columns.
    """
    lines = _opening_lines(text)

    def merit(delimiter: str) -> tuple[int, int, int]:
        rows = [_split(line, delimiter) for line in lines]
        matches, place = find_header(rows, wanted)
        width = len(rows[place])
        return matches, sum(len(row) == width > 1 for row in rows[place:]), width

    return max(_DELIMITERS, key=merit)


def _opening_lines(text: str) -> list[str]:
    """The lines among which the header must be."""
    opening = re.match(rf"(?:[^\n]*\n){{0,{HEADER_WITHIN}}}[^\n]*", text)
    assert opening is not None
    return opening.group().split("\n")


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _parse_quickly(text: str, width: int, delimiter: str) -> tuple[pa.Table, np.ndarray]:
    """The rows, parsed by Arrow, and their lines from 0. It raises an error unless each line is one full row."""
    names, has_quotes, content = [str(place) for place in range(width)], '"' in text, text.encode()
    rows = pyarrow.csv.read_csv(
        pa.BufferReader(content),
        pyarrow.csv.ReadOptions(column_names=names, block_size=1 << 23),
        pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False, newlines_in_values=has_quotes),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
    )
    if has_quotes and (content.count(b'"') % 2 or any(may_hold(column, b'"\n') for column in rows.columns)):
        raise csv.Error
    return rows, np.arange(rows.num_rows)


def _parse_carefully(
    text: str, delimiter: str, name: str, first_line: int, ragged: dict[int, list[str]]
) -> tuple[pa.Table, np.ndarray]:
    """The rows and their lines from 0, for a file with blank lines, or quotes or line breaks inside fields.

    Rows that do not fit the header are put in `ragged`.
    """
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, strict=True, skipinitialspace=True)
    rows: list[list[str]] = []
    chunks, lines, line, width = [], [], 0, 0

    def gather() -> None:
        if rows:
            chunks.append(pa.table({str(place): cells for place, cells in enumerate(zip(*rows, strict=True))}))
            rows.clear()

    try:
        for row in reader:
            if "".join(row).strip():
                width = width or len(row)
                if len(row) < width or "".join(row[width:]).strip():
                    ragged[first_line + line] = row
                else:
                    rows.append(row[:width])
                    lines.append(line)
            line = reader.line_num
            if len(rows) == _ROWS_PER_CHUNK:
                gather()
    except csv.Error as error:
        raise _unreadable(name, first_line + line, error) from None
    gather()
    if not chunks:
        raise InputError(f"{name} is empty. It must have a row that names the columns.")
    return pa.concat_tables(chunks), np.array(lines)


def _unreadable(name: str, line: int, error: csv.Error) -> InputError:
    problem = (
        f"a field has more than the limit of {limits.MOST_CHARACTERS:,} characters" if "limit" in str(error) else error
    )
    return InputError(f"{name}, line {line}: {problem}. Close each quoted field, and double a quote inside one.")

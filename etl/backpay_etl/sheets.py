"""Reads a small file of any layout, such as a table of rates, into rows of text."""

import csv
import io
import re
import zipfile
from datetime import date
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineWorkbook

from .errors import InputError
from .text import decode

Rows = list[list[str]]

MOST_BYTES = 50_000_000
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_sheets(content: bytes, name: str) -> dict[str, Rows]:
    """A workbook's sheets by name. Delimited text and XTbML give one sheet, with an empty name."""
    if content.startswith(_WORKBOOKS):
        return _workbook(content, name)
    _check_size(len(content), name)
    text = decode(content, name)
    return {"": _xtbml(text, name) if text.lstrip().startswith("<") else _delimited(text, name)}


def _workbook(content: bytes, name: str) -> dict[str, Rows]:
    try:
        packed = zipfile.ZipFile(io.BytesIO(content)).infolist() if content.startswith(b"PK") else []
        _check_size(max(len(content), sum(part.file_size for part in packed)), name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {sheet: book.get_sheet_by_name(sheet).to_python(skip_empty_area=False) for sheet in book.sheet_names}
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"Cannot read {name} as a workbook: {error}. Save it again, with no password.") from None
    return {sheet: [[_as_text(value) for value in row] for row in rows] for sheet, rows in sheets.items()}


def _as_text(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return value.isoformat() if isinstance(value, date) else str(value).strip()


def _delimited(text: str, name: str) -> Rows:
    """The delimiter is the one that most lines have, with the comma last since numbers may hold it."""
    lines = [line for line in re.sub(r'"[^"]*"', "", text).split("\n") if line.strip()]
    delimiter = next((mark for mark in "\t;|" if 2 * sum(mark in line for line in lines) > len(lines)), ",")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != "\t", strict=True)
    try:
        return [[cell.strip() for cell in row] for row in reader]
    except csv.Error as error:
        raise InputError(f"{name}, line {reader.line_num}: {error}. Close each quoted field.") from None


def _xtbml(text: str, name: str) -> Rows:
    """Lays the tables out as the Society of Actuaries' CSV files do."""
    try:
        if "<!DOCTYPE" in text:
            raise ElementTree.ParseError("it declares a document type")
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"{name} is not XTbML: {error}. Download the table again.") from None
    if not (tables := root.findall("{*}Table")):
        raise InputError(f"{name} is XML, but has no XTbML table. Give a table from the Society of Actuaries.")
    rows = [["Content Type:", root.findtext(".//{*}ContentType", "").strip()]]
    for table in tables:
        values: dict[str, dict[str, str]] = {}
        for axis in table.iterfind("{*}Values/{*}Axis"):
            for cell in axis.iterfind(".//{*}Y"):
                row, column = (axis.attrib["t"], cell.get("t", "")) if "t" in axis.attrib else (cell.get("t", ""), "1")
                if column.strip() in values.setdefault(row.strip(), {}):
                    raise InputError(f"{name} has two values at {row} and {column}. Download the table again.")
                values[row.strip()][column.strip()] = (cell.text or "").strip()
        columns = list(dict.fromkeys(column for cells in values.values() for column in cells))
        rows += [
            ["Table #"],
            ["Scaling Factor:", table.findtext(".//{*}ScalingFactor", "0").strip()],
            ["->id:", *(axis.get("id", "") for axis in table.iterfind(".//{*}AxisDef"))],
            ["Row\\Column", *columns],
            *([row, *(cells.get(column, "") for column in columns)] for row, cells in values.items()),
        ]
    return rows


def _check_size(size: int, name: str) -> None:
    if size > MOST_BYTES:
        raise InputError(f"{name} holds more than {MOST_BYTES // 10**6} MB. Save just the table that the model needs.")

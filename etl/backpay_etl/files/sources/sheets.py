"""Reads a small file of any layout, such as a table of rates, into rows of text."""

from xml.etree import ElementTree

from ...errors import InputError
from ..dates import plain_dates
from . import delimited, frames, limits, workbook
from .text import decode

Rows = list[list[str]]

MOST_BYTES = 50_000_000


def read_sheets(content: bytes, name: str) -> dict[str, Rows]:
    """A workbook's sheets by name. Any other file gives one sheet, with an empty name."""
    sheets = _read(content, name)
    plain = plain_dates({cell for rows in sheets.values() for row in rows for cell in row})
    return {title: [[plain.get(cell, cell) for cell in row] for row in rows] for title, rows in sheets.items()}


def _read(content: bytes, name: str) -> dict[str, Rows]:
    limits.check(len(content), MOST_BYTES, "bytes", name, "Save just the table that the model needs")
    if content.startswith(workbook.SIGNATURES):
        return workbook.read_rows(content, name, MOST_BYTES)
    if content.startswith(frames.PARQUET):
        grid = frames.read_parquet(content, name)
        return {
            "": [list(grid.header), *map(list, zip(*(c.fill_null("").to_pylist() for c in grid.columns), strict=True))]
        }
    text = decode(content, name)
    return {"": _xtbml(text, name) if text.lstrip().startswith("<") else delimited.read_rows(text, name)}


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

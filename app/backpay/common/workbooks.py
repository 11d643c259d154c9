"""Writes tables and cells to Excel workbooks, in which text stays text."""

import io
import math
from datetime import date, datetime
from decimal import Decimal
from typing import IO, Any

import pyarrow as pa

from .errors import BackpayError

MOST_ROWS, _MOST_COLUMNS, _LONGEST_TEXT = 1_048_575, 16_384, 32_767  # The header takes a row.
_FIRST_DAY = (1900, 3)  # Excel has no earlier month right.
_MOST_EXACT = 10**15
_ROWS_PER_CHUNK = 20_000
_REMEDY = "Give --output a .parquet or .csv file."


def write_workbook(table: pa.Table, stream: IO[bytes]) -> None:
    """Writes a table as a workbook of one sheet. One that Excel cannot hold whole is refused."""
    import xlsxwriter

    for count, most, what in ((table.num_rows, MOST_ROWS, "rows"), (table.num_columns, _MOST_COLUMNS, "columns")):
        if count > most:
            raise BackpayError(f"The table has {count:,} {what}, and a sheet of Excel holds {most:,}. {_REMEDY}")
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"constant_memory": True, "use_zip64": True}) as book:
        sheet, heading = book.add_worksheet(), book.add_format({"bold": True, "bottom": 1})
        styles = [book.add_format({"num_format": _number_format(kind)}) for kind in table.schema.types]
        sheet.freeze_panes(1, 0)
        for place, name in enumerate(table.column_names):
            sheet.set_column(place, place, 20)
            sheet.write_string(0, place, name, heading)
        for start in range(0, table.num_rows, _ROWS_PER_CHUNK):
            columns = [column.to_pylist() for column in table.slice(start, _ROWS_PER_CHUNK).columns]
            for row, values in enumerate(zip(*columns, strict=True), 1 + start):
                for place, value in enumerate(values):
                    if not write_cell(sheet, row, place, value, styles[place]):
                        name = table.column_names[place]
                        raise BackpayError(f"A text in {name!r} has over {_LONGEST_TEXT:,} characters. {_REMEDY}")
    stream.write(content.getbuffer())


def write_cell(sheet: Any, row: int, column: int, value: object, style: Any) -> bool:
    """Writes a value by its type, and says whether the cell holds it whole.

    XlsxWriter's own `write` would make formulas and links of some texts. What Excel has no value for becomes text.
    """
    if isinstance(value, bool):
        sheet.write_boolean(row, column, value, style)
    elif abs(value) < _MOST_EXACT if isinstance(value, int) else _is_finite(value):
        sheet.write_number(row, column, value, style)
    elif isinstance(value, date) and (value.year, value.month) >= _FIRST_DAY:
        # Excel has no zones, and would round a day's last instant up to the next day.
        plain = value.replace(tzinfo=None, microsecond=0) if isinstance(value, datetime) else value
        sheet.write_datetime(row, column, plain, style)
    elif value is not None:
        sheet.write_string(row, column, text := str(value), style)
        return len(text) <= _LONGEST_TEXT
    return True


def _is_finite(value: object) -> bool:
    return isinstance(value, float | Decimal) and math.isfinite(value)


def _number_format(kind: pa.DataType) -> str:
    """How Excel is to show a column of a type."""
    if pa.types.is_timestamp(kind):
        return "yyyy-mm-dd hh:mm:ss"
    return "yyyy-mm-dd" if pa.types.is_date(kind) else "@" if pa.types.is_string(kind) else "General"

"""The report's tables as an Excel workbook, with a sheet for each."""

import io
from collections.abc import Sequence
from typing import IO, Any

import pyarrow as pa

from ..common.workbooks import write_cell
from .reported_run import ReportedRun
from .sections import ReportSection

_HEADER_ROW = 3


def write(run: ReportedRun, sections: Sequence[ReportSection], stream: IO[bytes]) -> None:
    """Writes the report as a workbook."""
    import xlsxwriter

    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        book.set_properties({"title": run.title, "created": run.record["closed_at"].replace(tzinfo=None)})
        for section in sections:
            _sheet(book, run, section)
    stream.write(content.getvalue())


def _sheet(book: Any, run: ReportedRun, section: ReportSection) -> None:
    """Adds the sheet of one section."""
    sheet, table = book.add_worksheet(section.title), pa.table({}) if section.table is None else section.table
    sheet.write_string(0, 0, f"{run.title}. {run.subtitle}", book.add_format({"bold": True}))
    sheet.write_string(1, 0, section.lead.replace("`", ""))
    money = "#,##0." + "0" * max(2, run.decimals)
    strong = {place % table.num_rows for place in section.strong}
    for place, (name, column) in enumerate(zip(table.column_names, table.columns, strict=True)):
        shape = {pa.float64(): money, pa.int64(): "#,##0", pa.date32(): "yyyy-mm-dd"}.get(column.type, "@")
        plain, bold = (book.add_format({"num_format": shape, "bold": is_bold}) for is_bold in (False, True))
        heading = book.add_format({"bold": True, "bottom": 1, "align": "left" if shape == "@" else "right"})
        sheet.write_string(_HEADER_ROW, place, name, heading)
        values = column.to_pylist()
        for row, value in enumerate(values):
            write_cell(sheet, _HEADER_ROW + 1 + row, place, value, bold if row in strong else plain)
        widest = max(len(f"{value:,.6f}" if isinstance(value, float) else str(value)) for value in (name, *values))
        sheet.set_column(place, place, min(widest + 3, 70))
    for row, note in enumerate(section.notes, _HEADER_ROW + table.num_rows + 2):
        sheet.write_string(row, 0, note)
    sheet.freeze_panes(_HEADER_ROW + 1, 0)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)

"""Gives the columns of a sheet their types."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches

import pyarrow as pa

from ..errors import InputError
from ..scratch import ScratchDatabase
from .dates import with_plain_dates
from .numbers import with_plain_numbers
from .problems import Problems
from .reader import InputTable
from .sources.grid import may_hold

_DATE = "Write it as 2024-12-31, with a year of four digits from 1800 on, and no time of day"
_INSTANT = "Write it as 2024-12-31, 2024-12-31 14:30:00 or 2024-12-31T14:30:00+01:00"

# For each `parse_` macro: what a good value is, and how to write one.
_KINDS = {
    "text": ("text", "Remove the NUL characters"),
    "date": ("a date", _DATE),
    "end_date": ("a date", f"{_DATE}, or leave an open end empty"),
    "instant": ("a date or a time", _INSTANT),
    "end_instant": ("a date or a time", f"{_INSTANT}, or leave it empty"),
    "money": ("an amount", "Write it as 1234.50, with no currency, or leave a missing amount empty"),
    "sex": ("a sex", "Write M or F, or map the file's codes, as in --sex 1=M"),
    "flag": ("true or false", "Write true or false"),
}
_TYPES = {"text": "VARCHAR", "sex": "VARCHAR", "money": "DECIMAL(28, 10)", "flag": "BOOLEAN"}
_TYPES |= {"date": "DATE", "end_date": "DATE", "instant": "TIMESTAMPTZ", "end_instant": "TIMESTAMPTZ"}


@dataclass(frozen=True)
class ExpectedColumn:
    """`needed`: the file must have the column. `filled`: each row must have a value in it."""

    name: str
    kind: str
    needed: bool = False
    filled: bool = False


def parse(
    scratch: ScratchDatabase,
    sheet: InputTable,
    columns: Sequence[ExpectedColumn],
    problems: Problems,
    numbers: Collection[str] | None = None,
) -> None:
    """Creates the view `parsed`: `line`, the given columns, and a map `extra` of the text in all others.

    Formulas read the other columns in `numbers`. If that is None, the others are left out.
    """
    _check_header(sheet, columns)
    for fault in sheet.faults():
        problems.add(*fault)
    problems.warnings += sheet.grid.warnings
    others = [name for name in sheet.columns if name not in {column.name for column in columns} and numbers is not None]
    amounts = [
        *(column.name for column in columns if column.kind == "money"),
        *(n for n in others if n in (numbers or ())),
    ]
    dates = [column.name for column in columns if column.kind.endswith(("date", "instant"))]
    plain = with_plain_dates(sheet, dates, problems) | with_plain_numbers(sheet, amounts, others, problems)
    sheet = replace(sheet, columns=sheet.columns | plain)
    cells = {column.name: _typed(scratch, sheet, column, problems) for column in columns}
    cells |= {f"other_{place}": sheet.columns[name] for place, name in enumerate(others)}
    scratch.register("sheet", pa.table({"line": sheet.lines, **cells}))
    entries = ", ".join(f"{{key: getvariable('others')[{n + 1}], value: other_{n}}}" for n in range(len(others)))
    extra = f"map_from_entries([e FOR e IN [{entries}] IF e.value IS NOT NULL])" if others else "as_map(NULL)"
    scratch.execute("SET VARIABLE others = $names::VARCHAR[]", names=others)
    typed = ", ".join(f"{column.name}::{_TYPES[column.kind]} AS {column.name}" for column in columns)
    scratch.execute(f"CREATE VIEW parsed AS SELECT line, {typed}, {extra} AS extra FROM sheet")
    problems.add(scratch.fetch("extra_with_nul"), "A field holds a NUL character", "Remove it.")
    problems.refuse_if_open()


def _check_header(sheet: InputTable, columns: Sequence[ExpectedColumn]) -> None:
    known = [column.name for column in columns]
    unknown = [name for name in sheet.columns if name not in known]
    if missing := [column.name for column in columns if column.needed and column.name not in sheet.columns]:
        raise InputError(
            f"{sheet.name} has no column {', '.join(missing)}; it has {', '.join(list(sheet.columns)[:20])}. "
            f"Say which column is meant, as in --column {missing[0]}=NAME, or give --constant {missing[0]}=VALUE."
        )
    # A misspelt optional column would be ignored, and its rows quietly given another meaning.
    absent = [name for name in known if name not in sheet.columns and name not in ("benefit", "premium", "end_entered")]
    for name in unknown:
        stem = name.removesuffix("_at").removesuffix("_on").removesuffix("_date")
        for meant in get_close_matches("valid_till" if stem == "valid_to" else stem, absent, 1, cutoff=0.85):
            raise InputError(
                f"{sheet.name} has a column {name!r} but none named {meant!r}. "
                f"If that is meant, give --column {meant}={name}; otherwise --ignore {name}."
            )


def _typed(scratch: ScratchDatabase, sheet: InputTable, column: ExpectedColumn, problems: Problems) -> pa.ChunkedArray:
    """A column's values, with null for those that cannot be read."""
    if (texts := sheet.columns.get(column.name)) is None:
        return pa.chunked_array([pa.nulls(len(sheet.lines), pa.string())])
    values = texts
    if column.kind != "text" or may_hold(texts, b"\0"):
        # Dates and codes repeat, and each is parsed once.
        coded = None if column.kind in ("text", "money") else texts.combine_chunks().dictionary_encode()
        scratch.register("cells", pa.table({"text": texts if coded is None else coded.dictionary}))
        shift = " + 1" * (column.kind == "end_date" and sheet.mapping.inclusive_ends)
        values = scratch.query(f"SELECT parse_{column.kind}(text){shift} FROM cells")[0]
        values = values if coded is None else values.take(coded.indices)
    if values.null_count:
        scratch.register("cells", pa.table({"line": sheet.lines, "text": texts}).filter(values.is_null()))
        shown, (meaning, remedy) = sheet.shown.get(column.name, column.name), _KINDS[column.kind]
        blank = "text IS NULL" if column.kind == "text" else "is_blank(text)"
        faulty = scratch.query(f"SELECT line, quoted(text) AS detail FROM cells WHERE NOT ({blank})")
        problems.add(faulty, f"`{shown}` is not {meaning}", f"{remedy}.")
        if column.filled:
            missing = scratch.query(f"SELECT line, 'no {shown}' AS detail FROM cells WHERE {blank}")
            problems.add(missing, f"`{shown}` is empty", "Fill it in.")
    return values

"""Gives the columns of an input table their types, and reports the values that do not have them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches

import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError
from ..scratch import TEXT, ScratchDatabase
from .dates import with_plain_dates
from .numbers import with_plain_numbers
from .problems import Problems
from .reader import InputTable
from .sources.text_table import MERGED, UNCALCULATED, may_hold

_DATE = "Write it as 2024-12-31, with a year of four digits from 1800 on, and no time of day"
_INSTANT = "Write it as 2024-12-31, 2024-12-31 14:30:00 or 2024-12-31T14:30:00+01:00"
# Optional columns whose names are too near those of others that files often have.
_NEVER_MISSPELT = ("benefit", "premium", "end_entered", "payment")

_ERROR = r"^#(N/A|(REF|VALUE|DIV/0|NUM|NULL|SPILL|CALC)!|NAME\?)$"

# For each `parse_` macro: what a good value is, and how to write one.
_KINDS = {
    "text": ("text", "Remove the NUL characters"),
    "date": ("a date", _DATE),
    "end_date": ("a date", f"{_DATE}, or leave an open end empty"),
    "instant": ("a date or a time", _INSTANT),
    "end_instant": ("a date or a time", f"{_INSTANT}, or leave it empty"),
    "money": ("an amount", "Write it as 1234.50, or leave a missing amount empty"),
    "sex": ("a sex", "Write M or F, or map the file's codes, as in --sex 1=M"),
    "flag": ("true or false", "Write true or false"),
}
_TYPES = {"text": "VARCHAR", "sex": "VARCHAR", "money": "DECIMAL(28, 10)", "flag": "BOOLEAN"}
_TYPES |= {"date": "DATE", "end_date": "DATE", "instant": "TIMESTAMPTZ", "end_instant": "TIMESTAMPTZ"}


@dataclass(frozen=True)
class ExpectedColumn:
    """A column that a kind of file may have. Its `kind` names the `parse_` macro of `macros.sql` that reads it.

    If it is `needed`, the file must have it. If it must be `filled`, each row must have a value in it.
    """

    name: str
    kind: str
    needed: bool = False
    filled: bool = False


def parse(
    scratch: ScratchDatabase,
    table: InputTable,
    columns: Sequence[ExpectedColumn],
    problems: Problems,
    numbers: Collection[str] | None = None,
) -> None:
    """Creates the view `parsed`, with `line`, the expected columns in their types, and a map `extra` of all others.

    `numbers` names the other columns that formulas read as numbers. If it is None, `extra` is left empty.
    """
    _check_header(table, columns)
    for fault in table.faults():
        problems.add(*fault)
    problems.warnings += table.warnings
    others = [name for name in table.columns if name not in {column.name for column in columns} and numbers is not None]
    amounts = [
        *(column.name for column in columns if column.kind == "money"),
        *(n for n in others if n in (numbers or ())),
    ]
    dates = [column.name for column in columns if column.kind.endswith(("date", "instant"))]
    ends = [column.name for column in columns if column.kind.startswith("end_")]
    read = [*(column.name for column in columns), *(name.removeprefix(TEXT) for name in numbers or ())]
    table = _without_marks(table, [c.name for c in columns if c.kind == "text"], read, others, problems)
    plain = with_plain_dates(table, dates, ends, problems) | with_plain_numbers(table, amounts, others, problems)
    table = replace(table, columns=table.columns | plain)
    cells = {column.name: _parsed_column(scratch, table, column, problems) for column in columns}
    cells |= {f"other_{place}": table.columns[name] for place, name in enumerate(others)}
    scratch.register("typed_columns", pa.table({"line": table.lines, **cells}))
    entries = ", ".join(f"{{key: getvariable('others')[{n + 1}], value: other_{n}}}" for n in range(len(others)))
    extra = f"map_from_entries([e FOR e IN [{entries}] IF e.value IS NOT NULL])" if others else "as_map(NULL)"
    scratch.execute("SET VARIABLE others = $names::VARCHAR[]", names=others)
    selection = ", ".join(f"{column.name}::{_TYPES[column.kind]} AS {column.name}" for column in columns)
    scratch.execute(f"CREATE VIEW parsed AS SELECT line, {selection}, {extra} AS extra FROM typed_columns")
    problems.add(scratch.fetch("extra_with_nul"), "A field holds a NUL character", "Remove it.")
    problems.refuse_if_open()


def _without_marks(
    table: InputTable, texts: Collection[str], read: Collection[str], others: Collection[str], problems: Problems
) -> InputTable:
    """Reports a workbook's cells that have no value, which in a column of `texts` or of `others` would pass for one.

    In a column that is not `read`, a cell that lies under a merged one is made empty.
    """
    emptied = {}
    for name, values in table.columns.items():
        if (name in read or name in others) and may_hold(values, b"#"):
            fault, remedy = f"`{name}` is a formula that was never calculated", "Open the workbook, and save it again."
            problems.add(table.rows(pc.equal(values, UNCALCULATED), values), fault, remedy)
            if name not in read:
                emptied[name] = pc.if_else(pc.equal(values, MERGED), None, values)
                continue
            fault, remedy = f"`{name}` is merged with the cell to its left", "Unmerge them, and give each its value."
            problems.add(table.rows(pc.equal(values, MERGED), values), fault, remedy)
            if name in texts or name in others:
                errors = table.rows(pc.match_substring_regex(values, _ERROR), values)
                problems.add(errors, f"`{name}` is a spreadsheet's error", "Correct the cell.")
    return replace(table, columns=table.columns | emptied)


def _check_header(table: InputTable, columns: Sequence[ExpectedColumn]) -> None:
    """Refuses a table that lacks a needed column, or has one that looks like a misspelling of an optional one."""
    known = [column.name for column in columns]
    unknown = [name for name in table.columns if name not in known]
    if missing := [column.name for column in columns if column.needed and column.name not in table.columns]:
        raise InputError(
            f"{table.name} has no column {', '.join(missing)}; it has {', '.join(list(table.columns)[:20])}. "
            f"Say which column is meant, as in --column {missing[0]}=NAME, or give --constant {missing[0]}=VALUE."
        )
    # A misspelt optional column would be ignored, and its rows quietly given another meaning.
    absent = [name for name in known if name not in table.columns and name not in _NEVER_MISSPELT]
    for name in unknown:
        stem = name.removesuffix("_at").removesuffix("_on").removesuffix("_date")
        if close := get_close_matches("valid_till" if stem == "valid_to" else stem, absent, 1, cutoff=0.85):
            meant = close[0]
            raise InputError(
                f"{table.name} has a column {name!r} but none named {meant!r}. "
                f"If that is meant, give --column {meant}={name}; otherwise --ignore {name}."
            )


def _parsed_column(
    scratch: ScratchDatabase, table: InputTable, column: ExpectedColumn, problems: Problems
) -> pa.ChunkedArray:
    """A column's values, with null for those that cannot be read."""
    if (texts := table.columns.get(column.name)) is None:
        return pa.chunked_array([pa.nulls(len(table.lines), pa.string())])
    values = texts
    if column.kind != "text" or may_hold(texts, b"\0"):
        # Dates and codes repeat, and each is parsed once.
        coded = None if column.kind in ("text", "money") else texts.combine_chunks().dictionary_encode()
        scratch.register("cells", pa.table({"text": texts if coded is None else coded.dictionary}))
        shift = " + 1" if column.kind == "end_date" and table.mapping.inclusive_ends else ""
        values = scratch.query(f"SELECT parse_{column.kind}(text){shift} FROM cells")[0]
        values = values if coded is None else values.take(coded.indices)
    if values.null_count:
        scratch.register("cells", pa.table({"line": table.lines, "text": texts}).filter(values.is_null()))
        shown, (meaning, remedy) = table.shown.get(column.name, column.name), _KINDS[column.kind]
        blank = "text IS NULL" if column.kind == "text" else "is_blank(text)"
        faulty = scratch.query(
            f"SELECT line, quoted(text) AS detail FROM cells WHERE NOT ({blank} OR text IN $marks)",
            marks=[UNCALCULATED, MERGED],
        )
        problems.add(faulty, f"`{shown}` is not {meaning}", f"{remedy}.")
        if column.filled:
            missing = scratch.query(f"SELECT line, 'no {shown}' AS detail FROM cells WHERE {blank}")
            problems.add(missing, f"`{shown}` is empty", "Fill it in.")
    return values

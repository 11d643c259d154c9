"""Rewrites a sheet's numbers with a decimal point. The decimal mark is settled for the whole file, or not at all."""

from collections.abc import Collection
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from .problems import Problems
from .reader import InputTable
from .sources.grid import may_hold

_MINUS = "\N{MINUS SIGN}"
_SPACERS = " '\N{RIGHT SINGLE QUOTATION MARK}\xa0\u202f\u2009"
_MARKS = {"point": (".", ","), "comma": (",", ".")}  # for decimals, and for thousands
_BLANK = r"(?i)^(null|na|n/a|\\n)$"


def _pattern(decimal: str, thousands: str) -> str:
    grouped = "|".join(rf"[1-9]\d{{0,2}}([{marks}]\d{{3}})+" for marks in (thousands, _SPACERS))
    return rf"^[-+{_MINUS}]?(({grouped}|\d+)([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d+)?$"


@dataclass(frozen=True)
class _Column:
    """`fits` says, for each decimal mark, which cells are numbers by it. Cells that were typed fit neither."""

    values: pa.ChunkedArray
    fits: dict[str, pa.ChunkedArray]

    @classmethod
    def of(cls, sheet: InputTable, name: str) -> "_Column":
        values = sheet.columns[name]
        text = pc.if_else(sheet.typed[name], None, values) if name in sheet.typed else values
        return cls(values, {mark: pc.match_substring_regex(text, _pattern(*_MARKS[mark])) for mark in _MARKS})

    @property
    def is_numeric(self) -> bool:
        readable = pc.or_(pc.or_(*self.fits.values()), pc.match_substring_regex(self.values, _BLANK))
        return bool(pc.all(readable).as_py())

    def only(self, mark: str) -> pa.ChunkedArray:
        other = next(other for other in _MARKS if other != mark)
        return pc.and_not(self.fits[mark], self.fits[other])

    def either(self, marks: str) -> pa.ChunkedArray:
        return pc.and_(pc.and_(*self.fits.values()), pc.match_substring_regex(self.values, f"[{marks}]"))


def with_plain_numbers(
    sheet: InputTable, amounts: Collection[str], others: Collection[str], problems: Problems
) -> dict[str, pa.ChunkedArray]:
    """Those columns that had to be rewritten: of the `amounts`, and of the `others` that hold only numbers.

    A later model may read one of the others, and must not then find 1.200 where twelve hundred was meant.
    """
    if sheet.grid.has_decimal_point and sheet.mapping.decimal != "comma":
        marks, columns = f",{_MINUS}{_SPACERS}", (sheet.columns[n] for n in (*amounts, *others) if n in sheet.columns)
        if not any(may_hold(c, marks.encode()) and _any(pc.match_substring_regex(c, f"[{marks}]")) for c in columns):
            return {}
    read = {name: _Column.of(sheet, name) for name in amounts if name in sheet.columns}
    further = {name: column for name in others if name not in read and (column := _Column.of(sheet, name)).is_numeric}
    mark = sheet.mapping.decimal or _settled_mark(sheet, list(read.values()), list(further.values()), problems)
    decimal, thousands = _MARKS[mark]
    rewritten = {}
    for name, column in (read | further).items():
        if name in read:
            remedy = f"Write all numbers with a decimal {mark}, or give --decimal if that is not the file's mark."
            misfits = sheet.rows(column.only("comma" if mark == "point" else "point"), column.values)
            problems.add(misfits, f"`{name}` does not have the file's decimal {mark}", remedy)
        if name in read or not _any(column.only("comma" if mark == "point" else "point")):
            plain = pc.replace_substring_regex(column.values, f"[{thousands}{_SPACERS}]", "")
            plain = pc.replace_substring(pc.replace_substring(plain, decimal, "."), _MINUS, "-")
            rewritten[name] = pc.if_else(column.fits[mark].fill_null(False), plain, column.values)
    return rewritten


def _settled_mark(sheet: InputTable, amounts: list[_Column], further: list[_Column], problems: Problems) -> str:
    """The amounts decide if they can. If they disagree, the odd ones out are faults."""
    for columns in (amounts, further):
        shown = {mark: sum(pc.sum(column.only(mark)).as_py() or 0 for column in columns) for mark in _MARKS}
        if any(shown.values()) and (columns is amounts or not all(shown.values())):
            if all(shown.values()):
                _leave_open(sheet, amounts, ".,", problems)
            return max(shown, key=lambda mark: shown[mark])
    _leave_open(sheet, amounts + further, "," if sheet.grid.has_decimal_point else ".,", problems)
    return "point"


def _leave_open(sheet: InputTable, columns: list[_Column], marks: str, problems: Problems) -> None:
    if columns:
        problems.leave_open(
            pa.concat_tables(sheet.rows(column.either(marks), column.values) for column in columns),
            "The file does not show whether the mark is for thousands or decimals",
            "Give --decimal point if 1,200 is twelve hundred, or --decimal comma if 1.200 is.",
        )


def _any(found: pa.ChunkedArray) -> bool:
    return bool(pc.any(found).as_py())

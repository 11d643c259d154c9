"""Finds the sub-tables in a file from the Society of Actuaries, and what its publishers meant by their layouts."""

import re
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise

from ..errors import ModelError
from .section import TomlSection
from .sheets import Sheet, SheetCell, word
from .subtables import AXES, OTHER_AXES, STEPS, SubTable, axis_name

_MORTALITY = ("mortality", "cso", "cet", "life table")
_PROBABILITIES = (*_MORTALITY, "incidence", "termination", "recovery", "remarriage", "ad&d", "adb")
_AXES = AXES | OTHER_AXES | {"duation": "duration"}  # as some files spell it
_QUARTER = 3  # months
_ABRIDGED_AGES = [0, 1, 5, 10]


@dataclass(frozen=True)
class _FirstYear:
    """The label of duration that a table with one year of selection leaves out."""

    text: str = "1"
    plain: str | None = "1"
    number: float | None = 1.0
    day: date | None = None
    number_doubt: str | None = None
    day_doubt: str | None = None
    day_key: str = ""


def is_from_soa(sheet: Sheet) -> bool:
    return bool(_starts(sheet))


def soa_subtables(section: TomlSection, sheet: Sheet) -> list[SubTable]:
    """The sub-tables that the key `parts` lists, or else all of them."""
    starts = _starts(sheet)
    content = "".join(_field(sheet, 0, starts[0], "content type:")[:1])
    if content and "values" not in section and not any(kind in content.lower() for kind in _PROBABILITIES):
        raise section.error(
            "values", f"is missing, and {sheet.name} holds {content!r}, which may not be probabilities. "
            'Give values = "probability" or "number".'
        )  # fmt: skip
    parts = section.content.get("parts", list(range(1, len(starts) + 1)))
    if not (isinstance(parts, list) and parts and all(type(n) is int and 1 <= n <= len(starts) for n in parts)):
        raise section.error("parts", f"must list sub-tables by number, from 1 to {len(starts)}, as in parts = [1].")
    extents = list(pairwise([*starts, len(sheet.rows)]))
    # A part may mean what it does because of one that is not chosen.
    wanted = range(1, len(starts) + 1) if sheet.content.reading > 1 and len(starts) <= 6 else parts
    read = {part: _subtable(section, sheet, part, *extents[part - 1], part in parts) for part in wanted}
    found = [subtable for subtable in read.values() if subtable]
    if sheet.content.reading > 1:
        is_mortality = any(kind in content.lower() for kind in _MORTALITY)
        found = [replace(_as_described(subtable), is_mortality=is_mortality) for subtable in found]
        found = _abridged(_quarterly(_british(found, len(parts) > 1)))
    return [subtable for part in parts for subtable in found if subtable.part == part]


def _starts(sheet: Sheet) -> list[int]:
    return [number for number, row in enumerate(sheet.rows) if row and word(row[0]) == "table #"]


def _subtable(section: TomlSection, sheet: Sheet, part: int, start: int, stop: int, is_chosen: bool) -> SubTable | None:
    """The sub-table in the rows from `start` to `stop`. One that is not chosen need not be readable."""
    try:
        return _read(section, sheet, part, start, stop)
    except ModelError:
        if is_chosen:
            raise
        return None


def _read(section: TomlSection, sheet: Sheet, part: int, start: int, stop: int) -> SubTable:
    name = f"{sheet.name}, sub-table {part}"
    ids = _field(sheet, start, stop, ">id:")
    header = next((row for row in range(start, stop) if "Row\\Column" in sheet.rows[row][:1]), stop)
    rows = [row for row in range(header + 1, stop) if any(sheet.rows[row])]
    if not rows or len(ids) not in (1, 2) or any(word(axis) not in _AXES for axis in ids):
        raise ModelError(
            f"{name} is by {' and '.join(ids) or 'nothing'}. Use a table of rates by age, duration or year."
        )
    if set(_field(sheet, start, stop, "scaling factor:")) - {"0"} and "scale" not in section:
        raise section.error(
            "scale", f"is missing, and {name} has a scaling factor. Give the multiplier, such as 0.001."
        )
    headings = enumerate(sheet.rows[header][: 2 if len(ids) == 1 else None])
    columns, entries = {column: sheet.cell(header, column) for column, text in headings if column and text}, []
    for row in rows:
        first = sheet.cell(row, 0)
        for column, heading in columns.items():
            labels = [first, heading][: len(ids)]
            place = ", ".join([name, *(f"{axis} {label.text}" for axis, label in zip(ids, labels, strict=True))])
            contents = (*(label.content for label in labels), sheet.content.cell(row, column))
            entries.append(tuple(SheetCell(content, place, sheet.file) for content in contents))
    if not entries:
        raise ModelError(f"{name} has no values. Download the table again.")
    axes = tuple(axis_name(word(axis).replace("duation", "duration"), entries[0][n]) for n, axis in enumerate(ids))
    return SubTable(axes, entries, part=part, description="".join(_field(sheet, start, stop, "table description:")[:1]))


def _field(sheet: Sheet, start: int, stop: int, ending: str) -> list[str]:
    """The values in the first row of a range whose first cell has some `ending`, such as "Scaling Factor:"."""
    rows = (row for row in sheet.rows[start:stop] if row and word(row[0]).endswith(ending))
    return [text for text in next(rows, [])[1:] if text]


def _as_described(subtable: SubTable) -> SubTable:
    """A sub-table whose axes are put right where its labels or its description contradict their names."""
    if subtable.axes == ("year", "age") and axis_name("year", subtable.entries[0][1]) == "calendar":
        return replace(subtable, axes=("age", "calendar"))
    if subtable.axes == ("duration",) and "minimum attained age" in subtable.description.lower():
        return replace(subtable, axes=("age",))
    if subtable.axes[0] in STEPS and (
        match := re.search(r"(day|week|month|year)s (\d+)-\d+$", subtable.description.lower())
    ):
        return (
            replace(subtable, axes=(match[1], *subtable.axes[1:]))
            if int(match[2]) in subtable.labels(0)[:1]
            else subtable
        )
    return subtable


def _british(subtables: list[SubTable], is_whole: bool) -> list[SubTable]:
    """Select and ultimate rates in the two layouts of the British tables. Any others stay as they are."""
    if len(subtables) != 2:
        return subtables
    select, ultimate = subtables
    if select.axes == ultimate.axes == ("age", "duration") and len(ultimate.labels(1)) == 1:
        # The ultimate rates are declared with one duration, and the select rows are used both ways.
        by_age = replace(ultimate, axes=("age",), entries=[(age, value) for age, _, value in ultimate.entries])
        return [replace(select, has_open_rows=len(select.labels(1)) > 1), by_age]
    is_pair = "select age" in select.description.lower() and "ultimate age" in ultimate.description.lower()
    if (
        is_whole
        and is_pair
        and select.axes == ultimate.axes == ("age",)
        and ultimate.labels(0)[0] == select.labels(0)[0] + 1
    ):
        entries = [(age, replace(age, content=_FirstYear()), value) for age, value in select.entries]
        return [replace(select, axes=("age", "duration"), entries=entries), ultimate]
    return [replace(select, has_open_rows="q[x-t]" in select.description and len(select.axes) == 2), ultimate]


def _quarterly(subtables: list[SubTable]) -> list[SubTable]:
    """Sub-tables whose months go in threes, each the start of a quarter. Any others stay as they are."""
    months = [month for subtable in subtables if subtable.axes[0] == "month" for month in subtable.labels(0)]
    if (
        len(months) < 2
        or months[0] % _QUARTER
        or {later - earlier for earlier, later in pairwise(months)} != {_QUARTER}
    ):
        return subtables
    return [replace(subtable, stride=_QUARTER) if subtable.axes[0] == "month" else subtable for subtable in subtables]


def _abridged(subtables: list[SubTable]) -> list[SubTable]:
    """The sub-tables of an abridged life table, marked as such. Any others stay as they are."""
    ages = [age for subtable in subtables if subtable.axes == ("age",) for age in subtable.labels(0)]
    is_abridged = ages[: len(_ABRIDGED_AGES)] == _ABRIDGED_AGES and subtables[0].is_mortality
    return [replace(subtable, is_abridged=is_abridged) for subtable in subtables]

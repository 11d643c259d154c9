"""The labelled values of a rate table, and how they are found in a sheet with a plain layout."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from ..model.clock import DAYS_PER_YEAR
from .section import TomlSection
from .sheets import Sheet, SheetCell, value_column, word

STEPS = {"day": 1 / DAYS_PER_YEAR, "week": 1 / 52, "month": 1 / 12, "quarter": 1 / 4, "year": 1.0}
ULTIMATE = "ultimate"
AT_ENTRY, ATTAINED = "age at entry", "attained age"
AFTER_THE_ROW = "after the row"
ULTIMATE_AGES = ("at the row's age", AFTER_THE_ROW)

AXES = {"age": "age", "x": "age", "calendar year": "year"} | {
    name: name for name in ("duration", "week", "month", "year")
}
# A column with one of these names may hold values, so it is an axis only if the rows cannot be told apart without it.
OTHER_AXES = dict.fromkeys((ATTAINED, AT_ENTRY, "entry age", "issue age", "select age", "age at onset", "ages"), "age")
OTHER_AXES |= {"day": "day", "quarter": "quarter", "policy year": "year"} | {f"{step}s": step for step in STEPS}
HEADER_NAMES = (*AXES, *OTHER_AXES, "row\\column")  # A table's header has one of these.
_DURATION = re.compile(rf"(?:({'|'.join(STEPS)})s? ?)?(\d{{1,4}})(?:\.0*)?")
_FIRST_CALENDAR_YEAR = 1800


@dataclass(frozen=True)
class SubTable:
    """A part of a rate table with one set of axes, such as its select rates or its ultimate rates.

    axes: each is "age", "calendar", a step of duration such as "month", or "duration" if the step is not named
    entries: for each value, a cell that labels it on each axis, and then its own cell
    first_duration: in a table with classes, the least label of duration in any of them
    age_shift: the years to add to each label of age, for ultimate rates that are printed beside the age at selection.
        It is None if no key has said
    is_by_attained_age: whether the ages of a select table are those reached, and not those at entry
    has_open_rows: whether files of this layout are used both ways, so that a key must say which
    stride: the length of steps of several months, whose labels are their starts
    is_abridged: whether each probability is for all the years up to the next age
    part, description, is_mortality: what a file from the Society of Actuaries says of it
    """

    axes: tuple[str, ...]
    entries: Sequence[tuple[SheetCell, ...]]
    first_duration: int | None = None
    age_shift: int | None = None
    is_by_attained_age: bool = False
    has_open_rows: bool = False
    stride: int | None = None
    is_abridged: bool = False
    part: int = 0
    description: str = ""
    is_mortality: bool = False

    def labels(self, place: int) -> list[float]:
        """The distinct labels of one axis that are numbers, in order."""
        return sorted({label for entry in self.entries if (label := entry[place].content.number) is not None})

    def __str__(self) -> str:
        spans = (f"{axis} {self.entries[0][n].text} to {self.entries[-1][n].text}" for n, axis in enumerate(self.axes))
        return " by ".join(spans)


def read_subtables(section: TomlSection, sheet: Sheet) -> list[SubTable]:
    """The sub-tables of a sheet with a plain layout and no classes."""
    # The usual names come first, for a title may hold one of the others.
    is_usual = any(AXES.keys() & map(word, row) and sum(map(bool, row)) > 1 for row in sheet.rows)
    has_other = any(OTHER_AXES.keys() & map(word, row) for row in sheet.rows)
    header, columns = sheet.header(OTHER_AXES if has_other and not is_usual else AXES)
    return plain_subtables(section, sheet, header, columns, sheet.body(header, columns.values()))


def duration_label(cell: SheetCell) -> tuple[str | None, int]:
    """The step that a label of duration names, if any, and its number: ("month", 4) or (None, 4)."""
    if cell.content.number is not None or cell.content.number_doubt:
        if (number := cell.number()).is_integer() and 0 <= number < 10_000:
            return None, int(number)
    elif (match := _DURATION.fullmatch(word(cell.text).replace(",", "."))) and not cell.text.startswith("-"):
        return match[1], int(match[2])
    raise cell.error(f"{cell.text!r} is not a duration. Write a whole number, or a step such as 'month 4'.")


def plain_subtables(
    section: TomlSection, sheet: Sheet, header: int, columns: Mapping[str, int], rows: list[int]
) -> list[SubTable]:
    """The sub-tables in some rows and columns of a plain layout.

    The layout is long, with a column for each axis and one of values, or wide, with a column for each duration.
    """
    axes = {name: place for name, place in columns.items() if name in AXES}
    for name in OTHER_AXES:
        is_needed = len({tuple(sheet.cell(row, place).text for place in axes.values()) for row in rows}) < len(rows)
        is_needed |= not axes and "by" not in section
        if name in columns and is_needed and name != word(str(section.content.get("column"))):
            axes[name] = columns[name]
    others = {name: place for name, place in columns.items() if name not in axes}
    names = [axis_name(name, sheet.cell(rows[0], place)) for name, place in axes.items()]
    is_attained = ATTAINED in axes
    is_wide = names == ["age"] and "column" not in section and len(others) > 1
    if not (is_wide and all(_DURATION.fullmatch(name) or name == ULTIMATE for name in others)):
        chosen = [*axes.values(), value_column(section, sheet, others, rows)]
        return _with_ultimate(
            tuple(names), [tuple(sheet.cell(row, column) for column in chosen) for row in rows], is_attained
        )

    [ages], steps = axes.values(), [place for name, place in others.items() if name != ULTIMATE]
    entries = [(sheet.cell(row, ages), sheet.cell(header, c), sheet.cell(row, c)) for row in rows for c in steps]
    subtables = [SubTable(("age", axis_name("duration", entries[0][1])), entries)]
    subtables[0] = replace(subtables[0], is_by_attained_age=is_attained and "calendar" not in subtables[0].axes)
    if ULTIMATE in others:
        # Printed tables put the ultimate rate either beside its own age, or where the row runs into it.
        is_attained = section.content.get("rows", ATTAINED if is_attained else None) == ATTAINED
        placing = section.choice("ultimate", ULTIMATE_AGES, ULTIMATE_AGES[0] if is_attained else None)
        later = len(steps) * (placing == AFTER_THE_ROW)
        ultimate = [(sheet.cell(row, ages), sheet.cell(row, others[ULTIMATE])) for row in rows]
        subtables.append(SubTable(("age",), ultimate, age_shift=later))
    return subtables


def _with_ultimate(axes: tuple[str, ...], entries: list[tuple[SheetCell, ...]], is_attained: bool) -> list[SubTable]:
    """The entries of a long layout as sub-tables. Those with the duration `ultimate` form one by attained age."""
    if len(axes) != 2 or "age" not in axes:
        return [SubTable(axes, entries)]
    age = axes.index("age")
    ultimate = [(entry[age], entry[2]) for entry in entries if word(entry[1 - age].text) == ULTIMATE]
    select = [entry for entry in entries if word(entry[1 - age].text) != ULTIMATE]
    subtables = (
        SubTable(axes, select, is_by_attained_age=is_attained and "calendar" not in axes),
        SubTable(("age",), ultimate),
    )
    return [subtable for subtable in subtables if subtable.entries]


def axis_name(name: str, first_label: SheetCell) -> str:
    """The axis that a header names. `year` and `duration` are the calendar's if they start at a year such as 2020."""
    if name in ("year", "years", "duration") and (first_label.content.number or 0) >= _FIRST_CALENDAR_YEAR:
        return "calendar"
    return "calendar" if name == "calendar year" else (AXES | OTHER_AXES)[name]

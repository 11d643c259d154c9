"""Finds the labelled values of a rate table in a sheet: in a plain layout, or that of the Society of Actuaries."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from ..errors import ModelError
from .section import TomlSection
from .sheets import Sheet, SheetCell, value_column, word

STEPS = {"week": 1 / 52, "month": 1 / 12, "year": 1.0}
ULTIMATE = "ultimate"

_AXES = {"age": "age", "x": "age", "calendar year": "year", "duration": "duration"} | {step: step for step in STEPS}
HEADER_NAMES = (*_AXES, "row\\column")  # A table's header has one of these.
_DURATION = re.compile(r"(?:(week|month|year)s? ?)?(\d{1,4})(?:\.0*)?")
_FIRST_CALENDAR_YEAR = 1800
_SOA_PROBABILITIES = (
    "mortality",
    "cso",
    "cet",
    "incidence",
    "termination",
    "recovery",
    "life table",
    "remarriage",
    "ad&d",
    "adb",
)


@dataclass(frozen=True)
class SubTable:
    """A part of a rate table with one set of axes, such as its select rates or its ultimate rates.

    axes: each is "age", "calendar", a step of duration such as "month", or "duration" if the step is not named
    entries: for each value, a cell that labels it on each axis, and then its own cell
    first_duration: in a table with classes, the least label of duration in any of them
    age_shift: the years to add to each label of age, for ultimate rates that are printed beside the age at selection
    """

    axes: tuple[str, ...]
    entries: Sequence[tuple[SheetCell, ...]]
    first_duration: int | None = None
    age_shift: int = 0

    def __str__(self) -> str:
        spans = (f"{axis} {self.entries[0][n].text} to {self.entries[-1][n].text}" for n, axis in enumerate(self.axes))
        return " by ".join(spans)


def read_subtables(section: TomlSection, sheet: Sheet) -> list[SubTable]:
    """The sub-tables of a sheet. Of a file from the Society of Actuaries, they are those that the key `parts` lists."""
    starts = [number for number, row in enumerate(sheet.rows) if row and word(row[0]) == "table #"]
    if not starts:
        header, columns = sheet.header(_AXES)
        return plain_subtables(section, sheet, header, columns, sheet.body(header, columns.values()))
    content = _field(sheet, 0, starts[0], "content type:")[:1]
    if content and "values" not in section and not any(kind in content[0].lower() for kind in _SOA_PROBABILITIES):
        raise section.error(
            "values", f"is missing, and {sheet.name} holds {content[0]!r}, which may not be probabilities. "
            'Give values = "probability" or "number".'
        )  # fmt: skip
    parts = section.content.get("parts", list(range(1, len(starts) + 1)))
    if not (isinstance(parts, list) and parts and all(type(n) is int and 1 <= n <= len(starts) for n in parts)):
        raise section.error("parts", f"must list sub-tables by number, from 1 to {len(starts)}, as in parts = [1].")
    extents = list(pairwise([*starts, len(sheet.rows)]))
    return [_soa(section, sheet, part, *extents[part - 1]) for part in parts]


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
    axes = {name: place for name, place in columns.items() if name in _AXES}
    others = {name: place for name, place in columns.items() if name not in _AXES}
    names = [_axis(name, sheet.cell(rows[0], place)) for name, place in axes.items()]
    is_wide = names == ["age"] and "column" not in section and len(others) > 1
    if not (is_wide and all(_DURATION.fullmatch(name) or name == ULTIMATE for name in others)):
        chosen = [*axes.values(), value_column(section, sheet, others, rows)]
        return _with_ultimate(tuple(names), [tuple(sheet.cell(row, column) for column in chosen) for row in rows])

    [ages], steps = axes.values(), [place for name, place in others.items() if name != ULTIMATE]
    entries = [(sheet.cell(row, ages), sheet.cell(header, c), sheet.cell(row, c)) for row in rows for c in steps]
    subtables = [SubTable(("age", _axis("duration", entries[0][1])), entries)]
    if ULTIMATE in others:
        # Printed tables put the ultimate rate either beside its own age, or where the row runs into it.
        later = len(steps) * (section.choice("ultimate", ("at the row's age", "after the row")) == "after the row")
        ultimate = [(sheet.cell(row, ages), sheet.cell(row, others[ULTIMATE])) for row in rows]
        subtables.append(SubTable(("age",), ultimate, age_shift=later))
    return subtables


def _with_ultimate(axes: tuple[str, ...], entries: list[tuple[SheetCell, ...]]) -> list[SubTable]:
    """The entries of a long layout as sub-tables. Those with the duration `ultimate` form one by attained age."""
    if len(axes) != 2 or "age" not in axes:
        return [SubTable(axes, entries)]
    age = axes.index("age")
    ultimate = [(entry[age], entry[2]) for entry in entries if word(entry[1 - age].text) == ULTIMATE]
    select = [entry for entry in entries if word(entry[1 - age].text) != ULTIMATE]
    return [subtable for subtable in (SubTable(axes, select), SubTable(("age",), ultimate)) if subtable.entries]


def _soa(section: TomlSection, sheet: Sheet, part: int, start: int, stop: int) -> SubTable:
    """The sub-table in the rows from `start` to `stop` of a file from the Society of Actuaries."""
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
    entries = []
    for row in rows:
        for column, heading in enumerate(sheet.rows[header][: 2 if len(ids) == 1 else None]):
            if column and heading:
                labels = [sheet.cell(row, 0), sheet.cell(header, column)][: len(ids)]
                place = ", ".join([name, *(f"{axis} {label.text}" for axis, label in zip(ids, labels, strict=True))])
                entries.append(tuple(replace(cell, place=place) for cell in (*labels, sheet.cell(row, column))))
    if not entries:
        raise ModelError(f"{name} has no values. Download the table again.")
    return SubTable(tuple(_axis(word(axis), entries[0][place]) for place, axis in enumerate(ids)), entries)


def _axis(name: str, first_label: SheetCell) -> str:
    """The axis that a header names. `year` and `duration` are the calendar's if they start at a year such as 2020."""
    if name in ("year", "duration") and (first_label.content.number or 0) >= _FIRST_CALENDAR_YEAR:
        return "calendar"
    return "calendar" if name == "calendar year" else _AXES[name]


def _field(sheet: Sheet, start: int, stop: int, ending: str) -> list[str]:
    """The values in the first row of a range whose first cell has some `ending`, such as "Scaling Factor:"."""
    rows = (row for row in sheet.rows[start:stop] if row and word(row[0]).endswith(ending))
    return [text for text in next(rows, [])[1:] if text]

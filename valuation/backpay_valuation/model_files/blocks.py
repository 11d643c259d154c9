"""Finds the labelled values of a table in a sheet: in a plain layout, or in that of the Society of Actuaries."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from ..errors import ModelError
from .cells import Cell, Sheet, numbers, value_column, word
from .section import TomlSection

STEPS = {"week": 1 / 52, "month": 1 / 12, "year": 1.0}
ULTIMATE = "ultimate"

_AXES = {"age": "age", "x": "age", "calendar year": "year", "duration": "duration"} | {step: step for step in STEPS}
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
class Block:
    """One sub-table. Each entry is a label for every axis, and then the value.

    An axis is `age`, `calendar`, or a step of duration, which may be unnamed (`duration`).
    """

    axes: tuple[str, ...]
    entries: Sequence[tuple[Cell, ...]]
    first_duration: int | None = None  # of all the classes of a table that has some

    def __str__(self) -> str:
        spans = (f"{axis} {self.entries[0][n].text} to {self.entries[-1][n].text}" for n, axis in enumerate(self.axes))
        return " by ".join(spans)


def read_blocks(section: TomlSection, sheet: Sheet) -> list[Block]:
    starts = [number for number, row in enumerate(sheet.rows) if row and word(row[0]) == "table #"]
    if not starts:
        header, columns = sheet.header(_AXES)
        return plain_blocks(section, sheet, header, columns, sheet.body(header, columns.values()))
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


def duration_label(cell: Cell) -> tuple[str | None, int]:
    """The step that a label names, if any, and its number."""
    if not (match := _DURATION.fullmatch(word(cell.text).replace(",", "."))) or cell.text.startswith("-"):
        raise cell.error(f"{cell.text!r} is not a duration. Write a whole number, or a step such as 'month 4'.")
    return match[1], int(match[2])


def plain_blocks(
    section: TomlSection, sheet: Sheet, header: int, columns: Mapping[str, int], rows: list[int]
) -> list[Block]:
    """The sub-tables in some rows and columns of a plain layout."""
    axes = {name: place for name, place in columns.items() if name in _AXES}
    others = {name: place for name, place in columns.items() if name not in _AXES}
    names = [_axis(name, sheet.cell(rows[0], place)) for name, place in axes.items()]
    is_wide = names == ["age"] and "column" not in section and len(others) > 1
    if not (is_wide and all(_DURATION.fullmatch(name) or name == ULTIMATE for name in others)):
        chosen = [*axes.values(), value_column(section, sheet, others, rows)]
        return _with_ultimate(tuple(names), [tuple(sheet.cell(row, column) for column in chosen) for row in rows])

    [ages], steps = axes.values(), [place for name, place in others.items() if name != ULTIMATE]
    entries = [(sheet.cell(row, ages), sheet.cell(header, c), sheet.cell(row, c)) for row in rows for c in steps]
    blocks = [Block(("age", _axis("duration", entries[0][1])), entries)]
    if ULTIMATE in others:
        # Printed tables put the ultimate rate either beside its own age, or where the row runs into it.
        later = len(steps) * (section.choice("ultimate", ("at the row's age", "after the row")) == "after the row")
        cells = [sheet.cell(row, ages) for row in rows]
        attained = (Cell(f"{age + later:g}", cell.place) for age, cell in zip(numbers(cells), cells, strict=True))
        blocks.append(
            Block(("age",), [(a, sheet.cell(r, others[ULTIMATE])) for a, r in zip(attained, rows, strict=True)])
        )
    return blocks


def _with_ultimate(axes: tuple[str, ...], entries: list[tuple[Cell, ...]]) -> list[Block]:
    """Rows with the duration `ultimate` are by attained age."""
    if len(axes) != 2 or "age" not in axes:
        return [Block(axes, entries)]
    age = axes.index("age")
    ultimate = [(entry[age], entry[2]) for entry in entries if word(entry[1 - age].text) == ULTIMATE]
    select = [entry for entry in entries if word(entry[1 - age].text) != ULTIMATE]
    return [block for block in (Block(axes, select), Block(("age",), ultimate)) if block.entries]


def _soa(section: TomlSection, sheet: Sheet, part: int, start: int, stop: int) -> Block:
    name = f"{sheet.name}, sub-table {part}"
    ids = _field(sheet, start, stop, ">id:")
    header = next((row for row in range(start, stop) if sheet.rows[row][:1] == ["Row\\Column"]), stop)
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
                labels = [sheet.rows[row][0], heading][: len(ids)]
                place = ", ".join([name, *(f"{axis} {label}" for axis, label in zip(ids, labels, strict=True))])
                entries.append(tuple(Cell(text, place) for text in (*labels, sheet.cell(row, column).text)))
    if not entries:
        raise ModelError(f"{name} has no values. Download the table again.")
    return Block(tuple(_axis(word(axis), entries[0][place]) for place, axis in enumerate(ids)), entries)


def _axis(name: str, first_label: Cell) -> str:
    if (
        name in ("year", "duration")
        and first_label.text[:4].isdecimal()
        and int(first_label.text[:4]) >= _FIRST_CALENDAR_YEAR
    ):
        return "calendar"
    return "calendar" if name == "calendar year" else _AXES[name]


def _field(sheet: Sheet, start: int, stop: int, ending: str) -> list[str]:
    rows = (row for row in sheet.rows[start:stop] if row and word(row[0]).endswith(ending))
    return [text for text in next(rows, [])[1:] if text]

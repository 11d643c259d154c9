"""Divides the rows of a rate table into classes, by the policy columns that its key `by` lists."""

import re
from dataclasses import replace

from ..errors import suggestion
from ..model.classes import Classes, code
from ..model.product import BUILT_IN_NAMES
from .section import TomlSection
from .sheets import Sheet, SheetCell, word
from .subtables import SubTable, duration_label, plain_subtables


def read_classes(section: TomlSection, sheet: Sheet) -> tuple[Classes, list[list[SubTable]]]:
    """The classes in the order of the file, and the sub-tables of each."""
    names = [word(name).replace(" ", "_") for name in section.names("by")]
    if not names or len(set(names)) < len(names) or not all(re.fullmatch(r"\w+", name) for name in names):
        raise section.error("by", 'must list columns of the policies, each once, as in by = ["occupation", "sex"].')
    for name in names:
        if name in BUILT_IN_NAMES:
            remedy = 'Use "sex"' if name in ("male", "female") else f"Leave it out, and read the table as table({name})"
            raise section.error("by", f"{name!r} is a built-in name, not a column of the policies. {remedy}.")
    header, columns = _header(section, sheet, names)
    rows = sheet.body(header, columns.values())
    places = [columns.pop(word(name)) for name in names]

    labels = dict(zip(rows, zip(*(_labels(sheet, rows, place) for place in places), strict=True), strict=True))
    members: dict[tuple[float, ...], list[int]] = {}
    for row in rows:
        members.setdefault(tuple(map(code, names, labels[row])), []).append(row)
    texts = tuple(labels[own[0]] for own in members.values())
    subtables = [plain_subtables(section, sheet, header, columns, own) for own in members.values()]
    # Whether durations count from 0 is the whole file's choice, though a class may start later.
    first = min((number for own in subtables for subtable in own for number in _durations(subtable)), default=None)
    subtables = [[replace(subtable, first_duration=first) for subtable in own] for own in subtables]
    return Classes(f"{section.source}: {section.path}", tuple(names), texts), subtables


def single_value(subtable: SubTable) -> SheetCell:
    """The value of a class, in a table that has no axis."""
    first, *others = (cell for [cell] in subtable.entries)
    if others:
        raise others[0].error(f"repeats the class of {first.place}. Keep one of the two, or add a column to `by`.")
    return first


def _labels(sheet: Sheet, rows: list[int], column: int) -> list[str]:
    """The class of each row in one column. If all are numbers they are given plainly, as a policy's are stored."""
    cells = [sheet.cell(row, column) for row in rows]
    for cell in cells:
        if not cell.text.strip():
            raise cell.error("the class is missing. Write it in every row.")
    plain = [cell.content.plain for cell in cells if cell.content.plain is not None]
    return plain if len(plain) == len(cells) else [cell.text for cell in cells]


def _durations(subtable: SubTable) -> list[int]:
    places = [place for place, axis in enumerate(subtable.axes) if axis not in ("age", "calendar")]
    return [duration_label(entry[place])[1] for entry in subtable.entries for place in places]


def _header(section: TomlSection, sheet: Sheet, names: list[str]) -> tuple[int, dict[str, int]]:
    """The number of the header row and its columns by name. It must have all the `names`."""
    wanted = {word(name) for name in names}
    closest = max(sheet.rows, key=lambda row: (len(wanted & set(map(word, row))), sum(map(bool, row))), default=[])
    if missing := [name for name in names if word(name) not in map(word, closest)]:
        present = [text.lower() for text in closest if text]
        hint = suggestion(missing[0], present) if present else "The file is empty."
        raise section.error("by", f"{sheet.name} has no column {missing[0]!r}. {hint}")
    return sheet.header(sorted(wanted))

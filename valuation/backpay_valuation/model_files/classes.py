"""Parts the rows of a table by the policy columns in its key `by`."""

import re
from dataclasses import replace

from ..errors import suggestion
from ..model.classes import Classes, code
from ..model.product import BUILT_IN_NAMES
from .blocks import Block, duration_label, plain_blocks
from .cells import Cell, Sheet, word
from .section import TomlSection


def read_classes(section: TomlSection, sheet: Sheet) -> tuple[Classes, list[list[Block]]]:
    """The classes in the order of the file, and the sub-tables of each."""
    names = [word(name).replace(" ", "_") for name in section.names("by")]
    if not names or len(set(names)) < len(names) or not all(re.fullmatch(r"\w+", name) for name in names):
        raise section.error("by", 'must list columns of the policies, each once, as in by = ["occupation", "sex"].')
    for name in (name for name in names if name in BUILT_IN_NAMES):
        remedy = 'Use "sex"' if name in ("male", "female") else f"Leave it out, and read the table as table({name})"
        raise section.error("by", f"{name!r} is a built-in name, not a column of the policies. {remedy}.")
    header, columns = _header(section, sheet, names)
    rows = sheet.body(header, columns.values())
    places = [columns.pop(word(name)) for name in names]

    members: dict[tuple[float, ...], list[int]] = {}
    for row in rows:
        cells = [sheet.cell(row, place) for place in places]
        for cell in (cell for cell in cells if not cell.text.strip()):
            raise cell.error("the class is missing. Write it in every row.")
        members.setdefault(tuple(code(n, cell.text) for n, cell in zip(names, cells, strict=True)), []).append(row)
    texts = tuple(tuple(sheet.cell(own[0], place).text for place in places) for own in members.values())
    blocks = [plain_blocks(section, sheet, header, columns, own) for own in members.values()]
    # Whether durations count from 0 is the whole file's choice, though a class may start later.
    first = min((number for own in blocks for block in own for number in _durations(block)), default=None)
    blocks = [[replace(block, first_duration=first) for block in own] for own in blocks]
    return Classes(f"{section.source}: {section.path}", tuple(names), texts), blocks


def single_value(block: Block) -> Cell:
    """The value of a class, in a table that has no axis."""
    [first], *others = block.entries
    for [cell] in others:
        raise cell.error(f"repeats the class of {first.place}. Keep one of the two, or add a column to `by`.")
    return first


def _durations(block: Block) -> list[int]:
    places = [place for place, axis in enumerate(block.axes) if axis not in ("age", "calendar")]
    return [duration_label(entry[place])[1] for entry in block.entries for place in places]


def _header(section: TomlSection, sheet: Sheet, names: list[str]) -> tuple[int, dict[str, int]]:
    """The first row that names all the columns."""
    wanted = {word(name) for name in names}
    closest = max(sheet.rows, key=lambda row: (len(wanted & set(map(word, row))), sum(map(bool, row))), default=[])
    for name in (name for name in names if word(name) not in map(word, closest)):
        hint = suggestion(name, [text.lower() for text in closest if text]) if any(closest) else "The file is empty."
        raise section.error("by", f"{sheet.name} has no column {name!r}. {hint}")
    return sheet.header(sorted(wanted))

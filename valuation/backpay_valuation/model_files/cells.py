"""The cells of a file that a model refers to, as text."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

from ..errors import ModelError, suggestion
from .section import TomlSection

Rows: TypeAlias = list[list[str]]
# Given a file's name as the model spells it: its sheets by name. A text file has one, with an empty name.
Opener: TypeAlias = Callable[[str], Mapping[str, Rows]]

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?", re.ASCII)
_COMMA_OR_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_UNITS = {"%": 0.01, "‰": 0.001}


def no_files(name: str) -> Mapping[str, Rows]:
    raise ModelError(f"Cannot read {name}: this model has no files beside it. Save the model as a file.")


@dataclass(frozen=True)
class Cell:
    text: str
    place: str

    def error(self, problem: str) -> ModelError:
        return ModelError(f"{self.place}: {problem}")


@dataclass(frozen=True)
class Sheet:
    name: str
    rows: Rows

    @classmethod
    def chosen(cls, section: TomlSection, file: str, sheets: Mapping[str, Rows], default: str = "") -> "Sheet":
        """The sheet that the key `sheet` names, which a workbook of several needs."""
        filled = [name for name, rows in sheets.items() if any(map(any, rows))] or list(sheets)
        name = section.text("sheet", filled[0]) if "sheet" in section else default
        if not name and len(filled) > 1:
            raise section.error("sheet", f"is missing, and {file} has several. Name one of: {', '.join(filled)}.")
        if name and name not in sheets:
            raise section.error("sheet", f"{file} has no sheet {name!r}. {suggestion(name, sheets)}")
        name = name or filled[0]
        return cls(f"{file}, sheet {name}" if name else file, sheets[name])

    def cell(self, row: int, column: int) -> Cell:
        letters, rest = "", column + 1
        while rest:
            rest, letter = divmod(rest - 1, 26)
            letters = chr(ord("A") + letter) + letters
        return Cell("".join(self.rows[row][column : column + 1]), f"{self.name}, cell {letters}{row + 1}")

    def header(self, names: Iterable[str]) -> tuple[int, dict[str, int]]:
        """The first row that has one of the names and another column, and its columns by name."""
        wanted = list(names)
        for number, row in enumerate(self.rows):
            words = [word(text) for text in row]
            if set(words) & set(wanted) and sum(map(bool, words)) > 1:
                for name in (name for name in words if name and words.count(name) > 1):
                    raise ModelError(f"{self.name} has two columns named {name!r}. Rename or remove one.")
                return number, {name: place for place, name in enumerate(words) if name}
        raise ModelError(
            f"{self.name} has no header row with a column {' or '.join(map(repr, wanted))} and one of values. "
            "Name the columns in the row above the numbers."
        )

    def body(self, header: int, columns: Iterable[int]) -> list[int]:
        """The rows below a header that hold anything."""
        rows, named = [row for row in range(header + 1, len(self.rows)) if any(self.rows[row])], set(columns)
        for row in rows:
            for column in (c for c, text in enumerate(self.rows[row]) if text and c not in named):
                raise self.cell(row, column).error("its column has no name. Name it, and quote any decimal comma.")
        if not rows:
            raise ModelError(f"{self.name} has no rows below its header. Add them.")
        return rows


def word(text: str) -> str:
    return re.sub(r"[\s_-]+", " ", text.lower()).strip()


def value_column(section: TomlSection, sheet: Sheet, columns: Mapping[str, int], rows: list[int]) -> int:
    """The only column with numbers, or the one that the key `column` names."""
    if "column" in section:
        name = section.text("column", "male")
        if word(name) not in columns:
            raise section.error("column", f"{sheet.name} has no such column. {suggestion(name, columns)}")
        return columns[word(name)]
    if not columns:
        raise section.error("file", f"{sheet.name} has no column of values. Add one.")
    numeric = {n: c for n, c in columns.items() if any(re.match(r"\W*\d", sheet.cell(row, c).text) for row in rows)}
    columns = numeric or columns
    if len(columns) != 1:
        raise section.error("column", f"is missing. Name the column of {sheet.name} to use: {', '.join(columns)}.")
    return next(iter(columns.values()))


def numbers(cells: list[Cell]) -> list[float]:
    """Numbers with a decimal point or, if the cells taken together show it, a decimal comma."""
    texts = [cell.text.replace("\N{MINUS SIGN}", "-").rstrip("%‰ \xa0\u202f") for cell in cells]
    commas = any("," in text and not _COMMA_OR_THOUSANDS.fullmatch(text) for text in texts)
    commas &= not any("." in text for text in texts)
    values = []
    for cell, text in zip(cells, texts, strict=True):
        plain = text.replace(",", ".") if commas else text
        if not _NUMBER.fullmatch(plain):
            problem = f"{cell.text!r} is not a plain number" if cell.text else "the cell is empty"
            raise cell.error(f"{problem}. Write it as 0.0125, with no thousands separator.")
        values.append(float(plain) * _UNITS.get(cell.text[-1], 1.0))
    return values

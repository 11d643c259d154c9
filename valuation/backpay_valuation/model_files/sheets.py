"""The sheets of the files that a model names, and the ways to find a header, a column or a value in one.

This package opens no file. Whoever calls `read_model` hands it an `Opener`, which gives cells that are already typed.
"""

import json
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Protocol, TypeAlias

from ..errors import ModelError, suggestion
from .section import TomlSection

# The keys that say how a file is written, for a file that does not show it, and the values that each may have.
_CHOICES = {
    "decimal": ("point", "comma"),
    "date_order": ("dmy", "mdy", "ymd"),
    "day_numbers": ("excel", "excel-1904", "sas"),
}
DATED_FILE_KEYS = (*_CHOICES, "century_from", "encoding")
_NO_VALUE = {
    "#UNCALCULATED": "the formula was never calculated. Open the workbook, and save it again.",
    "#MERGED": "the cell is merged with the one to its left. Unmerge them, and give each its value.",
}
_LIKE_A_NUMBER = re.compile(r"\W*\d")


class CellContent(Protocol):
    """What a cell says: its `text`, and the `number` and the `day` that this text is, if it is one.

    `plain` is the text of a bare number with a decimal point and no separator of thousands. A doubt says why a text
    that looks like a number or a day is not taken as one, and `day_key` names the convention that would settle that.
    """

    @property
    def text(self) -> str: ...
    @property
    def plain(self) -> str | None: ...
    @property
    def number(self) -> float | None: ...
    @property
    def day(self) -> date | None: ...
    @property
    def number_doubt(self) -> str | None: ...
    @property
    def day_doubt(self) -> str | None: ...
    @property
    def day_key(self) -> str: ...


class SheetContent(Protocol):
    """One sheet of a file: its `rows` of text, and the typed cell at each place, counted from 0.

    `reading` numbers the rules that it is read by: what they did not ask of a table is never asked later. A `fault`
    makes the sheet unfit for use, and `warnings` say what the user should know of how it was read.
    """

    @property
    def reading(self) -> int: ...
    @property
    def is_hidden(self) -> bool: ...
    @property
    def fault(self) -> str | None: ...
    @property
    def warnings(self) -> Sequence[str]: ...
    @property
    def rows(self) -> Sequence[Sequence[str]]: ...

    def cell(self, row: int, column: int) -> CellContent: ...


@dataclass(frozen=True)
class FileRequest:
    """A file that a model names, with what the model knows of it.

    Its header has some of the `header_names`. `conventions` pairs keys such as "decimal" with the model's values.
    """

    name: str
    header_names: tuple[str, ...]
    conventions: tuple[tuple[str, str | int], ...] = ()


# It gives the sheets of a file by their titles. A file that is no workbook has one, with an empty title.
Opener: TypeAlias = Callable[[FileRequest], Mapping[str, SheetContent]]


def no_files(request: FileRequest) -> Mapping[str, SheetContent]:
    """The opener for a model that was given as text alone."""
    raise ModelError(f"Cannot read {request.name}: this model has no files beside it. Save the model as a file.")


@dataclass(frozen=True)
class NamedFile:
    """A file that a `section` of a model names, opened. The keys for its conventions there start with `prefix`."""

    name: str
    sheets: Mapping[str, SheetContent]
    section: TomlSection
    prefix: str

    @classmethod
    def open(
        cls, opener: Opener, section: TomlSection, name: str, header_names: Collection[str], prefix: str = ""
    ) -> "NamedFile":
        conventions: dict[str, str | int] = {
            key: section.choice(prefix + key, choices) for key, choices in _CHOICES.items() if prefix + key in section
        }
        if prefix + "century_from" in section:
            conventions["century_from"] = int(section.number(prefix + "century_from", 0, 1800, 2099))
        for key in ("encoding", prefix + "encoding"):
            if key in section:
                conventions["encoding"] = section.text(key, "cp1250")
        header_names = tuple(header.replace(" ", "_") for header in header_names)
        return cls(name, opener(FileRequest(name, header_names, tuple(conventions.items()))), section, prefix)

    @property
    def visible(self) -> list[str]:
        """The titles of the sheets that are not hidden. Only those are read unasked."""
        return [title for title, sheet in self.sheets.items() if not sheet.is_hidden] or list(self.sheets)

    def chosen_sheet(self) -> "Sheet":
        """The sheet that the key `sheet` names. A file needs that key only if several sheets hold numbers."""
        filled = [title for title in self.visible if _has_numbers(self.sheets[title].rows)] or list(self.sheets)
        if "sheet" in self.section:
            return self.sheet(self.section.text("sheet", filled[0]))
        if len(filled) > 1:
            problem = f"is missing, and {self.name} has several. Name one of: {', '.join(filled)}."
            raise self.section.error("sheet", problem)
        return self.sheet(filled[0])

    def sheet(self, title: str) -> "Sheet":
        if title not in self.sheets:
            raise self.section.error("sheet", f"{self.name} has no sheet {title!r}. {suggestion(title, self.sheets)}")
        name = f"{self.name}, sheet {title}" if title else self.name
        if fault := self.sheets[title].fault:
            raise ModelError(f"{name}, {fault}")
        return Sheet(name, self.sheets[title], self)

    def remedy(self, key: str, value: str | int) -> str:
        """How a message tells the user to settle one of the file's conventions."""
        return f"{self.section.path}.{self.prefix}{key} = {json.dumps(value)}"


@dataclass(frozen=True)
class SheetCell:
    """A cell of a model's file, with the `place` by which messages name it."""

    content: CellContent
    place: str
    file: NamedFile

    @property
    def text(self) -> str:
        return self.content.text

    def number(self) -> float:
        """The cell's number. Any other cell is refused."""
        if self.content.number is not None:
            return self.content.number
        if doubt := self.content.number_doubt:
            point, comma = self.file.remedy("decimal", "point"), self.file.remedy("decimal", "comma")
            raise self.error(
                f"{self.text!r} {doubt}. Write all numbers one way, and give {point} if 1,200 is twelve hundred, "
                f"or {comma} if 1.200 is."
            )
        if self.text in _NO_VALUE:
            raise self.error(_NO_VALUE[self.text])
        problem = f"{self.text!r} is not a plain number" if self.text else "the cell is empty"
        raise self.error(f"{problem}. Write it as 0.0125, with no thousands separator.")

    def day(self) -> date:
        """The cell's day. Any other cell is refused."""
        if self.content.day is not None:
            return self.content.day
        if doubt := self.content.day_doubt:
            key, remedy = self.content.day_key, self.file.remedy
            if key == "century_from":
                way = f"Give {remedy(key, 1940)} if all years lie in the hundred from 1940."
            elif key == "day_numbers":
                way = f"Give {remedy(key, 'sas')} if they count from 1960, or {remedy(key, 'excel')}."
            else:
                way = (
                    f"Write all dates one way, and give {remedy(key, 'dmy')} if 1/3/2020 is 1 March, "
                    f'or {remedy(key, "mdy")} if it is 3 January; "ymd" if a year of two digits comes first.'
                )
            raise self.error(f"{self.text!r} {doubt}. {way}")
        problem = f"{self.text!r} is not a date" if self.text else "the cell is empty"
        raise self.error(f"{problem}. Write it year first, as 2024-12-31.")

    def error(self, problem: str) -> ModelError:
        return ModelError(f"{self.place}: {problem}")


@dataclass(frozen=True)
class Sheet:
    """One sheet of a model's file, with the `name` by which messages call it."""

    name: str
    content: SheetContent
    file: NamedFile

    @property
    def rows(self) -> Sequence[Sequence[str]]:
        return self.content.rows

    def cell(self, row: int, column: int) -> SheetCell:
        """The cell at a place counted from 0, which messages name as a spreadsheet does: B3."""
        letters, rest = "", column + 1
        while rest:
            rest, letter = divmod(rest - 1, 26)
            letters = chr(ord("A") + letter) + letters
        return SheetCell(self.content.cell(row, column), f"{self.name}, cell {letters}{row + 1}", self.file)

    def header(self, names: Iterable[str]) -> tuple[int, dict[str, int]]:
        """The number of the first row with one of the `names` and another column, and its columns by name."""
        wanted = list(names)
        if not any(map(any, self.rows)):
            raise ModelError(f"{self.name} is empty. It must have a row that names the columns.")
        for number, row in enumerate(self.rows):
            words = [word(text) for text in row]
            if set(words) & set(wanted) and sum(map(bool, words)) > 1:
                if repeated := [name for name in words if name and words.count(name) > 1]:
                    raise ModelError(f"{self.name} has two columns named {repeated[0]!r}. Rename or remove one.")
                return number, {name: place for place, name in enumerate(words) if name}
        raise ModelError(
            f"{self.name} has no header row with a column {' or '.join(map(repr, wanted))} and one of values. "
            "Name the columns in the row above the numbers."
        )

    def body(self, header: int, columns: Iterable[int]) -> list[int]:
        """The numbers of the rows below a header that hold anything. A value outside the `columns` is refused."""
        rows, named = [row for row in range(header + 1, len(self.rows)) if any(self.rows[row])], set(columns)
        for row in rows:
            for column, text in enumerate(self.rows[row]):
                if text and column not in named:
                    raise self.cell(row, column).error("its column has no name. Name it, and quote any decimal comma.")
        if not rows:
            raise ModelError(f"{self.name} has no rows below its header. Add them.")
        return rows


def _has_numbers(rows: Sequence[Sequence[str]]) -> bool:
    return any(_LIKE_A_NUMBER.match(text) for row in rows for text in row)


def word(text: str) -> str:
    """The form in which headers and labels are compared: in lower case, with one space between words."""
    return re.sub(r"[\s_-]+", " ", text.lower()).strip()


def value_column(section: TomlSection, sheet: Sheet, columns: Mapping[str, int], rows: list[int]) -> int:
    """The place of the column that the key `column` names, or else of the only one with numbers."""
    if "column" in section:
        name = section.text("column", "male")
        if word(name) not in columns:
            raise section.error("column", f"{sheet.name} has no such column. {suggestion(name, columns)}")
        return columns[word(name)]
    if not columns:
        raise section.error("file", f"{sheet.name} has no column of values. Add one.")
    numeric = {n: c for n, c in columns.items() if any(_LIKE_A_NUMBER.match(sheet.cell(row, c).text) for row in rows)}
    if sheet.content.reading > 1:
        # An amount may begin with its currency.
        numeric |= {n: c for n, c in columns.items() if sheet.cell(rows[0], c).content.number}
    columns = numeric or columns
    if len(columns) != 1:
        raise section.error("column", f"is missing. Name the column of {sheet.name} to use: {', '.join(columns)}.")
    return next(iter(columns.values()))


def numbers(cells: Iterable[SheetCell]) -> list[float]:
    return [cell.number() for cell in cells]

"""Settles a file's decimal mark, and rewrites its numbers with a decimal point.

`1.200` is twelve hundred in Copenhagen and 1.2 in London. The mark is settled for the whole file by the numbers that
can be read only one way. If there are none, such a number is refused: it is never guessed.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from .problems import Problems
from .reader import InputTable
from .sources.text_table import may_hold

_MINUS = "\N{MINUS SIGN}"
_SPACERS = " '\N{RIGHT SINGLE QUOTATION MARK}\xa0\u202f\u2009"  # These can only separate thousands.
_MARKS = {"point": (".", ","), "comma": (",", ".")}  # The character before the decimals, and that between thousands.
_OTHER_MARK = {"point": "comma", "comma": "point"}
_BLANK = r"(?i)^(null|na|n/a|\\n)$"


def _number_pattern(decimal: str, thousands: str) -> str:
    grouped = "|".join(rf"[1-9]\d{{0,2}}([{marks}]\d{{3}})+" for marks in (thousands, _SPACERS))
    return rf"^[-+{_MINUS}]?(({grouped}|\d+)([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d+)?$"


@dataclass(frozen=True)
class NumberTexts:
    """A column of texts that may be numbers.

    `fits` says, for "point" and for "comma", which texts are numbers with that decimal mark. It is null for a cell
    that the file stores as a number, which follows no local convention.
    """

    texts: pa.ChunkedArray
    fits: dict[str, pa.ChunkedArray]

    @classmethod
    def of(cls, texts: pa.ChunkedArray, stored_as_number: NDArray[np.bool_] | None = None) -> "NumberTexts":
        written = texts if stored_as_number is None else pc.if_else(stored_as_number, None, texts)
        return cls(texts, {mark: pc.match_substring_regex(written, _number_pattern(*_MARKS[mark])) for mark in _MARKS})

    @property
    def is_numeric(self) -> bool:
        """Whether every text is a number by one mark or the other, or a word for a missing value."""
        readable = pc.or_(pc.or_(*self.fits.values()), pc.match_substring_regex(self.texts, _BLANK))
        return bool(pc.all(readable).as_py())

    def showing(self, mark: str) -> pa.ChunkedArray:
        """Which texts are numbers with this decimal mark alone, as `0,5` is with a comma."""
        return pc.and_not(self.fits[mark], self.fits[_OTHER_MARK[mark]])

    def contradicting(self, mark: str) -> pa.ChunkedArray:
        """Which texts are numbers only with the other decimal mark."""
        return self.showing(_OTHER_MARK[mark])

    def ambiguous(self, characters: str) -> pa.ChunkedArray:
        """Which texts hold one of some characters and are numbers with either mark, as `1.200` is."""
        return pc.and_(pc.and_(*self.fits.values()), pc.match_substring_regex(self.texts, f"[{characters}]"))

    def plain(self, mark: str) -> pa.ChunkedArray:
        """The texts, in which each number with this decimal mark has a point and no separator of thousands."""
        decimal, thousands = _MARKS[mark]
        plain = pc.replace_substring_regex(self.texts, f"[{thousands}{_SPACERS}]", "")
        plain = pc.replace_substring(pc.replace_substring(plain, decimal, "."), _MINUS, "-")
        return pc.if_else(self.fits[mark].fill_null(False), plain, self.texts)


@dataclass(frozen=True)
class DecimalMark:
    """A file's decimal mark, by its `name`: "point" or "comma".

    If the file does not settle it, the ambiguous numbers that hold one of the `open_characters` must be refused. Those
    of the columns that nothing reads yet are refused too if the doubt `reaches_further`.
    """

    name: str
    open_characters: str = ""
    reaches_further: bool = False


def settle_decimal_mark(
    amounts: Sequence[NumberTexts], further: Sequence[NumberTexts], has_decimal_point: bool, given: str | None
) -> DecimalMark:
    """The mark that the user has `given`, or else the one that the `amounts` show, or else the `further` columns.

    If the amounts disagree, the majority counts and ambiguous numbers stay open. If nothing shows a mark, it is a
    point, and `1.200` is taken to have one only in a kind of file that `has_decimal_point` by custom.
    """
    if given:
        return DecimalMark(given)
    points, commas = _count_showing(amounts, "point"), _count_showing(amounts, "comma")
    if points or commas:
        return DecimalMark("comma" if commas > points else "point", ".," if points and commas else "")
    points, commas = _count_showing(further, "point"), _count_showing(further, "comma")
    if bool(points) != bool(commas):
        return DecimalMark("comma" if commas else "point")
    return DecimalMark("point", "," if has_decimal_point else ".,", reaches_further=True)


def with_plain_numbers(
    table: InputTable, amounts: Collection[str], others: Collection[str], problems: Problems
) -> dict[str, pa.ChunkedArray]:
    """The columns whose numbers had to be rewritten, among the `amounts` and those `others` that hold only numbers.

    A later model may read one of the others, and must not then find 1.200 where twelve hundred was meant.
    """
    has_point, given = table.as_found.has_decimal_point, table.mapping.decimal
    names = [name for name in (*amounts, *others) if name in table.columns]
    if has_point and given != "comma" and not any(_has_local_marks(table.columns[name]) for name in names):
        return {}
    columns = {name: NumberTexts.of(table.columns[name], table.stored_as_number.get(name)) for name in names}
    read = {name: column for name, column in columns.items() if name in amounts}
    further = {name: column for name, column in columns.items() if name not in amounts and column.is_numeric}

    mark = settle_decimal_mark(list(read.values()), list(further.values()), has_point, given)
    doubtful = read | further if mark.reaches_further else read
    if mark.open_characters and doubtful:
        problems.leave_open(
            pa.concat_tables(table.rows(c.ambiguous(mark.open_characters), c.texts) for c in doubtful.values()),
            "The file does not show whether the mark is for thousands or decimals",
            "Give --decimal point if 1,200 is twelve hundred, or --decimal comma if 1.200 is.",
        )
    for name, column in read.items():
        problems.add(
            table.rows(column.contradicting(mark.name), column.texts),
            f"`{name}` does not have the file's decimal {mark.name}",
            f"Write all numbers with a decimal {mark.name}, or give --decimal if that is not the file's mark.",
        )
    agreeing = {name: column for name, column in further.items() if not _any(column.contradicting(mark.name))}
    return {name: column.plain(mark.name) for name, column in (read | agreeing).items()}


def _has_local_marks(texts: pa.ChunkedArray) -> bool:
    """Whether any text has a comma, a typographic minus or a separator of thousands."""
    marks = f",{_MINUS}{_SPACERS}"
    return may_hold(texts, marks.encode()) and _any(pc.match_substring_regex(texts, f"[{marks}]"))


def _count_showing(columns: Sequence[NumberTexts], mark: str) -> int:
    return sum(pc.sum(column.showing(mark)).as_py() or 0 for column in columns)


def _any(flags: pa.ChunkedArray) -> bool:
    return bool(pc.any(flags).as_py())

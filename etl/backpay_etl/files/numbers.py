"""Settles a file's decimal mark, and rewrites its numbers with a decimal point.

`1.200` is twelve hundred in Copenhagen and 1.2 in London. The mark is settled for the whole file by the numbers that
can be read only one way. If there are none, such a number is refused: it is never guessed.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import product

import pyarrow as pa
import pyarrow.compute as pc

from .number_forms import CURRENCIES, MINUS, SPACERS, NumberTexts, is_dressed
from .problems import Problems
from .reader import InputTable
from .sources.text_table import may_hold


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
    is_local = not has_point or given == "comma" or any(_has_local_marks(table.columns[name]) for name in names)
    if not is_local and not any(_needs_undressing(table.columns[name]) for name in names if name in amounts):
        return {}
    columns = {
        name: NumberTexts.of(table.columns[name], table.stored_as_number.get(name), are_amounts=name in amounts)
        for name in names
    }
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
    _check_currencies(table, [column for column in read.values() if column.currencies is not None], problems)
    agreeing = {name: column for name, column in further.items() if not _any(column.contradicting(mark.name))}
    return {name: column.plain(mark.name) for name, column in (read | agreeing).items()}


def _check_currencies(table: InputTable, columns: Sequence[NumberTexts], problems: Problems) -> None:
    """Refuses signs of currency that say more than the file's column `currency` does, for the signs are dropped."""
    signs = {sign for column in columns for sign in pc.unique(column.currencies).drop_null().to_pylist()}
    if (own := table.columns.get("currency")) is not None:
        for column, sign in product(columns, sorted(signs)):
            others = pa.array({code for codes in CURRENCIES.values() for code in codes} - CURRENCIES[sign])
            differs = pc.and_(pc.equal(column.currencies, sign), pc.is_in(pc.utf8_upper(own), others))
            problems.add(
                table.rows(differs, column.texts), f"An amount in {sign} has another `currency`", "Correct one."
            )
    elif signs and not set.intersection(*(CURRENCIES[sign] for sign in signs)):
        problems.leave_open(
            pa.concat_tables(table.rows(pc.is_valid(column.currencies), column.texts) for column in columns),
            f"Amounts are in several currencies: {', '.join(sorted(signs))}",
            "Give each policy's in a column `currency`, or convert them to one.",
        )


def _needs_undressing(texts: pa.ChunkedArray) -> bool:
    return is_dressed(texts) or _any(pc.equal(texts, "."))


def _has_local_marks(texts: pa.ChunkedArray) -> bool:
    """Whether any text has a comma, a typographic minus or a separator of thousands."""
    marks = f",{MINUS}{SPACERS}"
    return may_hold(texts, marks.encode()) and _any(pc.match_substring_regex(texts, f"[{marks}]"))


def _count_showing(columns: Sequence[NumberTexts], mark: str) -> int:
    return sum(pc.sum(column.showing(mark)).as_py() or 0 for column in columns)


def _any(flags: pa.ChunkedArray) -> bool:
    return bool(pc.any(flags).as_py())

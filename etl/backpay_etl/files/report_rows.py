"""Finds the rows that a report adds to its data: rules, repeated headers, totals, row counts and trailers.

A total or a count is the sender's own control, so it is checked. A row that may be data is never left out.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from .number_forms import NumberTexts
from .sources.text_table import MERGED, TextTable, column_name

_TOTAL = (
    r"(?:grand |sub-? ?|page |report )?(?:totals?|totaal|totale|totalt|totaux|sum|summe|summa|suma|somme)|i ?alt|"
    r"gesamt\w*|zwischensumme|razem|ogółem|celkem|yhteensä|összesen|итого|всего|合計|合计|总计"
)
_ROWS = r"(?:data )?(?:rows?|records?|lines?|observations?|obs|policies|claims|payments|items|entries)(?:\(s\))?"
_COUNTED = rf"(?:total |number of |no\.? of )?(?:{_ROWS}|count)[ _]?(?:count)?|anzahl|antal"
_TRAILER = r"trailer|trailr|trlr?|tlr|footer|eof|end(?: of \w+(?: \w+)?)?"
_NOTE = (
    r"completion time|elapsed|time|(?:printed|generated|exported|created|run|extracted)(?: on| at| by| date)?|source"
)
_PAGE = r"(?:page|side|seite) \d+(?: ?(?:of|af|von|/) ?\d+)?"
_NUMBER = r"(\d[\d,.]*)"

_IS_RULE = re.compile(r"[-=_+*|:─═` ]*(?:[-=_*─═`]{2}|- -)[-=_+*|:─═` ]*")
_IS_TOTAL = re.compile(rf"\W*(?:(?:{_TOTAL})(?:[ :.(].*)?|.* (?:sub)?total:?)")
_IS_COUNT = re.compile(
    rf"\W*(?:(?:total:? )?{_NUMBER} {_ROWS}(?: (?:affected|selected|returned|exported|written|fetched|in set.*))?"
    rf"|(?:{_COUNTED})[ :=]+{_NUMBER})\W*"
)
_IS_TRAILER = re.compile(rf"\W*(?:{_TRAILER}|t(?= ))(?P<rest>[\d\W]*)")
_IS_NOTE = re.compile(rf"(?:{_NOTE})(?::| \d| by ).*")
_IS_PAGE = re.compile(rf"\W*{_PAGE}\W*")
# Only a row that starts in one of these ways, or is among the last, needs a closer look.
_OPENING = rf"(?i)^[^\pL\pN]*(?:$|(?:{_TOTAL}|{_PAGE})(?:$|[ :.(]))|total:?$"
_LAST_ROWS = 6
_MOST_ROUNDING = 0.002  # of a total
_DATE = re.compile(r"\d[./-]\w+[./-]\d|^(19|20)\d\d[01]\d[0-3]\d$")
_NAMED_LINES = 5


@dataclass(frozen=True)
class ReportRows:
    """The lines of a file that hold no data, each with what it is. The `disagreeing` ones say how they do so."""

    left_out: dict[int, str] = field(default_factory=dict)
    disagreeing: dict[int, str] = field(default_factory=dict)

    @cached_property
    def lines(self) -> set[int]:
        return {*self.left_out, *self.disagreeing}

    def describe(self, name: str, unit: str) -> list[str]:
        """A message that accounts for every row that is left out, if any is."""
        lines: dict[str, list[int]] = {}
        for line, what in sorted(self.left_out.items()):
            lines.setdefault(what, []).append(line)
        parts = [
            f"{unit}{'s' * (len(own) > 1)} {', '.join(map(str, own[:_NAMED_LINES]))}"
            + (f" and {len(own) - _NAMED_LINES:,} more" if len(own) > _NAMED_LINES else "")
            + f" ({what})"
            for what, own in lines.items()
        ]
        return [f"{name}: left out {'; '.join(parts)}."] if parts else []


def find_report_rows(table: TextTable, cells: Sequence[pa.ChunkedArray], amounts: Collection[int]) -> ReportRows:
    """The rows of a table that are no data. `cells` are its trimmed columns, and `amounts` the places of money."""
    if not cells:
        return ReportRows()
    first = pc.coalesce(*cells) if cells[0].null_count else cells[0]
    rows, found = _suspects(table, cells, first), ReportRows()
    header = [column_name(text) for text in table.header if text.strip()]
    titles = {_masked(row) for row in table.titles.values()} - {""}
    found.left_out.update({line: "above the header" for line, row in table.titles.items() if _is_title(row)})
    filled_lines = np.sort(
        np.r_[table.lines[first.is_valid().to_numpy()], np.fromiter(table.ragged, int)], kind="stable"
    )
    totals, counts, is_at_end = {}, {}, True
    for from_end, line in enumerate(sorted(rows, reverse=True)):
        filled = [text for text in rows[line] if text]
        text = " ".join(" ".join(filled).lower().split())
        is_at_end = is_at_end and line == filled_lines[-1 - from_end]
        is_sparse = line in table.ragged or len(filled) < len(header)
        is_short = line in table.ragged or 2 * len(filled) <= len(header)
        if _IS_RULE.fullmatch(text):
            found.left_out[line] = "a rule"
        elif list(map(column_name, filled)) == header:
            found.left_out[line] = "the header again"
        elif is_sparse and (_IS_PAGE.fullmatch(text) or (is_short and _masked(filled) in titles)):
            found.left_out[line] = "the heading of a page"
        elif is_at_end and is_sparse and (match := _IS_COUNT.fullmatch(text)):
            counts[line] = [match[1] or match[2]]
        elif is_at_end and (match := _IS_TRAILER.fullmatch(text)) and (is_sparse or text.startswith("tr")):
            counts[line] = match["rest"].strip(" *:=-)").split()
        elif is_at_end and len(filled) == 1 and _IS_NOTE.fullmatch(text):
            found.left_out[line] = "a note at the end"
        elif _is_total(rows[line], amounts) and (line in table.ragged or _lacks_a_cell(table, cells, rows[line])):
            totals[line] = rows[line]
        elif is_at_end and not totals and line not in table.ragged and _sums_the_rest(table, cells, line, rows[line]):
            found.left_out[line] = "totals, which agree with the sums"
        else:
            is_at_end = False
    data = _DataRows(table, cells, filled_lines[~np.isin(filled_lines, [*found.left_out, *totals, *counts])])
    _check_totals(data, totals, amounts, found)
    _check_counts(data, counts, amounts, found)
    return found


def is_index(cells: pa.ChunkedArray) -> bool:
    """Whether the cells of a first column with no name are the row numbers that pandas and R write."""
    return bool(pc.all(pc.match_substring_regex(cells, r"^\d+$")).as_py())


@dataclass(frozen=True)
class _DataRows:
    """The rows of a table that are data, by their `lines`."""

    table: TextTable
    cells: Sequence[pa.ChunkedArray]
    lines: NDArray[np.int64]
    _running: dict[int, dict[str, NDArray[np.float64]]] = field(default_factory=dict)

    @cached_property
    def _is_data(self) -> NDArray[np.bool_]:
        return np.isin(self.table.lines, self.lines, kind="table")

    def sums(self, place: int, after: int, before: int) -> dict[str, float]:
        """The sum of a column between two lines, for each decimal mark that reads as much of it as the other."""
        if place not in self._running:
            numbers = NumberTexts.of(self.cells[place], self.table.stored_as_number.get(place))
            values = {mark: np.where(self._is_data, numbers.values(mark), np.nan) for mark in numbers.fits}
            most = max(np.isfinite(each).sum() for each in values.values())
            self._running[place] = {
                mark: np.r_[0, np.nancumsum(each, dtype=np.longdouble)]
                for mark, each in values.items()
                if np.isfinite(each).sum() == most
            }
        start, stop = np.searchsorted(self.table.lines, [after, before])
        return {mark: float(running[stop] - running[start]) for mark, running in self._running[place].items()}

    def count(self, after: int, before: int) -> int:
        return int(np.diff(np.searchsorted(self.lines, [after, before]))[0])

    def has_sum(self, place: int, text: str, after: int, before: int) -> bool:
        """Whether a text is the sum of a column between two lines, but for the rounding of it and of each row."""
        stated = _readings(text)
        # A workbook's own numbers have a point, whatever its texts have.
        marks = ["point"] if place in self.table.stored_as_number else []
        rounding = 0.005 * (1 + np.sqrt(self.count(after, before))) if re.search(r"[.,]\d\d?\D*$", text) else 0.5
        return any(
            abs(stated[own] - total) <= min(rounding, _MOST_ROUNDING * abs(total) + 1e-6)
            for mark, total in self.sums(place, after, before).items()
            for own in (mark, *marks)
            if own in stated
        )


def _suspects(table: TextTable, cells: Sequence[pa.ChunkedArray], first: pa.ChunkedArray) -> dict[int, list[str]]:
    """The rows that may be no data, by their lines. `first` has the first filled cell of each row."""
    openings = {
        next((text.strip() for text in row if text.strip()), "") for row in (table.header, *table.titles.values())
    }
    pattern = _OPENING + "".join(f"|^{_as_pattern(text[:200])}$" for text in openings if re.search(r"[^\W\d]", text))
    is_suspect = pc.match_substring_regex(first, pattern).fill_null(False).to_numpy().copy()
    is_suspect[np.flatnonzero(first.is_valid().to_numpy())[-_LAST_ROWS:]] = True
    places = np.flatnonzero(is_suspect)
    rows = zip(*(column.take(places).to_pylist() for column in cells), strict=True)
    suspects: Mapping[int, Sequence[str | None]] = dict(zip(table.lines[places].tolist(), rows, strict=True))
    return {
        line: ["" if text in (None, MERGED) else str(text).strip() for text in row]
        for line, row in {**suspects, **table.ragged}.items()
    }


def _as_pattern(text: str) -> str:
    """A pattern for Arrow that matches a text whatever its numbers are."""
    return r"\d+".join("".join(f"\\x{{{ord(letter):x}}}" for letter in part) for part in re.split(r"\d+", text))


def _masked(row: Sequence[str]) -> str:
    """A row's words without its numbers, which change from page to page. It is empty if there are no words."""
    text = re.sub(r"\d+", "0", " ".join(" ".join(row).split()))
    return text if re.search(r"[^\W\d]", text) else ""


def _is_title(row: Sequence[str]) -> bool:
    return bool(text := "".join(row).strip()) and not re.fullmatch(r"sep=.?", text)


def _readings(text: str) -> dict[str, float]:
    """The number that a text is by each decimal mark by which it is one."""
    numbers = NumberTexts.of(pa.chunked_array([[text]]))
    return {mark: value for mark in numbers.fits if np.isfinite(value := float(numbers.values(mark)[0]))}


def _is_total(row: Sequence[str], amounts: Collection[int]) -> bool:
    """Whether a row is a word for a total, perhaps with a group's name or a count, and then only numbers."""
    filled = [text for text in row if text]
    if not any(_IS_TOTAL.fullmatch(text.lower()) for text in filled[:2]):
        return False
    others = [text for place, text in enumerate(row) if place not in amounts and not _IS_TOTAL.fullmatch(text.lower())]
    words = [text for text in filled if not _readings(text)]
    return len(words) <= 2 and not any(map(_DATE.search, others)) and (len(words) < len(filled) or len(filled) == 1)


def _lacks_a_cell(table: TextTable, cells: Sequence[pa.ChunkedArray], row: Sequence[str]) -> bool:
    """Whether a row is empty in a column that most rows fill. One that is not may be data, such as a class `total`."""
    rows = len(table.lines) - pc.coalesce(*cells).null_count
    return any(
        not text and 3 * (len(column) - column.null_count) >= rows for text, column in zip(row, cells, strict=True)
    )


def _sums_the_rest(table: TextTable, cells: Sequence[pa.ChunkedArray], line: int, row: Sequence[str]) -> bool:
    """Whether a last row holds only a label and the sums of the others. It needs a known label, or an empty cell."""
    above = int(np.searchsorted(table.lines, line))
    if above < 2 or not (_IS_TOTAL.fullmatch(row[0].lower()) or _lacks_a_cell(table, cells, row)):
        return False
    numbers = {place: text for place, text in enumerate(row) if text and _readings(text)}
    if sum(map(bool, row)) > len(numbers) + 1 or not any(any(_readings(text).values()) for text in numbers.values()):
        return False
    data = _DataRows(table, cells, table.lines[:above][pc.coalesce(*cells).is_valid().to_numpy()[:above]])
    agreeing = [data.has_sum(place, text, 0, line) for place, text in numbers.items() if text != str(len(data.lines))]
    return bool(agreeing) and all(agreeing)


def _check_totals(data: _DataRows, totals: dict[int, list[str]], amounts: Collection[int], found: ReportRows) -> None:
    """Compares each total with the rows since the total before it or an earlier one, or else with all rows."""
    lines, end = sorted(totals), max([*totals, *data.lines[-1:]], default=0) + 1
    for number, line in enumerate(lines):
        numbers = {place: text for place, text in enumerate(totals[line][: len(data.cells)]) if _readings(text)}
        # Other columns may hold an average or a ratio.
        checked = {place: text for place, text in numbers.items() if place in amounts} or numbers
        spans = [*((after, line) for after in reversed([0, *lines[:number]])), (0, end)]
        wrong = [
            (place, text)
            for place, text in checked.items()
            if not any(
                data.has_sum(place, text, *span) or (place not in amounts and text == str(data.count(*span)))
                for span in spans
            )
        ]
        for place, text in wrong[:1]:
            total = next(iter(data.sums(place, *(spans[0] if data.count(*spans[0]) else (0, end))).values()))
            name = data.table.header[place].strip()
            found.disagreeing[line] = f"the total of {name} is '{text}', but the rows sum to {total:,.2f}"
        if not wrong:
            found.left_out[line] = "totals, which agree with the sums" if checked else "a label for totals"


def _check_counts(data: _DataRows, counts: dict[int, list[str]], amounts: Collection[int], found: ReportRows) -> None:
    """Compares each trailer with the number of rows, and any amount in it with the sums."""
    for line, fields in counts.items():
        rows, around = len(data.lines), 2 + len(data.table.titles)
        # A trailer may have the day of the export too, and may count itself and the header.
        fields = [text for text in fields if _readings(text) and not re.fullmatch(r"(19|20)\d{6}(\d{6})?", text)]
        whole = [int(re.sub(r"\D", "", text)) for text in fields if re.fullmatch(r"\d+([,.]\d{3})*[.,]?", text)]
        sums = [text for text in fields if re.search(r"\d[.,]\d\d?$", text)] if amounts else []
        if whole and not {rows, rows + around} & set(whole):
            found.disagreeing[line] = f"it counts {whole[0]:,} rows, but the file has {rows:,}"
        elif wrong := [text for text in sums if not any(data.has_sum(place, text, 0, line) for place in amounts)]:
            found.disagreeing[line] = f"its total '{wrong[0]}' is the sum of no column of amounts"
        else:
            found.left_out[line] = f"a count of {rows:,} rows, which agrees" if whole else "a trailer"

"""Reads a file or a data frame into columns of text under backpay's names, and keeps the line of each row."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ..errors import InputError
from . import ids
from .mapping import FileMapping, code
from .report_rows import ReportRows, find_report_rows, is_index
from .sources import Source, limits, read_text_table
from .sources.text_table import MERGED, TextTable, column_name, may_hold

_MONEY = ("benefit", "premium", "amount")  # A row of totals is checked by these.
_MAY_BE_SPACE = bytes([*range(33), *range(128, 256)])


@dataclass(frozen=True)
class InputTable:
    """A user's table under backpay's column names, with its codes translated. Its values are still text.

    columns: trimmed text by name, with null for an empty cell
    stored_as_number: for a column, which cells the file stores as numbers. They follow no local convention
    lines: the number of each row in the file
    as_found: the table as the file has it
    shown: the names by which the user knows some columns, for messages
    report_rows: the lines of the file that are no data, and are not among the rows
    """

    name: str
    columns: dict[str, pa.ChunkedArray]
    stored_as_number: dict[str, NDArray[np.bool_]]
    lines: NDArray[np.int64]
    as_found: TextTable
    mapping: FileMapping
    shown: dict[str, str] = field(default_factory=dict)
    report_rows: ReportRows = field(default_factory=ReportRows)

    @property
    def warnings(self) -> list[str]:
        """What the user should know of how the file was read."""
        return [*self.as_found.warnings, *self.report_rows.describe(self.name, self.unit)]

    @property
    def unit(self) -> str:
        """What the user calls the numbers in `lines`: "line" or "row"."""
        return self.as_found.unit

    def where(self, keep: NDArray[np.bool_]) -> "InputTable":
        """The table with only the rows to `keep`."""
        if keep.all():
            return self
        columns = {name: values.filter(keep) for name, values in self.columns.items()}
        return replace(
            self,
            columns=columns,
            stored_as_number={n: t[keep] for n, t in self.stored_as_number.items()},
            lines=self.lines[keep],
        )

    def without(self, lines: Collection[int]) -> "InputTable":
        """The table without some lines of its file, whether or not they fit the header."""
        ragged = {line: self.as_found.ragged[line] for line in self.as_found.ragged.keys() - set(lines)}
        disagreeing = {line: how for line, how in self.report_rows.disagreeing.items() if line not in lines}
        return replace(
            self.where(~np.isin(self.lines, list(lines))),
            as_found=replace(self.as_found, ragged=ragged),
            report_rows=replace(self.report_rows, disagreeing=disagreeing),
        )

    def faults(self) -> Iterator[tuple[pa.Table, str, str]]:
        """What is wrong with rows whatever their columns mean, each as the arguments of `Problems.add`."""
        if disagreeing := self.report_rows.disagreeing:
            rows = pa.table({"line": list(disagreeing), "detail": list(disagreeing.values())})
            yield rows, "A total or a count disagrees with the rows", "Get the whole file, or remove that row."
        if ragged := {line: row for line, row in self.as_found.ragged.items() if line not in self.report_rows.lines}:
            rows = pa.table({"line": list(ragged), "detail": [f"{len(row)} fields" for row in ragged.values()]})
            remedy = "Give each row every field, and put quotes around a field that holds the delimiter."
            yield rows, f"The row does not have the header's {len(self.as_found.header)} fields", remedy
        for name, values in self.columns.items():
            limit = limits.MOST_ID_CHARACTERS if name == "policy_id" else limits.MOST_CHARACTERS
            if (pc.max(pc.binary_length(values)).as_py() or 0) > limit:
                rows = self.rows(pc.greater(pc.utf8_length(values), limit), values)
                yield rows, f"`{name}` has more than the limit of {limit:,} characters", "Shorten it, or --ignore it."
        if (policies := self.columns.get("policy_id")) is not None and may_hold(policies, b"+"):
            rounded = self.rows(pc.match_substring_regex(policies, r"^\d([.,]\d+)?[eE]\+\d\d$"), policies)
            yield rounded, "`policy_id` is a number that a spreadsheet has rounded", "Export the ids as text."

    def rows(self, chosen: pa.ChunkedArray, values: pa.ChunkedArray) -> pa.Table:
        """The `line` of each chosen row, with its value as the `detail`."""
        rows = pa.table({"line": self.lines, "detail": values}).filter(chosen)
        return rows.set_column(
            1, "detail", pc.binary_join_element_wise("'", pc.utf8_slice_codeunits(rows["detail"], 0, 40), "'", "")
        )


def read(source: Source, names: Collection[str], mapping: FileMapping | None = None) -> InputTable:
    """Reads a source as a `mapping` says. `names` are the expected columns, by which the header is found."""
    mapping = mapping or FileMapping()
    given = {*mapping.columns, *mapping.constants}
    wanted = {*(name for name in names if name not in given), *map(column_name, mapping.columns.values())}
    as_found = read_text_table(source, wanted, mapping.sheet, mapping.encoding)
    cells = list(map(_trimmed, as_found.columns))
    header = list(map(column_name, as_found.header))
    money = [column_name(mapping.columns.get(name, name)) for name in _MONEY]
    report_rows = find_report_rows(as_found, cells, [header.index(name) for name in money if name in header])
    is_data = ~np.isin(as_found.lines, list(report_rows.lines))
    places = _places(as_found, cells, is_data, mapping)
    columns = {name: cells[place] for name, place in places.items()}
    constants = dict(mapping.constants)
    for name, value in constants.items():
        columns[name] = pa.chunked_array([pa.repeat(pa.scalar(value or None, pa.string()), len(as_found.lines))])
    if mapping.row_ids is not None:
        columns["policy_id"] = pc.binary_join_element_wise(
            mapping.row_ids, pa.chunked_array([as_found.lines]).cast(pa.string()), ""
        )
    if "claim_id" in names and "claim_id" in columns:
        # A claim is its own subject. The policy that it came under is then just a further column.
        if "policy_id" in columns and mapping.row_ids is None:
            columns["policy"] = columns.pop("policy_id")
        columns["policy_id"] = columns.pop("claim_id")
    # Ids stay as they are written, for the book may hold them so.
    formulas = [name for name, values in columns.items() if name not in ids.NAMES and may_hold(values, b"=")]
    columns |= {name: _trimmed(ids.without_formulas(columns[name])) for name in formulas}
    codes = {"state": mapping.states, "end_cause": mapping.states, "sex": mapping.sexes, "product": mapping.products}
    codes |= {"payment": mapping.payment_names} if "paid_on" in names else {}
    columns |= {name: _decoded(columns[name], table) for name, table in codes.items() if table and name in columns}
    stored_as_number = {
        name: as_found.stored_as_number[place] for name, place in places.items() if place in as_found.stored_as_number
    }
    stored_as_number |= {name: np.ones(len(as_found.lines), dtype=bool) for name in constants}
    named = [column for column, name in zip(cells, header, strict=True) if name]
    filled = reduce(np.logical_or, (column.is_valid().to_numpy() for column in named))
    table = InputTable(as_found.name, columns, stored_as_number, as_found.lines, as_found, mapping, {}, report_rows)
    return table.where(filled & is_data)


def _trimmed(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """A column without surrounding spaces, and with null for empty text."""
    column = pc.utf8_trim_whitespace(column) if may_hold(column, _MAY_BE_SPACE) else column
    is_empty = pc.equal(pc.binary_length(column), 0)
    return pc.if_else(is_empty, None, column) if pc.any(is_empty).as_py() else column


def _places(
    as_found: TextTable, cells: list[pa.ChunkedArray], is_data: NDArray[np.bool_], mapping: FileMapping
) -> dict[str, int]:
    """The place in the file of each column, by the name that it is to have."""
    own: dict[str, int] = {}
    for place, name in enumerate(map(column_name, as_found.header)):
        if name in own and name not in mapping.ignore:
            raise InputError(f"{as_found.name} has two columns named {name!r}. Rename or remove one.")
        if name:
            own[name] = place
        elif (values := cells[place].filter(is_data).drop_null()) and not _is_filler(place, values):
            raise InputError(f"{as_found.name}: column {place + 1} has values but no name. Name it, or remove it.")
    if not own:
        raise InputError(f"{as_found.name} has no columns. It must have a row that names them.")
    sources = {name: column_name(header) for name, header in mapping.columns.items()}
    for name, source in sources.items():
        if source not in own:
            close = get_close_matches(source, own, 1)
            hint = (
                f"Did you mean {as_found.header[own[close[0]]]!r}?" if close else f"It has {', '.join(list(own)[:20])}."
            )
            raise InputError(
                f"{as_found.name} has no column {mapping.columns[name]!r}, which the mapping gives for {name}. {hint}"
            )
    kept = {name: place for name, place in own.items() if name not in (*sources.values(), *mapping.ignore)}
    given = {*sources, *mapping.constants} | (set() if mapping.row_ids is None else {"policy_id"})
    if name := min(kept.keys() & given, default=""):
        raise InputError(f"{as_found.name} has a column {name!r}, and the mapping gives another. Add --ignore {name}.")
    return kept | {name: own[source] for name, source in sources.items()}


def _is_filler(place: int, values: pa.ChunkedArray) -> bool:
    """Whether the values of a column with no name say nothing: they number the rows, or lie under merged cells."""
    return (place == 0 and is_index(values)) or pc.unique(values).to_pylist() == [MERGED]


def _decoded(values: pa.ChunkedArray, codes: dict[str, str]) -> pa.ChunkedArray:
    """A column with each of the file's codes replaced by its meaning."""
    distinct = pc.unique(values)
    meanings = [codes.get(code(text or ""), text) or None for text in distinct.to_pylist()]
    return pa.array(meanings, pa.string()).take(pc.index_in(values, distinct))

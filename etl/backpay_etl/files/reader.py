"""Reads any source into columns of text under backpay's names, and remembers where each row came from."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ..errors import InputError
from .mapping import Mapping, code
from .sources import Source, limits, read_grid
from .sources.grid import TextTable, column_name, may_hold

_MAY_BE_SPACE = bytes([*range(33), *range(128, 256)])


@dataclass(frozen=True)
class InputTable:
    """Trimmed text by column name, with null for an empty cell. `typed` marks the cells that were numbers already.

    `shown` has the names by which the user knows some columns.
    """

    name: str
    columns: dict[str, pa.ChunkedArray]
    typed: dict[str, NDArray[np.bool_]]
    lines: NDArray[np.int64]
    grid: TextTable
    mapping: Mapping
    shown: dict[str, str] = field(default_factory=dict)

    def where(self, keep: NDArray[np.bool_]) -> "InputTable":
        if keep.all():
            return self
        columns = {name: values.filter(keep) for name, values in self.columns.items()}
        return replace(self, columns=columns, typed={n: t[keep] for n, t in self.typed.items()}, lines=self.lines[keep])

    def without(self, lines: Collection[int]) -> "InputTable":
        ragged = {line: self.grid.ragged[line] for line in self.grid.ragged.keys() - set(lines)}
        return replace(self.where(~np.isin(self.lines, list(lines))), grid=replace(self.grid, ragged=ragged))

    def faults(self) -> Iterator[tuple[pa.Table, str, str]]:
        """What is wrong with rows whatever their columns mean: their lines and details, the fault and its remedy."""
        if ragged := self.grid.ragged:
            rows = pa.table({"line": list(ragged), "detail": [f"{len(row)} fields" for row in ragged.values()]})
            remedy = "Give each row every field, and put quotes around a field that holds the delimiter."
            yield rows, f"The row does not have the header's {len(self.grid.header)} fields", remedy
        for name, values in self.columns.items():
            limit = limits.MOST_ID_CHARACTERS if name == "policy_id" else limits.MOST_CHARACTERS
            if (pc.max(pc.binary_length(values)).as_py() or 0) > limit:
                rows = self.rows(pc.greater(pc.utf8_length(values), limit), values)
                yield rows, f"`{name}` has more than the limit of {limit:,} characters", "Shorten it, or --ignore it."
        if (ids := self.columns.get("policy_id")) is not None and may_hold(ids, b"+"):
            rounded = self.rows(pc.match_substring_regex(ids, r"^\d([.,]\d+)?[eE]\+\d\d$"), ids)
            yield rounded, "`policy_id` is a number that a spreadsheet has rounded", "Export the ids as text."

    def rows(self, chosen: pa.ChunkedArray, values: pa.ChunkedArray) -> pa.Table:
        """The `line` of each chosen row, with its value as the `detail`."""
        rows = pa.table({"line": self.lines, "detail": values}).filter(chosen)
        return rows.set_column(
            1, "detail", pc.binary_join_element_wise("'", pc.utf8_slice_codeunits(rows["detail"], 0, 40), "'", "")
        )


def read(source: Source, names: Collection[str], mapping: Mapping | None = None) -> InputTable:
    """`names` are the columns that are expected, by which the header is found."""
    mapping = mapping or Mapping()
    given = {*mapping.columns, *mapping.constants}
    wanted = {*(name for name in names if name not in given), *map(column_name, mapping.columns.values())}
    grid = read_grid(source, wanted, mapping.sheet)
    cells = list(map(_trimmed, grid.columns))
    places = _places(grid, cells, mapping)
    columns = {name: cells[place] for name, place in places.items()}
    constants = dict(mapping.constants)
    for name, value in constants.items():
        columns[name] = pa.chunked_array([pa.repeat(pa.scalar(value or None, pa.string()), len(grid.lines))])
    if mapping.row_ids is not None:
        columns["policy_id"] = pc.binary_join_element_wise(
            mapping.row_ids, pa.chunked_array([grid.lines]).cast(pa.string()), ""
        )
    if "claim_id" in names and "claim_id" in columns:
        # A claim is its own subject. The policy that it came under is then just a further column.
        columns |= {"policy": columns.pop("policy_id")} if "policy_id" in columns and mapping.row_ids is None else {}
        columns["policy_id"] = columns.pop("claim_id")
    codes = {"state": mapping.states, "end_cause": mapping.states, "sex": mapping.sexes, "product": mapping.products}
    columns |= {name: _decoded(columns[name], table) for name, table in codes.items() if table and name in columns}
    typed = {name: grid.typed[place] for name, place in places.items() if place in grid.typed}
    typed |= {name: np.ones(len(grid.lines), dtype=bool) for name in constants}
    filled = reduce(np.logical_or, (column.is_valid().to_numpy() for column in cells))
    return InputTable(grid.name, columns, typed, grid.lines, grid, mapping).where(filled)


def _trimmed(column: pa.ChunkedArray) -> pa.ChunkedArray:
    column = pc.utf8_trim_whitespace(column) if may_hold(column, _MAY_BE_SPACE) else column
    is_empty = pc.equal(pc.binary_length(column), 0)
    return pc.if_else(is_empty, None, column) if pc.any(is_empty).as_py() else column


def _places(grid: TextTable, cells: list[pa.ChunkedArray], mapping: Mapping) -> dict[str, int]:
    """The place in the file of each column, by the name that it is to have."""
    own: dict[str, int] = {}
    for place, name in enumerate(map(column_name, grid.header)):
        if name in own and name not in mapping.ignore:
            raise InputError(f"{grid.name} has two columns named {name!r}. Rename or remove one.")
        if name:
            own[name] = place
        elif cells[place].null_count < len(cells[place]):
            raise InputError(f"{grid.name}: column {place + 1} has values but no name. Name it, or remove it.")
    if not own:
        raise InputError(f"{grid.name} has no columns. It must have a row that names them.")
    sources = {name: column_name(header) for name, header in mapping.columns.items()}
    for name, source in sources.items():
        if source not in own:
            close = get_close_matches(source, own, 1)
            hint = f"Did you mean {grid.header[own[close[0]]]!r}?" if close else f"It has {', '.join(list(own)[:20])}."
            raise InputError(
                f"{grid.name} has no column {mapping.columns[name]!r}, which the mapping gives for {name}. {hint}"
            )
    kept = {name: place for name, place in own.items() if name not in (*sources.values(), *mapping.ignore)}
    for name in sorted(kept.keys() & {*sources, *mapping.constants, *["policy_id"] * (mapping.row_ids is not None)}):
        raise InputError(f"{grid.name} has a column {name!r}, and the mapping gives another. Add --ignore {name}.")
    return kept | {name: own[source] for name, source in sources.items()}


def _decoded(values: pa.ChunkedArray, codes: dict[str, str]) -> pa.ChunkedArray:
    distinct = pc.unique(values)
    meanings = [codes.get(code(text or ""), text) or None for text in distinct.to_pylist()]
    return pa.array(meanings, pa.string()).take(pc.index_in(values, distinct))

"""Reads spells on a numeric time scale: id, from_state, to_state, entry, exit."""

import os
from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError
from .mapping import Mapping
from .numbers import with_plain_numbers
from .problems import Problems
from .reader import read
from .sources import Source

NAMES = ("id", "from_state", "to_state", "entry", "exit")
_TIMES = ("entry", "exit", "onset")
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?$"


def read_spells(source: Source, others: Collection[str], mapping: Mapping) -> tuple[pa.Table, Problems]:
    """Those columns, `onset` if it is there, some `others`, and `line`. A time that is no number is NaN."""
    if (table := _as_it_is(source, others, mapping)) is not None:
        return table, Problems("the data frame", "row")
    sheet = read(source, NAMES, mapping)
    if missing := [name for name in (*NAMES, *others) if name not in sheet.columns]:
        raise InputError(
            f"{sheet.name} has no column {', '.join(missing)}; it has {', '.join(list(sheet.columns)[:20])}. "
            "Rename the one that is meant, or give a --mapping."
        )
    problems, times = Problems(sheet.name, sheet.grid.unit), [name for name in _TIMES if name in sheet.columns]
    for fault in sheet.faults():
        problems.add(*fault)
    columns = sheet.columns | with_plain_numbers(sheet, times, (), problems)
    problems.refuse_if_open()
    for name in times:
        numbers = pc.if_else(pc.match_substring_regex(columns[name], _NUMBER), columns[name], None)
        columns[name] = numbers.cast(pa.float64()).fill_null(np.nan)
    return pa.table({name: columns[name] for name in (*NAMES, *times, *others)} | {"line": sheet.lines}), problems


def _as_it_is(source: Source, others: Collection[str], mapping: Mapping) -> pa.Table | None:
    """A frame with the very names, and numbers for times, need not pass through text."""
    if isinstance(source, str | os.PathLike) or mapping != Mapping():
        return None
    try:
        table = pa.table(source)
        times = [name for name in _TIMES if name in table.column_names]
        if not all(pa.types.is_floating(kind) or pa.types.is_integer(kind) for kind in (table[n].type for n in times)):
            return None
        columns = {name: table[name] for name in (*NAMES, *others)}
    except (pa.ArrowException, TypeError, ValueError, KeyError):
        return None
    columns |= {name: table[name].cast(pa.float64()).fill_null(np.nan) for name in times}
    return pa.table(columns | {"line": np.arange(1, table.num_rows + 1)})

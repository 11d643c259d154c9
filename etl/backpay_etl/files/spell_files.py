"""Reads spells for a landmark estimate, on a numeric time scale: id, from_state, to_state, entry, exit."""

import os
from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError
from .ids import plain_ids
from .mapping import FileMapping
from .numbers import with_plain_numbers
from .problems import Problems
from .reader import read
from .sources import Source

NAMES = ("id", "from_state", "to_state", "entry", "exit")
_TIMES = ("entry", "exit", "onset")
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?$"


def read_spells(source: Source, others: Collection[str], mapping: FileMapping) -> tuple[pa.Table, Problems]:
    """The spells, and a collector for further problems with their rows.

    The columns are `NAMES`, `onset` if the file has it, the `others`, and `line`. A time that is no number is NaN.
    """
    if (spells := _typed_frame(source, others, mapping)) is not None:
        return spells, Problems("the data frame", "row")
    table = read(source, NAMES, mapping)
    if missing := [name for name in (*NAMES, *others) if name not in table.columns]:
        raise InputError(
            f"{table.name} has no column {', '.join(missing)}; it has {', '.join(list(table.columns)[:20])}. "
            "Rename the one that is meant, or give a --mapping."
        )
    problems, times = Problems(table.name, table.unit), [name for name in _TIMES if name in table.columns]
    for fault in table.faults():
        problems.add(*fault)
    problems.warnings += table.warnings
    columns = table.columns | {"id": plain_ids(table.columns["id"])} | with_plain_numbers(table, times, (), problems)
    problems.refuse_if_open()
    for name in times:
        numbers = pc.if_else(pc.match_substring_regex(columns[name], _NUMBER), columns[name], None)
        columns[name] = numbers.cast(pa.float64()).fill_null(np.nan)
    return pa.table({name: columns[name] for name in (*NAMES, *times, *others)} | {"line": table.lines}), problems


def _typed_frame(source: Source, others: Collection[str], mapping: FileMapping) -> pa.Table | None:
    """The spells of a frame that has the very names, and numbers for times, which need not pass through text."""
    if isinstance(source, str | os.PathLike) or mapping != FileMapping():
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

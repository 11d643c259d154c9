"""Compares two stored runs, by any columns."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from backpay_schema.reading import BookReader
from backpay_valuation.numerics.arrays import totals

from ..common.errors import BackpayError
from ..common.tables import with_columns
from ..valuing import grouping
from . import acts, runs

_ADJUSTED = ("base_adjustments", "adjustments", "booked_change")
SUMMED = ("base", "reserve", "change", *_ADJUSTED)


def compare(reading: BookReader, base: runs.Run, run: runs.Run, by: grouping.By) -> pa.Table:
    """The reserves of two runs for each group, and the change. A policy counts in the group that each run saw it in.

    If either run has adjustments, they get columns and a last row of their own.
    """
    if len({rates and rates.into for rates in (runs.rates_of(each, reading) for each in (base, run))}) > 1:
        raise BackpayError(f"Runs {base.id} and {run.id} are not converted to one currency. Compare two that are.")
    results = [runs.with_floats(reading.results(each.id)) for each in (base, run)]
    if not by:
        keys = [pa.table({"category": each["category"]}) for each in results]
    else:
        keys = _keys(reading, (base, run), results, by)
    both = pa.concat_tables(keys, promote_options="permissive")
    distinct, group = grouping.numbered({name: both[name] for name in both.column_names})
    before, after = (
        totals(places, rows["reserve"].to_numpy(), len(distinct))
        for places, rows in zip(np.split(group, [results[0].num_rows]), results, strict=True)
    )
    table = with_columns(distinct, {"base": before, "reserve": after, "change": after - before})
    adjustments = [acts.adjustments(reading, each.id)["amount"].to_numpy() for each in (base, run)]
    if not any(map(len, adjustments)):
        return table
    old, new = (float(each.sum()) for each in adjustments)
    table = pa.concat_tables([table, pa.table({name: [0.0] for name in SUMMED[:3]})], promote_options="default")
    nil = np.zeros(len(distinct))
    amounts = (np.r_[nil, old], np.r_[nil, new], np.r_[after - before, new - old])
    return with_columns(table, dict(zip(_ADJUSTED, amounts, strict=True)))


def _keys(
    reading: BookReader, both: Sequence[runs.Run], results: Sequence[pa.Table], by: grouping.By
) -> list[pa.Table]:
    """For each run, its results' values in the columns that `by` names, as it knew them."""
    with runs.known_to(reading, both[0]) as first, runs.known_to(reading, both[1]) as second:
        # The policies may have gained a column between the two.
        names = grouping.columns(by, max(first, second, key=lambda known: len(known.column_names())), SUMMED)
        return [
            pa.table(grouping.keys(names, rows, known)) for rows, known in zip(results, (first, second), strict=True)
        ]

"""Fits a movement to what the runs at its ends booked, with a line for each thing that the model's figures lack."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_valuation.numerics.arrays import Floats, totals

from ..closing.balances import Balance
from ..common.tables import amounts_of, with_columns
from ..valuing import grouping

ADJUSTMENT_LINES = {"opening": "released_adjustments", "closing": "manual_adjustments"}
_SIGNS = {"opening": -1, "closing": 1}


def with_stored_reserves(table: pa.Table, ends: dict[str, Balance]) -> pa.Table:
    """The movement with the stored reserves at each end whose run has hindsight or supersedes another.

    The lines `hindsight` and `superseding_runs` are what each of the two changes.
    """
    if not (ends := {name: end for name, end in ends.items() if end.has_hindsight or end.first is not None}):
        return table
    for results in (each for end in ends.values() for each in (end.results, end.first) if each is not None):
        unseen = results.filter(pc.invert(pc.is_in(results["policy_id"], table["policy_id"])))
        table = _with_empty_rows(table, unseen)
    table, lines = table.sort_by("policy_id"), dict[str, Floats]()
    for name, end in ends.items():
        steps = {"hindsight": end.results if end.first is None else end.first} if end.has_hindsight else {}
        steps |= {} if end.first is None else {"superseding_runs": end.results}
        for line, results in steps.items():
            stored = amounts_of(table["policy_id"], results, "reserve")
            lines[line] = lines.get(line, 0.0) + _SIGNS[name] * (stored - table[name].to_numpy())
            table = with_columns(table, {name: stored})
    for line in sorted(lines):
        table = table.add_column(table.column_names.index("closing"), line, [lines[line]])
    return table


def with_adjustments(table: pa.Table, ends: dict[str, Balance]) -> pa.Table:
    """The movement from one booked figure to the other. The opening's adjustments go, and the closing's come.

    Those that are for no policy get rows of their own, at the end.
    """
    ends = {name: end for name, end in ends.items() if end.adjustments.num_rows}
    for name, end in ends.items():
        count, ids = table.num_rows, end.adjustments["policy_id"]
        table = _with_empty_rows(table, end.adjustments)
        # Each adjustment is put in the first row that has its policy or, if it has none, its product and no policy.
        products = pc.if_else(table["policy_id"].is_valid(), None, table["product"])
        _, group = grouping.numbered({"policy_id": table["policy_id"], "product": products})
        rows = np.unique(group, return_index=True)[1][group[count:]]
        amounts = totals(rows, end.adjustments["amount"].to_numpy(), count + len(ids))
        table = with_columns(table, {name: table[name].to_numpy() + amounts})
        line = [_SIGNS[name] * amounts + 0.0]
        table = table.add_column(table.column_names.index("closing"), ADJUSTMENT_LINES[name], line)
        table = table.take(np.union1d(np.arange(count), rows))
    return table


def _with_empty_rows(table: pa.Table, keys: pa.Table) -> pa.Table:
    """The movement with a further row of zeros for each `policy_id` and `product` of another table."""
    zeros = dict.fromkeys(table.column_names[2:], np.zeros(keys.num_rows))
    return pa.concat_tables([table, with_columns(keys.select(["policy_id", "product"]), zeros)])

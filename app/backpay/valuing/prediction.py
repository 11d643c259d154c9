"""Adds the prediction error of claims with random payments to tables of reserves.

A table by policy carries each row's shift for each independent error of the fit, in columns that users never see.
Grouping turns them into the errors of `backpay_valuation.analysis.prediction_error`.
"""

import math
import warnings
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.snapshots.known_book import KnownBook
from backpay_valuation.analysis.prediction_error import errors_by_group
from backpay_valuation.kinds import segment_type
from backpay_valuation.model import clock
from backpay_valuation.numerics.arrays import Floats, Ints

from ..common.errors import BackpayWarning, warn
from ..products.catalogue import Products
from ..products.portfolio import Portfolio

_SHIFT = "@shift "


def has_parameter_error(products: Products, day: date) -> bool:
    """Whether any model that is in force on a day gives an error for its fitted parameters."""
    return any(segment_type(model).has_parameter_error(model) for model in products.in_force(day))


def with_shifts(by_policy: pa.Table, known: KnownBook, products: Products, day: date) -> pa.Table:
    """Reserves by policy, with the columns from which `with_errors` works out the parameter error."""
    for model in products.in_force(day):
        if left_out := segment_type(model).parameters_without_error(model):
            warn(
                f"{model.source} has no covariance for {', '.join(left_out)}, so the prediction error leaves out "
                "their uncertainty. `backpay fit` writes it."
            )
    if not has_parameter_error(products, day) or "prediction_error" not in by_policy.column_names:
        return by_policy
    columns: dict[str, Floats] = {}
    for snapshot in known.partitions():
        # The valuation has given these warnings already.
        with warnings.catch_warnings(action="ignore", category=BackpayWarning):
            portfolio = Portfolio.at_close(snapshot, products, day)
        place = pc.index_in(portfolio.ids, by_policy["policy_id"]).to_numpy()
        for segment in portfolio.segments:
            # With hindsight, the segment stands at a later day.
            shifts = segment.parameter_shifts() / segment.discount(np.array(clock.close_of(day)))
            for number, shift in enumerate(shifts):
                name = f"{_SHIFT}{number} {segment.model.name}"
                columns.setdefault(name, np.full(by_policy.num_rows, np.nan))[place[segment.rows]] = shift
    for name, column in columns.items():
        by_policy = by_policy.append_column(name, pa.array(column, from_pandas=True))
    return by_policy


def with_errors(table: pa.Table, by_policy: pa.Table, group: Ints) -> pa.Table:
    """A table of groups, with the three errors of those that have claims. `group` is each policy's row in it.

    The metadata has each error of the whole, as `total prediction_error` and so on.
    """
    if "prediction_error" not in by_policy.column_names:
        return table
    process_error = by_policy["prediction_error"].to_numpy()
    shifts = [by_policy[name] for name in by_policy.column_names if name.startswith(_SHIFT)]
    of_whole = errors_by_group(process_error, (shift.to_numpy() for shift in shifts), np.zeros_like(group), 1)
    of_groups = errors_by_group(process_error, (shift.to_numpy() for shift in shifts), group, table.num_rows)

    columns = {name: table[name] for name in table.column_names if not name.startswith(_SHIFT)}
    columns |= {name: pa.array(errors, from_pandas=True) for name, errors in of_groups.items()}
    metadata = {f"total {name}": "" if math.isnan(total) else repr(float(total)) for name, [total] in of_whole.items()}
    return pa.table(columns, metadata=metadata)

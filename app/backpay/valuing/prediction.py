"""The prediction error of claims with random payments: that of the process, and that of the fitted parameters.

Claims are independent given the parameters, so their process errors add in their squares. A wrong parameter moves all
their reserves at once. So each row carries its reserve's shift for each independent error of the fit. Shifts add up
over claims, and a group's parameter error is the root of the sum of its squared shifts: the delta method.
"""

import warnings
from collections.abc import Iterator
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.snapshots.known_book import KnownBook
from backpay_valuation.model import clock
from backpay_valuation.model.interest import Discount
from backpay_valuation.model.product import ProductModel
from backpay_valuation.numerics.arrays import Floats, Ints
from backpay_valuation.reserves import random_payments as development

from ..common.errors import BackpayWarning, warn
from ..products.catalogue import Products
from ..products.portfolio import Portfolio

ERRORS = ("prediction_error", "process_error", "parameter_error")
_SHIFT = "@shift "


def is_uncertain(products: Products, day: date) -> bool:
    return any(_nearby(model) for model in products.in_force(day))


def with_shifts(by_policy: pa.Table, known: KnownBook, products: Products, day: date) -> pa.Table:
    """Reserves by policy, with the columns from which `with_errors` works out the parameters' part."""
    for model in (model for model in products.in_force(day) if model.is_fitted):
        if model.development and (certain := [name for name in model.free if name not in model.development.uncertain]):
            warn(
                f"{model.source} has no covariance for {', '.join(certain)}, so the prediction error leaves out their "
                "uncertainty. `backpay fit` writes it."
            )
    if not is_uncertain(products, day) or ERRORS[0] not in by_policy.column_names:
        return by_policy
    columns: dict[str, Floats] = {}
    for part in known.partitions():
        # The valuation has given these warnings already.
        with warnings.catch_warnings(action="ignore", category=BackpayWarning):
            portfolio = Portfolio.at_close(part, products, day)
        place = pc.index_in(portfolio.views["policy_id"], by_policy["policy_id"]).to_numpy()
        for product, views, discount, shifts in _shifts(portfolio):
            # With hindsight, the reserves are those of a later day.
            for number, shift in enumerate(shifts / discount(np.array(clock.close_of(day)))):
                name = f"{_SHIFT}{number} {product}"
                columns.setdefault(name, np.full(by_policy.num_rows, np.nan))[place[views]] = shift
    for name, column in columns.items():
        by_policy = by_policy.append_column(name, pa.array(column, from_pandas=True))
    return by_policy


def with_errors(table: pa.Table, by_policy: pa.Table, group: Ints) -> pa.Table:
    """A table of groups, with `ERRORS` for those that have claims. `group` is each policy's row in it.

    The metadata has each error of the whole, as `total prediction_error` and so on.
    """
    if ERRORS[0] not in by_policy.column_names:
        return table
    columns = dict(zip(table.column_names, table.columns, strict=True))
    columns = {name: column for name, column in columns.items() if not name.startswith(_SHIFT)}
    totals = {name: error[0].as_py() for name, error in _errors(by_policy, 0 * group, 1).items()}
    metadata = {f"total {name}": "" if total is None else repr(total) for name, total in totals.items()}
    return pa.table(columns | _errors(by_policy, group, table.num_rows), metadata=metadata)


def _errors(by_policy: pa.Table, group: Ints, count: int) -> dict[str, pa.Array]:
    def sums(values: pa.ChunkedArray) -> Floats:
        return np.bincount(group, values.cast(pa.float64()).fill_null(0).to_numpy(), count).astype(np.float64)

    own, shifts = by_policy[ERRORS[0]], [by_policy[name] for name in by_policy.column_names if name.startswith(_SHIFT)]
    process = sums(pc.multiply(own, own))
    parameter = sum((sums(shift) ** 2 for shift in shifts), np.zeros(count))
    has_none = sums(own.is_valid()) == 0
    is_certain = sum((sums(shift.is_valid()) for shift in shifts), np.zeros(count)) == 0
    variances = ((process + parameter, has_none), (process, has_none), (parameter, is_certain))
    return {name: pa.array(np.sqrt(v), mask=is_empty) for name, (v, is_empty) in zip(ERRORS, variances, strict=True)}


def _nearby(model: ProductModel) -> tuple[ProductModel, ...]:
    return model.development.nearby if model.development else ()


def _shifts(portfolio: Portfolio) -> Iterator[tuple[str, Ints, Discount, Floats]]:
    for part in (part for part in portfolio.parts if _nearby(part.model)):
        current, birth = part.knowledge.current, part.lives.latest.birth
        shifts = development.shifts(part.model, part.discount, birth, current.state, current.entry)
        yield part.model.name, part.views, part.discount, shifts
    for pool, views in portfolio.pools:
        if _nearby(pool.model):
            yield pool.model.name, views, pool.discount, pool.shifts()

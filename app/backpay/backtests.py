"""Whether the reserves held: the martingale term and the run-off of Sandqvist (2023), Remark B.1."""

from collections.abc import Sequence
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.snapshots import Rollback
from backpay_valuation.errors import suggestion
from backpay_valuation.movement import EXPERIENCE

from . import movements
from .errors import BackpayError
from .forecasts import months_in
from .products import Products
from .times import close_of

NOISE = ("martingale", "standard_error", "naive_martingale", "naive_standard_error")
_COLUMNS = pa.schema({"as_of": pa.date32()} | dict.fromkeys((*NOISE, "paid", "remaining", "expected"), pa.float64()))
_MOST_PERIODS = 600
_BY_CHANCE = 2  # standard errors


def days_between(since: date, until: date, every: str) -> list[date]:
    """The two days, and the ends of the calendar periods between them."""
    movements.check_order(since, until)
    months, first = months_in(every), np.datetime64(since + timedelta(days=1), "M").astype(np.int64)
    starts = np.arange((first // months + 1) * months, np.datetime64(until, "M").astype(np.int64) + 1, months)
    if len(starts) > _MOST_PERIODS:
        raise BackpayError(f"The back-test would have more than {_MOST_PERIODS} periods. Give a longer --every.")
    return [since, *(starts.astype("datetime64[M]").astype("datetime64[D]") - 1).tolist(), until]


def backtest(known: Rollback, products: Products, days: Sequence[date], product: str | None = None) -> pa.Table:
    """A row for each day. Each period is valued at its opening, with the curve of its opening."""
    if product is not None and product not in products.names:
        raise BackpayError(f"--product {product}: the book has no such product. {suggestion(product, products.names)}")
    rows: list[dict[str, object]] = []
    paid = expected = level = 0.0
    for since, until in pairwise(days):
        then = known.earlier(close_of(until, "--until", known.time_zone))
        table = movements.by_policy(then, products, since, until, by_cause=False)
        table = table if product is None else table.filter(pc.field("product") == product)
        if not rows:
            expected = float(table["opening"].to_numpy().sum())
            rows.append({"as_of": since, "paid": 0.0, "remaining": expected, "expected": expected})
        values = {name: table[name].to_numpy() / table["accrual"].to_numpy() for name in table.column_names[3:]}
        noise = {"": sum(values[name] for name in EXPERIENCE), "naive_": values["naive"]}
        row: dict[str, object] = {"as_of": until}
        for prefix, each in noise.items():
            # A month of unreported claims releases what was expected. The chance lies with the claims that come.
            error = np.linalg.norm(each[~table["is_pool"].to_numpy()])
            row |= {f"{prefix}martingale": float(each.sum()), f"{prefix}standard_error": float(error)}
        expected += sum(values[name].sum() for name in ("new_business", "terms", "basis"))
        paid, level = paid + values["paid"].sum(), level + noise[""].sum()
        rows.append(row | {"paid": paid, "remaining": expected + level - paid, "expected": expected})
    return pa.Table.from_pylist(rows, _COLUMNS)


def verdict(table: pa.Table) -> str:
    """The total of each martingale, in words."""

    def judged(subject: str, prefix: str) -> str:
        total = table[f"{prefix}martingale"].fill_null(0).to_numpy().sum()
        error = np.linalg.norm(table[f"{prefix}standard_error"].fill_null(0).to_numpy())
        if not error:
            return f"{subject} met no chance events to judge it by."
        found = f"costs were {abs(total) / error:.1f} standard errors {'above' if total > 0 else 'below'} expected"
        if abs(total) <= _BY_CHANCE * error:
            return f"{subject} passes: {found}, which chance can explain."
        return f"{subject} fails: {found}."

    return f"{judged('The reserve', '')} {judged('The naive reserve', 'naive_')}"

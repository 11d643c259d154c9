"""Whether the reserves held: the martingale term and the run-off of Sandqvist (2023), Remark B.1."""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.snapshots.known_book import KnownBook
from backpay_valuation.errors import suggestion
from backpay_valuation.model import clock
from backpay_valuation.numerics.arrays import Floats

from ..common.errors import BackpayError
from ..common.times import close_of
from ..products.catalogue import Products
from ..valuing.forecasts import months_in
from . import movements

NOISE = ("martingale", "standard_error", "naive_martingale", "naive_standard_error")
MONEY = (*NOISE, "paid", "remaining", "expected")
_COLUMNS = pa.schema({"as_of": pa.date32(), "events": pa.int64()} | dict.fromkeys(MONEY, pa.float64()))
_MOST_PERIODS = 600
_FEWEST_EVENTS = 30
BY_CHANCE = 2  # standard errors


def days_between(since: date, until: date, every: str) -> list[date]:
    """The two days, and the ends of the calendar periods between them."""
    movements.check_order(since, until)
    months, first = months_in(every), np.datetime64(since + timedelta(days=1), "M").astype(np.int64)
    starts = np.arange((first // months + 1) * months, np.datetime64(until, "M").astype(np.int64) + 1, months)
    if len(starts) > _MOST_PERIODS:
        raise BackpayError(f"The back-test would have more than {_MOST_PERIODS} periods. Give a longer --every.")
    return [since, *(starts.astype("datetime64[M]").astype("datetime64[D]") - 1).tolist(), until]


def backtest(
    known: KnownBook,
    products: Products,
    days: Sequence[date],
    product: str | None = None,
    moved: Mapping[tuple[date, date], pa.Table] | None = None,
) -> pa.Table:
    """A row for each day. Each period is valued with the curve of its opening, and discounted to the first day.

    The remark adds up amounts of different days. Its remaining reserve thereby loses the interest, and ends below zero.
    `moved` has the movement by policy of any periods for which that is at hand.
    """
    if product is not None and product not in products.names:
        raise BackpayError(f"--product {product}: the book has no such product. {suggestion(product, products.names)}")
    rows: list[dict[str, object]] = []
    paid = expected = level = 0.0
    ids, closing_worth = pa.chunked_array([], pa.string()), np.empty(0)
    names, worths = pa.array(products.names, pa.string()), np.ones(len(products.names))
    for since, until in pairwise(days):
        then = known.earlier(close_of(until, "--until", known.time_zone))
        if (table := (moved or {}).get((since, until))) is None:
            table = movements.by_policy(then, products, since, until, by_cause=False)
        # Each policy's reserve at the close of the period before.
        carried = float(
            table["opening"].take(pc.index_in(ids, table["policy_id"])).fill_null(0).to_numpy() @ closing_worth
        )
        table = table if product is None else table.filter(pc.field("product") == product)
        worth = worths[pc.index_in(table["product"], names).to_numpy()]
        worths *= [products.discount(name, since)(np.array(clock.close_of(until))) for name in products.names]
        # This is the first reserve; and later, that of policies which have come from or gone to another product.
        expected += float(table["opening"].to_numpy() @ worth) - carried
        if not rows:
            rows.append({"as_of": since, "paid": 0.0, "remaining": expected, "expected": expected})
        worth = worth / table["accrual"].to_numpy()
        values = {name: table[name].to_numpy() * worth for name in table.column_names[3:]}
        noise = {"": values["martingale"], "naive_": values["naive"]}
        row: dict[str, object] = {"as_of": until, "events": int(table["events"].to_numpy().sum())}
        for prefix, each in noise.items():
            # A month of unreported claims releases what was expected. The chance lies with the claims that come.
            error = np.linalg.norm(each[~table["is_pool"].to_numpy()])
            row |= {f"{prefix}martingale": float(each.sum()), f"{prefix}standard_error": float(error)}
        expected += sum(values[name].sum() for name in ("new_business", "terms", "basis", "method"))
        paid, level = paid + values["paid"].sum(), level + noise[""].sum()
        ids, closing_worth = table["policy_id"], worth
        rows.append(row | {"paid": paid, "remaining": expected + level - paid, "expected": expected})
    return pa.Table.from_pylist(rows, _COLUMNS)


def cumulative(table: pa.Table, column: str) -> Floats:
    """Independent errors add in their squares."""
    values = table[column].fill_null(0).to_numpy()
    return np.asarray(np.sqrt(np.cumsum(values**2)) if column.endswith("error") else np.cumsum(values))


def is_conclusive(table: pa.Table) -> bool:
    """The errors are estimated from the events that occurred, and mislead if those were few."""
    return bool(cumulative(table, "events")[-1] >= _FEWEST_EVENTS)


def fails(table: pa.Table, limit: float, prefix: str = "") -> bool:
    """Whether a martingale's total lies more than `limit` standard errors from zero. Too few events fail nothing."""
    total, error = _total(table, prefix)
    return is_conclusive(table) and error > 0 and abs(total) > limit * error


def verdict(table: pa.Table, limit: float = BY_CHANCE) -> str:
    """The total of each martingale, in words."""
    if not is_conclusive(table):
        events = f"{_FEWEST_EVENTS} claims or other events, and the book had {cumulative(table, 'events')[-1]}"
        return f"No verdict: to tell a faulty basis from chance takes {events}."

    def judged(subject: str, prefix: str) -> str:
        total, error = _total(table, prefix)
        if not error:
            return f"{subject} has no verdict: no event changed it."
        found = f"costs were {abs(total) / error:.1f} standard errors {'above' if total > 0 else 'below'} expected"
        if fails(table, limit, prefix):
            return f"{subject} fails: {found}."
        reason = "chance can explain" if abs(total) <= BY_CHANCE * error else f"is within the limit of {limit:g}"
        return f"{subject} passes: {found}, which {reason}."

    return f"{judged('The reserve', '')} {judged('The naive reserve', 'naive_')}"


def _total(table: pa.Table, prefix: str) -> tuple[float, float]:
    """A martingale over all the periods, and its standard error."""
    total, error = (float(cumulative(table, prefix + name)[-1]) for name in NOISE[:2])
    return total, error

"""The back-test of a book, as a table and as a verdict. Its arithmetic is in `backpay_valuation.analysis.backtest`."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.snapshots.known_book import KnownBook
from backpay_valuation.analysis.backtest import (
    FEWEST_EVENTS,
    FIGURES,
    BacktestPeriod,
    MartingaleTest,
    cumulative_error,
    run_off,
)
from backpay_valuation.errors import suggestion
from backpay_valuation.model import clock
from backpay_valuation.numerics.arrays import Floats

from ..common.arguments import months_in
from ..common.errors import BackpayError
from ..common.tables import amounts_of
from ..common.times import close_of
from ..products.catalogue import Products
from . import movements

NOISE = ("martingale", "standard_error", "naive_martingale", "naive_standard_error")
MONEY = (*NOISE, "paid", "remaining", "expected")
BY_CHANCE = 2  # standard errors
_COLUMNS = pa.schema({"as_of": pa.date32(), "events": pa.int64()} | dict.fromkeys(MONEY, pa.float64()))
_MOST_PERIODS = 600

# The movement by policy of some periods, under their first and last days.
Movements = Mapping[tuple[date, date], pa.Table]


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
    at_hand: Movements | None = None,
) -> pa.Table:
    """The run-off and the martingale terms, with a row for each day. A movement `at_hand` is not worked out again."""
    if product is not None and product not in products.names:
        raise BackpayError(f"--product {product}: the book has no such product. {suggestion(product, products.names)}")
    figures = run_off(_periods(known, products, days, product, at_hand or {}))
    return pa.Table.from_pylist([{"as_of": day, **row} for day, row in zip(days, figures, strict=True)], _COLUMNS)


def cumulative(table: pa.Table, column: str) -> Floats:
    """A martingale term or its standard error, from the first day of a back-test through each other."""
    values = table[column].fill_null(0).to_numpy()
    return cumulative_error(values) if column.endswith("error") else np.cumsum(values)


def martingale_test(table: pa.Table, naive: bool = False) -> MartingaleTest:
    """The test of the reserve over all the periods of a back-test, or that of the `naive` reserve."""
    prefix = "naive_" if naive else ""
    columns = (f"{prefix}martingale", f"{prefix}standard_error", "events")
    return MartingaleTest.of_periods(*(table[name].fill_null(0).to_numpy() for name in columns))


def verdict(table: pa.Table, limit: float = BY_CHANCE) -> str:
    """Says in words whether the reserve and the naive one stayed within `limit` standard errors."""
    own, naive = martingale_test(table), martingale_test(table, naive=True)
    if not own.is_conclusive:
        events = f"{FEWEST_EVENTS} claims or other events, and the book had {own.events}"
        return f"No verdict: to tell a faulty basis from chance takes {events}."
    return f"{_verdict_on('The reserve', own, limit)} {_verdict_on('The naive reserve', naive, limit)}"


def _verdict_on(subject: str, test: MartingaleTest, limit: float) -> str:
    """One conclusive test, as a sentence."""
    if not test.standard_error:
        return f"{subject} has no verdict: no event changed it."
    direction = "above" if test.total > 0 else "below"
    costs = f"costs were {abs(test.total) / test.standard_error:.1f} standard errors {direction} expected"
    if test.fails(limit):
        return f"{subject} fails: {costs}."
    reason = f"is within the limit of {limit:g}" if test.fails(BY_CHANCE) else "chance can explain"
    return f"{subject} passes: {costs}, which {reason}."


def _periods(
    known: KnownBook, products: Products, days: Sequence[date], product: str | None, at_hand: Movements
) -> Iterator[BacktestPeriod]:
    """The movement of each period in turn, from what was known at its end."""
    names, previous_ids = pa.array(products.names, pa.string()), pa.chunked_array([], pa.string())
    for since, until in pairwise(days):
        table = at_hand.get((since, until))
        if table is None:
            then = known.earlier(close_of(until, "--until", known.time_zone))
            table = movements.by_policy(then, products, since, until, by_cause=False)
        brought_forward = amounts_of(previous_ids, table, "opening")
        if product is not None:
            table = table.filter(pc.field("product") == product)
        close = np.array(clock.close_of(until))
        yield BacktestPeriod(
            movement={name: table[name].to_numpy() for name in FIGURES},
            is_pool=table["is_pool"].to_numpy(),
            product=pc.index_in(table["product"], names).to_numpy(),
            discount_factors=np.array([products.discount(name, since)(close) for name in products.names]),
            brought_forward=brought_forward,
        )
        previous_ids = table["policy_id"]

"""The valuation of a book, from the snapshot to the table of reserves. `value_book` has the whole of it."""

from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.snapshots.known_book import KnownBook
from backpay_schema.chain import AMOUNTS, OF_CLAIMS
from backpay_valuation.analysis.hindsight import with_hindsight
from backpay_valuation.kinds.segment import CATEGORIES
from backpay_valuation.model import clock
from backpay_valuation.numerics.arrays import Floats, Ints
from backpay_valuation.reserves.knowledge import CBNR

from ..common.tables import require_finite, with_columns
from ..common.times import close_of
from ..products.catalogue import Products
from ..products.portfolio import Portfolio
from .ledger import with_outstanding


def value_book(known: KnownBook, products: Products, day: date, exact: bool = False) -> pa.Table:
    """Each policy's reserve at the close of a day, by the engine or, if `exact`, by the reference solver.

    If more is `known` than was at that close, the reserve is one with hindsight. `value`, `close`, `audit` and
    `restate` all come here.
    """
    close = close_of(day, "--as-of", known.time_zone)
    tables = []

    # 1. The snapshot: what the book knew, in partitions of policies that bound the memory.
    for snapshot in known.partitions():
        # 2. The lives: their terms and histories as arrays, in a segment for each product.
        on_the_day = None if known.known_at == close else Portfolio.at_close(snapshot.earlier(close), products, day)
        portfolio = Portfolio.at_close(snapshot, products, day)
        portfolio.warn_of_doubts(snapshot)

        # 3. The reserves: each segment is valued as its kind of product is.
        figures = reserve_figures(portfolio, exact)
        if on_the_day is not None:
            figures = _back_to_the_day(figures, portfolio, on_the_day)

        # 4. The table: a row for each policy.
        tables.append(reserve_table(portfolio, figures))
        del portfolio, on_the_day, figures  # Only one partition's arrays are held at a time.

    # 5. The cash: what is payable and recoverable, if the book has a policy ledger.
    return with_outstanding(join_partitions(tables), known, products, day)


def reserve_figures(portfolio: Portfolio, exact: bool = False) -> dict[str, Floats]:
    """The reserve of each of a portfolio's rows, with its parts. A figure that a row does not have is NaN."""
    count = len(portfolio.ids)
    figures = {name: np.zeros(count) for name in AMOUNTS} | {"revision_probability": np.full(count, np.nan)}
    for segment in portfolio.segments:
        for name, values in segment.reserves(exact).items():
            if len(values):
                if name not in figures:
                    figures[name] = np.full(count, np.nan)
                figures[name][segment.rows] = values
    require_finite(figures["reserve"] + figures["naive"], portfolio.ids)
    return figures


def reserve_table(portfolio: Portfolio, figures: Mapping[str, Floats]) -> pa.Table:
    """A portfolio's figures beside its `labels`."""
    # Adding zero turns -0.0 into 0.0.
    columns = {name: pa.array(values + 0.0, mask=np.isnan(values)) for name, values in figures.items()}
    return with_columns(labels(portfolio), columns)


def join_partitions(tables: Sequence[pa.Table]) -> pa.Table:
    """The tables of a book's partitions as one, in order of policy."""
    table = pa.concat_tables(sorted(tables, key=lambda each: -each.num_columns), promote_options="default")
    # The policies are in order already, but the months of unreported claims follow those of the first partition.
    return table.sort_by("policy_id") if OF_CLAIMS[0] in table.column_names else table


def labels(portfolio: Portfolio) -> pa.Table:
    """The `policy_id`, `product` and `category` of each of a portfolio's rows."""
    product = np.zeros(len(portfolio.ids), dtype=np.int64)
    for number, segment in enumerate(portfolio.segments):
        product[segment.rows] = number
    names = pa.array([segment.model.name for segment in portfolio.segments], pa.string())
    categories = pa.array(CATEGORIES).take(_categories(portfolio))
    return pa.table({"policy_id": portfolio.ids, "product": names.take(product), "category": categories})


def variances(portfolio: Portfolio) -> Floats:
    """The variance of each row's present value, given what is known."""
    variance = np.zeros(len(portfolio.ids))
    for segment in portfolio.segments:
        variance[segment.rows] = segment.variances()
    require_finite(variance, portfolio.ids)
    return variance


def paid_to_date(portfolio: Portfolio) -> Floats:
    """All that is believed to have been paid for each row, with interest to the valuation."""
    paid = np.zeros(len(portfolio.ids))
    for segment in portfolio.segments:
        paid[segment.rows] = segment.paid_to_date()
    return paid


def _categories(portfolio: Portfolio) -> Ints:
    """Each row's category, as its place in `CATEGORIES`."""
    category = np.zeros(len(portfolio.ids), dtype=np.int64)
    for segment in portfolio.segments:
        category[segment.rows] = segment.categories()
    return category


def _back_to_the_day(figures: Mapping[str, Floats], later: Portfolio, on_the_day: Portfolio) -> dict[str, Floats]:
    """The figures of a portfolio that stands at a later time, as reserves with hindsight for its day."""
    discount_factor, paid_then = np.ones(len(later.ids)), np.zeros(len(later.ids))
    for segment in later.segments:
        discount_factor[segment.rows] = 1 / segment.discount(np.array(clock.close_of(later.day)))
    # A policy whose load has been reverted since is not among the later ones.
    places = pc.index_in(on_the_day.ids, later.ids).fill_null(-1).to_numpy()
    paid_then[places[places >= 0]] = paid_to_date(on_the_day)[places >= 0]
    return with_hindsight(figures, paid_to_date(later), paid_then, discount_factor, _categories(later) == CBNR)

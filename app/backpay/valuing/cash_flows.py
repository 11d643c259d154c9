"""The expected cash flow of a book, as a table."""

import logging
from collections.abc import Iterator, Sequence
from datetime import date
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.snapshots.known_book import KnownBook
from backpay_valuation.analysis.cash_flow import calendar_periods
from backpay_valuation.kinds import Segment
from backpay_valuation.kinds.segment import places_among
from backpay_valuation.numerics import workers
from backpay_valuation.numerics.arrays import Ints, groups

from ..common.arguments import months_in
from ..common.tables import as_dates, with_metadata
from ..products.catalogue import Products
from ..products.portfolio import Portfolio
from . import grouping, valuation
from .currencies import BY_CURRENCY, kept_apart

_SMALL_GROUP = 1000  # policies
_COLUMNS = pa.schema(
    dict.fromkeys(("from", "till"), pa.date32())
    | dict.fromkeys(("product", "payment", "kind"), pa.string())
    | dict.fromkeys(("amount", "present_value"), pa.float64())
)

log = logging.getLogger("backpay")


def book_cash_flow(known: KnownBook, products: Products, day: date, every: str, by: grouping.By = None) -> pa.Table:
    """The cash flow of the whole book, or of one group after another with the columns of `by` in front."""
    names = grouping.columns(by, known, taken=set(_COLUMNS.names) - {"product"})
    currencies = kept_apart(known, products, day, BY_CURRENCY, [*names, "product"])
    portfolio = Portfolio.at_close(known, products, day)
    portfolio.warn_of_doubts(known)
    if not names:
        return with_metadata(_cash_flow_table(portfolio.segments, day, every), currencies)

    labels = valuation.labels(portfolio)
    # As in a table of reserves, the column `claims` marks the rows that have a date of occurrence.
    if occurring := [model.name for model in products.in_force(day) if model.kind.has_pool]:
        labels = labels.append_column("claims", pc.if_else(pc.is_in(labels["product"], pa.array(occurring)), 1, None))
    keys, group = grouping.numbered(grouping.keys(names, labels, known))
    tables = list(_by_group(portfolio, list(groups(group)), every))
    keys = keys.take(np.repeat(np.arange(len(tables)), np.array([each.num_rows for each in tables], np.int64)))
    table = pa.concat_tables([_COLUMNS.empty_table(), *tables])
    columns = {name: keys[name] for name in names if name != "product"}
    return pa.table(columns | {name: table[name] for name in table.column_names}, metadata=currencies or None)


def _by_group(portfolio: Portfolio, members: Sequence[Ints], every: str) -> Iterator[pa.Table]:
    """The cash flow of each group of rows.

    A large group keeps the cores busy by itself. Small ones go to processes, for their time is mostly Python's.
    """
    rows_of = [segment.rows for segment in portfolio.segments]
    segments_by_group = (
        [each.only(rows) for each, own in zip(portfolio.segments, rows_of, strict=True) if len(places_among(own, rows))]
        for rows in members
    )
    each_of = workers.each if max(map(len, members), default=0) < _SMALL_GROUP else map
    tables = each_of(partial(_cash_flow_table, day=portfolio.day, every=every), segments_by_group)
    for done, table in enumerate(tables, 1):
        log.info("Projecting %s groups: %d%%", f"{len(members):,}", 100 * done // len(members))
        yield table


def _cash_flow_table(segments: Sequence[Segment], day: date, every: str) -> pa.Table:
    """The backpay that is expected for the time until the close of a day, and then the payments by calendar period."""
    edges = calendar_periods(day, months_in(every))
    days, tables = as_dates(np.r_[edges, np.inf]), [_COLUMNS.empty_table()]
    for segment in segments:
        cash_flow = segment.cash_flow(edges)
        product, names = segment.model.name, pa.array(cash_flow.names, pa.string())

        payment, owed = cash_flow.expected_backpay()
        period = pa.nulls(len(payment), pa.date32()), pa.repeat(days[0], len(payment))
        labels = pa.repeat(product, len(payment)), names.take(payment), pa.repeat("backpay", len(payment))
        tables.append(pa.table([*period, *labels, owed, owed], schema=_COLUMNS))

        future = cash_flow.expected_payments()
        count, amount = len(future.period), pa.array(future.amount, from_pandas=True)
        period = days.take(future.period), days.take(future.period + 1)
        labels = pa.repeat(product, count), names.take(future.payment), pa.repeat("future", count)
        tables.append(pa.table([*period, *labels, amount, future.present_value], schema=_COLUMNS))
    return pa.concat_tables(tables).sort_by([("kind", "ascending"), ("from", "ascending"), ("product", "ascending")])

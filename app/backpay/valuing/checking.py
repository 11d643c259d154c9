"""The data check: what looks wrong in the histories that a book holds."""

import pyarrow as pa

from backpay_etl.snapshots.known_book import KnownBook
from backpay_valuation.reserves.oddities import oddities

from ..common.tables import as_dates
from ..common.times import on_the_clock
from ..products.catalogue import Products
from ..products.portfolio import Portfolio

_COLUMNS = pa.schema({"policy_id": pa.string(), "problem": pa.string(), "date": pa.date32(), "detail": pa.string()})


def data_check(known: KnownBook, products: Products, years: float) -> pa.Table:
    """A row for each problem of each policy. A claim counts as undecided for long after `years`."""
    day, _ = on_the_clock(known.known_at, known.time_zone)
    portfolio, tables = Portfolio.at_close(known, products, day), [_COLUMNS.empty_table()]
    for segment in portfolio.segments_with_lives:
        ids = portfolio.ids_of(segment)
        for oddity in oddities(segment.knowledge, segment.recorded, years):
            problem = pa.repeat(oddity.problem, len(oddity.life))
            tables.append(
                pa.table([ids.take(oddity.life), problem, as_dates(oddity.time), oddity.what], schema=_COLUMNS)
            )
    return pa.concat_tables(tables).sort_by([(name, "ascending") for name in ("policy_id", "date", "problem")])

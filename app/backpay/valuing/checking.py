"""The data check of a book, as a table."""

import pyarrow as pa

from backpay_etl.snapshots.known_book import KnownBook
from backpay_valuation.reserves.oddities import oddities

from ..common.times import on_the_clock
from ..products.catalogue import Products
from ..products.portfolio import Portfolio, as_dates

_COLUMNS = pa.schema({"policy_id": pa.string(), "problem": pa.string(), "date": pa.date32(), "detail": pa.string()})


def data_check(known: KnownBook, products: Products, years: float) -> pa.Table:
    tables = [_COLUMNS.empty_table()]
    for part in Portfolio.at_close(known, products, on_the_clock(known.known_at, known.time_zone)[0]).parts:
        for found in oddities(part.knowledge, part.recorded, years):
            columns = [
                part.ids.take(found.life),
                pa.repeat(found.problem, len(found.life)),
                as_dates(found.time),
                found.what,
            ]
            tables.append(pa.table(columns, schema=_COLUMNS))
    return pa.concat_tables(tables).sort_by([(name, "ascending") for name in ("policy_id", "date", "problem")])

"""A book's development triangles, as one table in long form."""

from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.snapshots.known_book import UNREPORTED, KnownBook
from backpay_schema.reading import BookReader
from backpay_valuation.analysis import triangles
from backpay_valuation.analysis.triangles import ClaimOrigins
from backpay_valuation.model import clock
from backpay_valuation.numerics.arrays import Floats
from backpay_valuation.payments.backpay import BelievedHistories

from ..closing import runs
from ..closing.balances import has_hindsight
from ..common.arguments import check_year_end, months_in
from ..common.tables import as_dates
from ..common.times import on_the_clock
from ..estimating.observation import ObservationWindow
from ..products.catalogue import Products
from ..products.portfolio import Portfolio
from ..valuing.currencies import BY_PRODUCT, kept_apart
from ..valuing.payments import believed_histories

_COLUMNS = pa.schema(
    {"product": pa.string(), "origin": pa.date32(), "valuation": pa.date32(), "development": pa.int64()}
    | {"paid": pa.float64(), "reported": pa.int64(), "reserve": pa.float64()}
)
_JUST_BEFORE = 1e-6  # Years. So long before a period ends, it is its last day.


def book_triangles(reading: BookReader, known: KnownBook, every: str, year_end: int, product: str | None) -> pa.Table:
    """A row for each product, period of origin, and period of valuation that has ended."""
    products, months = Products.in_book(reading), months_in(every)
    check_year_end(year_end)
    products.require(product)
    day, now = on_the_clock(known.known_at, known.time_zone)
    kept_apart(known, products, day, BY_PRODUCT, ["product"], product)
    observed_products = ObservationWindow(from_cover_start=True).observe(known, products, product)
    # Every past belief is read only if some payments follow from them.
    has_backpay = any(each.segment.model.kind.has_backpay for each in observed_products)
    over_time = Portfolio.over_time(known, products, day) if has_backpay else None

    tables, held = [_COLUMNS.empty_table()], known.currencies()
    for segment, ids, observed in observed_products:
        name, claims = segment.model.name, segment.claim_origins(observed)
        edges = triangles.period_edges(claims, now, months, year_end)
        histories = _histories(over_time, name, ids) if over_time else []
        figures = {
            "paid": triangles.cumulative_paid(segment.claim_payments(claims, histories, edges), edges),
            "reported": triangles.cumulative_reported(claims, edges),
            "reserve": _stored_reserves(reading, name, ids, claims, edges, min(held.get(name, {""}))),
        }
        origin, valuation = np.triu_indices(len(edges) - 1)
        columns = {
            "product": pa.repeat(name, len(origin)),
            "origin": as_dates(edges[origin]),
            "valuation": as_dates(edges[valuation + 1] - _JUST_BEFORE),
            "development": (valuation - origin + 1) * months,
            **{figure: pa.array(cells[origin, valuation], from_pandas=True) for figure, cells in figures.items()},
        }
        tables.append(pa.table(columns, schema=_COLUMNS))
    return pa.concat_tables(tables)


def _histories(over_time: Portfolio, product: str, ids: pa.ChunkedArray) -> list[BelievedHistories]:
    """One product's believed histories, whose policies are numbered by their places among the `ids`."""
    policy = pc.index_in(over_time.ids, ids).fill_null(-1).to_numpy()
    return [each for each in believed_histories(over_time, policy) if each.model.name == product]


def _stored_reserves(
    reading: BookReader, product: str, ids: pa.ChunkedArray, claims: ClaimOrigins, edges: Floats, currency: str
) -> Floats:
    """The claims' reserves in the runs without hindsight at the periods' ends, or NaN where there is no such run.

    Those of a converted run are turned back into the product's own `currency`.
    """
    cells = np.full((len(edges) - 1, len(edges) - 1), np.nan)
    for run in runs.with_status(reading, "final"):
        periods = np.flatnonzero(np.abs(edges[1:] - clock.close_of(run.as_of)) < clock.INSTANT)
        if not len(periods) or has_hindsight(run, reading):
            continue
        results = runs.with_floats(reading.results(run.id)).filter(pc.field("product") == product)
        life = pc.index_in(results["policy_id"], ids).fill_null(-1).to_numpy()
        onsets = claims.origin(life, np.full(len(life), edges[periods[0] + 1] - _JUST_BEFORE))
        # The id of a month of unreported claims ends in that month, as 2024-12.
        pools = results.filter(pc.field("category") == UNREPORTED)
        months = [clock.start_of(date.fromisoformat(f"{name[-7:]}-01")) for name in pools["policy_id"].to_pylist()]
        reserves = np.r_[results["rbns"].to_numpy(), pools["ibnr"].to_numpy()]
        if rates := runs.rates_of(run, reading):
            reserves = reserves / rates.of(currency)
        cells[:, periods[0]] = triangles.by_origin(np.r_[onsets, months], reserves, edges)
    return cells

"""Expected cash flows and distributions of reserves, as tables."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta
from functools import partial
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.snapshots.known_book import KnownBook
from backpay_valuation import reserves
from backpay_valuation.errors import suggestion
from backpay_valuation.model.clock import DAYS_PER_YEAR
from backpay_valuation.model.product import ProductModel
from backpay_valuation.model.scenario import Scenario
from backpay_valuation.numerics import workers
from backpay_valuation.numerics.arrays import Floats, Ints, groups
from backpay_valuation.payments.contract import Flows
from backpay_valuation.reserves import projection
from backpay_valuation.reserves.projection import Projection

from ..common.errors import BackpayError
from ..products.catalogue import Products
from ..products.portfolio import Portfolio, as_dates
from . import grouping, valuation

DRAWS, MOST_DRAWS = 200, 100_000
_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_QUANTILES = (0.5, 5, 25, 50, 75, 95, 99.5)
_NEGLIGIBLE = 1e-11  # of a payment's largest amount in any period
_SMALL_GROUP = 1000  # policies

log = logging.getLogger("backpay")

_BOOK_FLOWS = pa.schema(
    dict.fromkeys(("from", "till"), pa.date32())
    | dict.fromkeys(("product", "payment", "kind"), pa.string())
    | dict.fromkeys(("amount", "present_value"), pa.float64())
)


def months_in(every: str) -> int:
    if every not in _MONTHS:
        raise BackpayError(f"--every {every}: there is no such period. {suggestion(every, _MONTHS)}")
    return _MONTHS[every]


def cash_flow(
    model: ProductModel, outlooks: Iterable[Projection], edges: Floats, unpaid: Flows | None = None
) -> pa.Table:
    """`period, payment, amount, present_value`. Payments of one name are one row."""
    flows = projection.cash_flow(model, outlooks, edges)
    if unpaid is not None:
        period = np.searchsorted(edges, unpaid.start, side="right") - 1
        np.add.at(flows, (period, unpaid.payment), np.column_stack([unpaid.rate, unpaid.value]))
    return _tabulated(model, flows)


def _tabulated(model: ProductModel, flows: Floats) -> pa.Table:
    names, flows = _by_name(model, flows)
    sizes = np.abs(flows[:-1, :, 0]).max(axis=0)
    period, payment = np.nonzero(np.abs(flows[..., 0]) > _NEGLIGIBLE * sizes)
    amount, value = flows[period, payment].T
    # The solver stops where nothing of value is left, which may be before the last payment.
    amount = pa.array(amount, mask=period == len(flows) - 1)
    return pa.table({"period": period, "payment": names.take(payment), "amount": amount, "present_value": value})


def book_cash_flow(known: KnownBook, products: Products, day: date, every: str, by: grouping.By = None) -> pa.Table:
    """That of the whole book, or of one group after another, with the columns of `by` in front."""
    names = grouping.columns(by, known, taken=set(_BOOK_FLOWS.names) - {"product"})
    portfolio = Portfolio.at_close(known, products, day).checked()
    if not names:
        return _portfolio_cash_flow(portfolio, every)
    labels, of_claims = (
        valuation.labels(portfolio),
        [model.name for model in products.in_force(day) if model.development],
    )
    if of_claims:
        labels = labels.append_column("claims", pc.if_else(pc.is_in(labels["product"], pa.array(of_claims)), 1, None))
    keys, group = grouping.numbered(grouping.keys(names, labels, known))
    flows = list(_by_group(portfolio, list(groups(group)), every))
    keys = keys.take(np.repeat(np.arange(len(flows)), np.array([each.num_rows for each in flows], np.int64)))
    table = pa.concat_tables([_BOOK_FLOWS.empty_table(), *flows])
    return pa.table(
        {name: keys[name] for name in names if name != "product"} | {n: table[n] for n in table.column_names}
    )


def _by_group(portfolio: Portfolio, members: Sequence[Ints], every: str) -> Iterator[pa.Table]:
    """A large group keeps the cores busy by itself. Small ones go to processes, for their time is mostly Python's."""
    bare = replace(portfolio, views=portfolio.views.schema.empty_table())
    each = workers.each if max(map(len, members), default=0) < _SMALL_GROUP else map
    for done, flows in enumerate(each(partial(_portfolio_cash_flow, every=every), map(bare.only, members)), 1):
        log.info("Projecting %s groups: %d%%", f"{len(members):,}", 100 * done // len(members))
        yield flows


def _portfolio_cash_flow(portfolio: Portfolio, every: str) -> pa.Table:
    """Calendar periods from the day after the valuation, after the backpay that is expected for the time before."""
    first, months = np.datetime64(portfolio.day + timedelta(days=1)), months_in(every)
    opening = first.astype("datetime64[M]").astype(np.int64) // months * months
    starts = (opening + np.arange(0, 12 * projection.YEARS_SHOWN + 1, months)).astype("datetime64[M]")
    edges = np.maximum(starts.astype("datetime64[D]"), first).astype(np.float64) / DAYS_PER_YEAR
    days, tables = as_dates(np.r_[edges, np.inf]), [_BOOK_FLOWS.empty_table()]

    def add(product: str, kind: str, since: pa.Array, until: pa.Array, payment: pa.Array, *amounts: Floats) -> None:
        labels = (pa.repeat(product, len(payment)), payment, pa.repeat(kind, len(payment)))
        tables.append(pa.table([since, until, *labels, *amounts], schema=_BOOK_FLOWS))

    pools = {pool.model.name: pool for pool, _ in portfolio.pools}
    parts = {part.model.name: part for part in portfolio.parts}
    for name, model in ({n: pool.model for n, pool in pools.items()} | {n: p.model for n, p in parts.items()}).items():
        if model.development:
            known = (outlook for _, outlook in projection.outlooks(parts[name].knowledge)) if name in parts else ()
            flows = cash_flow(model, chain(known, pools[name].outlooks() if name in pools else ()), edges)
        else:
            projection.require_one_basis(model, "a cash flow")
            future, backpay = reserves.cash_flow(parts[name].knowledge, edges)
            flows, (names, [owed]) = _tabulated(model, future), _by_name(model, backpay[None])
            due = np.flatnonzero(np.abs(owed) > _NEGLIGIBLE * np.abs(future).max(initial=0))
            add(name, "backpay", pa.nulls(len(due), pa.date32()), days.take(0 * due), names.take(due), *[owed[due]] * 2)
        period = flows["period"].to_numpy()
        add(name, "future", days.take(period), days.take(period + 1), *flows.columns[1:])
    return pa.concat_tables(tables).sort_by([("kind", "ascending"), ("from", "ascending"), ("product", "ascending")])


def check_draws(draws: int, seed: int) -> None:
    if not 2 <= draws <= MOST_DRAWS:
        raise BackpayError(f"--draws {draws} is out of range. Give a number from 2 to {MOST_DRAWS:,}.")
    if seed < 0:
        raise BackpayError(f"The seed {seed} is negative. Give a whole number from 0 up.")


def require_random(scenario: Scenario | None) -> Scenario:
    if not (scenario and scenario.random):
        raise BackpayError("A distribution needs a scenario with [random] variables. Try --scenario random-hazards.")
    return scenario


def distribution(base: float, drawn: Floats, each: bool) -> pa.Table:
    """The reserve in each draw, or else their statistics beside the `base` reserve."""
    if each:
        return pa.table({"draw": np.arange(1, len(drawn) + 1), "reserve": drawn})
    deviation = drawn.std(ddof=1)
    figures = {"base": base, "mean": drawn.mean(), "standard error of the mean": deviation / np.sqrt(len(drawn))}
    figures |= {"standard deviation": deviation} | {f"{q}%": np.percentile(drawn, q) for q in _QUANTILES}
    return pa.table({"statistic": list(figures), "reserve": list(figures.values())})


def _by_name(model: ProductModel, values: Floats) -> tuple[pa.Array, Floats]:
    """Sums along the second axis, which runs over the model's payments."""
    names = list(dict.fromkeys(payment.name for payment in model.payments))
    sums = np.zeros((len(values), len(names), *values.shape[2:]))
    for index, payment in enumerate(model.payments):
        sums[:, names.index(payment.name)] += values[:, index]
    return pa.array(names, pa.string()), sums

"""The movement of claims with random payments, from valuations at the two ends of each basis's part of the period."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date, timedelta
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.snapshots.known_book import KnownBook
from backpay_valuation.analysis.movement import Figures
from backpay_valuation.model import clock
from backpay_valuation.model.interest import Discount
from backpay_valuation.numerics.arrays import Bools, Floats, totals

from ..common.times import close_of
from ..products.catalogue import Products
from ..products.portfolio import Portfolio
from ..valuing import valuation


def claims_movement(
    known: KnownBook, products: Products, since: date, until: date
) -> Iterator[tuple[pa.ChunkedArray, pa.Array, Bools, Figures]]:
    """For each product: the ids, the product, which rows are months of unreported claims, and the figures."""
    for model in (model for model in products.in_force(until) if model.development):
        ids, is_pool, figures = _movement(known, products, model.name, since, until)
        yield ids, pa.repeat(model.name, len(ids)), is_pool, figures


def _movement(
    known: KnownBook, products: Products, product: str, since: date, until: date
) -> tuple[pa.ChunkedArray, Bools, Figures]:
    def at(basis: Products, day: date) -> Portfolio:
        return _of(Portfolio.at_close(known.earlier(close_of(day, "", known.time_zone)), basis, day), product)

    opening, closing = at(products, since), at(products, until)
    bases = list(_stretches(products, product, since, until))
    stretches = [(at(basis, a), at(basis, b)) for _, basis, a, b in bases]
    every = [closing, *chain.from_iterable(stretches), opening]
    ids = pa.chunked_array([pc.unique(pa.chunked_array([c for each in every for c in _ids(each).chunks], pa.string()))])
    claims = [chunk for each in every for part in each.parts for chunk in part.ids.chunks]
    is_pool = ~pc.is_in(ids, pa.chunked_array(claims, pa.string())).to_numpy()
    is_known = pc.is_in(ids, _ids(opening)).to_numpy() & ~is_pool

    start, rolled = clock.close_of(since), replace(products.discount(product, since), origin=clock.close_of(until))
    accrual, first, last = float(rolled(np.array(start))), _reserves(opening, ids), _reserves(closing, ids)
    level, occurred = first * accrual, np.zeros(len(ids))
    changes = {line: np.zeros(len(ids)) for line in ("basis", "method")}
    for (line, *_), (before, after) in zip(bases, stretches, strict=True):
        changes[line] += _rolled_reserves(before, rolled, ids) - level
        level = _rolled_reserves(after, rolled, ids)
        for pool, views in _discounted(after, rolled).pools:
            months = pc.index_in(after.views["policy_id"].take(views), ids).to_numpy()
            occurred[months] += pool.cost_since(clock.close_of(before.day))
    nominal, paid = _paid(closing, rolled, start, ids) - _paid(opening, rolled, start, ids)
    surprise = level + paid - first * accrual - occurred - changes["basis"] - changes["method"]
    figures = {"opening": first, "new_business": occurred, "interest": first * (accrual - 1) - paid + nominal}
    figures |= {"payments": -nominal, "claims": surprise * ~is_known, "expected_claims": -surprise * is_pool}
    figures |= {"decisions": surprise * is_known, **changes, "curve": last - level, "closing": last}
    figures["martingale"] = surprise
    figures |= {"paid": paid, "naive": surprise * ~is_pool, "accrual": np.full(len(ids), accrual)}
    return ids, is_pool, figures | {"events": 1.0 * (~is_pool & (~is_known | (nominal != 0)))}


def _stretches(
    products: Products, product: str, since: date, until: date
) -> Iterator[tuple[str, Products, date, date]]:
    """Each basis that held in the period: the line for its start, and the days at whose close it began and ended."""
    for version in (version for version in products.versions if version.model.name == product):
        first = max(since, version.since - timedelta(days=1)) if version.since else since
        last = min(until, version.until - timedelta(days=1)) if version.until else until
        is_new_method = version.changes_method and since < (version.since or date.min) <= until
        if first < last or is_new_method:
            yield "method" if is_new_method else "basis", products.replacing(version.model), first, last


def _rolled_reserves(portfolio: Portfolio, rolled: Discount, ids: pa.ChunkedArray) -> Floats:
    """By the opening curve, and with interest to the end of the period."""
    now = clock.close_of(portfolio.day)
    return _reserves(_discounted(portfolio, replace(rolled, origin=now)), ids) * float(rolled(np.array(now)))


def _of(portfolio: Portfolio, product: str) -> Portfolio:
    parts = [part for part in portfolio.parts if part.model.name == product]
    return replace(portfolio, parts=parts, pools=[each for each in portfolio.pools if each[0].model.name == product])


def _ids(portfolio: Portfolio) -> pa.ChunkedArray:
    views = [*(part.views for part in portfolio.parts), *(views for _, views in portfolio.pools)]
    return portfolio.views["policy_id"].take(np.concatenate([np.zeros(0, np.int64), *views]))


def _discounted(portfolio: Portfolio, discount: Discount) -> Portfolio:
    parts = [replace(part, discount=discount) for part in portfolio.parts]
    return replace(
        portfolio, parts=parts, pools=[(replace(p, discount=discount), views) for p, views in portfolio.pools]
    )


def _reserves(portfolio: Portfolio, ids: pa.ChunkedArray) -> Floats:
    if not (portfolio.parts or portfolio.pools):
        return np.zeros(len(ids))
    table = valuation.reserves_by_policy(portfolio)
    return np.asarray(table["reserve"].take(pc.index_in(ids, table["policy_id"])).fill_null(0).to_numpy())


def _paid(portfolio: Portfolio, rolled: Discount, start: float, ids: pa.ChunkedArray) -> Floats:
    """All that is believed paid: as it is, and with the interest that it has earned within the period."""
    paid = np.zeros((2, len(ids)))
    for part in portfolio.parts:
        row = pc.index_in(part.ids, ids).fill_null(len(ids)).to_numpy()[part.paid.life]
        amounts = part.paid.amount, part.paid.amount * rolled(np.maximum(part.paid.time, start))
        paid += [totals(row, each, len(ids) + 1)[:-1] for each in amounts]
    return paid

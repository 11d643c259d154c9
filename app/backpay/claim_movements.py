"""The movement of claims with random payments, from valuations at the two ends of the period."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.snapshots import Rollback
from backpay_valuation import clock
from backpay_valuation.arrays import Bools, Floats, totals
from backpay_valuation.interest import Discount
from backpay_valuation.movement import Figures

from . import valuing
from .portfolio import Portfolio
from .products import Products
from .times import close_of


def claims_movement(
    known: Rollback, products: Products, since: date, until: date
) -> Iterator[tuple[pa.ChunkedArray, pa.Array, Bools, Figures]]:
    """For each product: the ids, the product, which rows are months of unreported claims, and the figures."""
    start, end = clock.close_of(since), clock.close_of(until)
    for model in (model for model in products.in_force(until) if model.development):
        old = next((each for each in products.in_force(since) if each.name == model.name), None)
        rolled = replace(products.discount(model.name, since if old else until), origin=end)
        then = known.earlier(close_of(since, "--since", known.time_zone))
        opening, closing = (
            _of(Portfolio.at_close(*each), model.name) for each in ((then, products, since), (known, products, until))
        )
        held = _of(Portfolio.at_close(known, products.held_at(since), until), model.name) if old else closing
        ids = pa.chunked_array(
            [
                pc.unique(
                    pa.chunked_array([c for each in (closing, held, opening) for c in _ids(each).chunks], pa.string())
                )
            ]
        )
        accrual = float(rolled(np.array(start)))
        first, last = (_reserves(each, ids) for each in (opening, closing))
        on_old, on_new = (_reserves(_discounted(each, rolled), ids) for each in (held, closing))
        nominal, paid = _paid(closing, rolled, start, ids) - _paid(opening, rolled, start, ids)
        claims = [chunk for each in (opening, closing) for part in each.parts for chunk in part.ids.chunks]
        is_pool, occurred = ~pc.is_in(ids, pa.chunked_array(claims, pa.string())).to_numpy(), np.zeros(len(ids))
        for pool, views in _discounted(held, rolled).pools:
            occurred[pc.index_in(held.views["policy_id"].take(views), ids).to_numpy()] = pool.cost_since(start)
        surprise = on_old + paid - first * accrual - occurred
        is_known = pc.is_in(ids, _ids(opening)).to_numpy() & ~is_pool
        figures = {"opening": first, "new_business": occurred, "interest": first * (accrual - 1) - paid + nominal}
        figures |= {"payments": -nominal, "claims": surprise * ~is_known, "expected_claims": -surprise * is_pool}
        figures |= {"decisions": surprise * is_known, "basis": on_new - on_old, "curve": last - on_new, "closing": last}
        figures |= {"paid": paid, "naive": surprise * ~is_pool, "accrual": np.full(len(ids), accrual)}
        yield ids, pa.repeat(model.name, len(ids)), is_pool, figures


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
    table = valuing.reserves_by_policy(portfolio)
    return np.asarray(table["reserve"].take(pc.index_in(ids, table["policy_id"])).fill_null(0).to_numpy())


def _paid(portfolio: Portfolio, rolled: Discount, start: float, ids: pa.ChunkedArray) -> Floats:
    """All that is believed paid: as it is, and with the interest that it has earned within the period."""
    paid = np.zeros((2, len(ids)))
    for part in portfolio.parts:
        row = pc.index_in(part.ids, ids).fill_null(len(ids)).to_numpy()[part.paid.life]
        amounts = part.paid.amount, part.paid.amount * rolled(np.maximum(part.paid.time, start))
        paid += [totals(row, each, len(ids) + 1)[:-1] for each in amounts]
    return paid

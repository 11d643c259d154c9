"""Gathers what the movement of policies with states needs: what was believed of each at every change."""

from collections.abc import Iterator, Mapping
from datetime import date
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from backpay_etl.snapshots.known_book import KnownBook
from backpay_etl.snapshots.ledger import LedgerScope
from backpay_valuation.analysis.movement import BeliefsAtPoints, Figures, ValuationPoints, movement
from backpay_valuation.model import clock
from backpay_valuation.numerics.arrays import Bools, starts_run

from ..common.tables import as_years
from ..products.catalogue import Products
from ..products.portfolio import Portfolio


class MovementRows(NamedTuple):
    """The movement of some policies, claims, or months of unreported claims (`is_pool`)."""

    ids: pa.ChunkedArray
    product: pa.Array
    is_pool: Bools
    figures: Figures


def of_policies(
    known: KnownBook, products: Products, since: date, until: date, by_cause: bool, scopes: Mapping[str, LedgerScope]
) -> Iterator[MovementRows]:
    """The movement of all policies with states. They come together, for a policy may change its product."""
    # The whole period is valued by the opening curve, so a new curve gives no cause to value a policy again.
    portfolio = Portfolio.of_movement(known, products.by_basis(), since, until)
    views = portfolio.views
    is_first, step = starts_run(views["policy"].to_numpy()), views["step"].to_numpy().astype(np.int64)
    points = ValuationPoints.of(np.cumsum(is_first) - 1, step, as_years(views, "instant"), clock.close_of(until))

    beliefs, product, accrual = [], np.empty(len(step), dtype=object), np.ones(len(step))
    for segment in portfolio.segments:
        opening, closing = (products.discount(segment.model.name, day) for day in (since, until))
        takeover = scopes[segment.model.name].takeover if segment.model.name in scopes else None
        live = clock.close_of(takeover) if takeover else -np.inf
        believed = BeliefsAtPoints(segment.model, opening, closing, segment.lives, segment.recorded, segment.rows, live)
        product[segment.rows], accrual[segment.rows] = segment.model.name, believed.to_close(np.array(opening.origin))
        beliefs.append(believed)

    count = int(is_first.sum())
    figures = movement(points, beliefs, count, by_cause) | {"accrual": accrual[is_first]}
    last_product = pa.array(product[points.is_last], pa.string())
    yield MovementRows(portfolio.ids.filter(is_first), last_product, np.zeros(count, dtype=bool), figures)

"""Gathers what the movement of claims with random payments needs: valuations where each basis began and ended."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date, timedelta
from itertools import chain
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.snapshots.known_book import KnownBook
from backpay_valuation.analysis.claim_movement import BasisStretch, claim_movement, paid_with_interest
from backpay_valuation.kinds.claims import ClaimSegment
from backpay_valuation.model import clock
from backpay_valuation.model.interest import Discount
from backpay_valuation.model.kinds import CLAIMS_WITH_RANDOM_PAYMENTS
from backpay_valuation.numerics.arrays import Floats, Ints

from ..common.tables import require_finite
from ..common.times import close_of
from ..products.catalogue import Products
from ..products.portfolio import Portfolio
from .policy_movements import MovementRows


class _ClaimsOnDay:
    """One product's claims as they were known at the close of a day, whose figures it gives for any list of ids."""

    def __init__(self, known: KnownBook, products: Products, product: str, day: date) -> None:
        portfolio = Portfolio.at_close(known.earlier(close_of(day, "", known.time_zone)), products, day)
        own = (each for each in portfolio.segments if isinstance(each, ClaimSegment) and each.model.name == product)
        self.segment, self.time = next(own, None), clock.close_of(day)
        self.ids = portfolio.ids.take(self.segment.rows) if self.segment else portfolio.ids[:0]
        self.reported_ids = self.ids[: len(self.segment.lives) if self.segment else 0]

    def reserves(self, ids: pa.Array, curve: Discount | None = None) -> Floats:
        """The reserves on the day, by that day's own curve or by another."""
        reserves = np.zeros(len(ids))
        if segment := self.segment:
            if curve is not None:
                segment = segment.on_basis(segment.model, replace(curve, origin=self.time))
            reserves[self._places(ids)] = segment.reserves()["reserve"]
        require_finite(reserves, ids)
        return reserves

    def new_claims(self, ids: pa.Array, to_close: Discount, since: float) -> Floats:
        """The expected cost of the claims that have occurred since a time."""
        cost = np.zeros(len(ids))
        if segment := self.segment:
            cost[self._places(ids)] = segment.on_basis(segment.model, to_close).cost_of_new_claims(since)
        return cost

    def paid(self, ids: pa.Array, to_close: Discount, start: float) -> Floats:
        """All that is believed paid: as it is, and with its interest since `start`."""
        paid = np.zeros((2, len(ids)))
        if segment := self.segment:
            paid[:, self._places(ids)] = paid_with_interest(segment.paid, len(self.ids), to_close, start)
        return paid

    def _places(self, ids: pa.Array) -> Ints:
        """Where the day's own rows are among the ids."""
        return np.asarray(pc.index_in(self.ids, ids).to_numpy())


def of_claims(known: KnownBook, products: Products, since: date, until: date) -> Iterator[MovementRows]:
    """The movement of each product of claims with random payments."""
    for model in products.in_force(until):
        if model.kind == CLAIMS_WITH_RANDOM_PAYMENTS:
            yield _of_product(known, products, model.name, since, until)


def _of_product(known: KnownBook, products: Products, product: str, since: date, until: date) -> MovementRows:
    """The movement of every claim and month that the product had on any of the days that are valued."""
    opening, closing = (_ClaimsOnDay(known, products, product, day) for day in (since, until))
    ends = [
        (line, _ClaimsOnDay(known, basis, product, first), _ClaimsOnDay(known, basis, product, last))
        for line, basis, first, last in _bases(products, product, since, until)
    ]
    days = [closing, *chain.from_iterable((first, last) for _, first, last in ends), opening]
    ids = pc.unique(pa.chunked_array([chunk for day in days for chunk in day.ids.chunks], pa.string()))
    reported = pa.chunked_array([chunk for day in days for chunk in day.reported_ids.chunks], pa.string())
    is_pool = ~np.asarray(pc.is_in(ids, reported))
    was_known = np.asarray(pc.is_in(ids, opening.reported_ids))

    start, to_close = opening.time, replace(products.discount(product, since), origin=closing.time)
    stretches = (
        BasisStretch(
            line,
            first.time,
            last.time,
            reserve_at_start=first.reserves(ids, to_close),
            reserve_at_stop=last.reserves(ids, to_close),
            new_claims=last.new_claims(ids, to_close, first.time),
        )
        for line, first, last in ends
    )
    payments = closing.paid(ids, to_close, start) - opening.paid(ids, to_close, start)
    figures = claim_movement(
        opening.reserves(ids), closing.reserves(ids), stretches, payments, to_close, start, is_pool, was_known
    )
    return MovementRows(pa.chunked_array([ids]), pa.repeat(product, len(ids)), is_pool, figures)


def _bases(
    products: Products, product: str, since: date, until: date
) -> Iterator[tuple[Literal["basis", "method"], Products, date, date]]:
    """Each basis that held in the period: the line for its start, and the days at whose close it began and ended."""
    for version in (version for version in products.versions if version.model.name == product):
        first = max(since, version.since - timedelta(days=1)) if version.since else since
        last = min(until, version.until - timedelta(days=1)) if version.until else until
        is_new_method = version.changes_method and since < (version.since or date.min) <= until
        if first < last or is_new_method:
            yield "method" if is_new_method else "basis", products.replacing(version.model), first, last

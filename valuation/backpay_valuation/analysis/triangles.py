"""Development triangles: payments and reports, by the period in which a claim began and the period of valuation."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..errors import ModelError
from ..model import clock
from ..model.claim_states import claim_states
from ..numerics.arrays import Floats, Ints, ordered
from ..payments.backpay import BACKPAY, BelievedHistories, fallen_due
from ..payments.contract import flows
from ..payments.paths import believed_path

_MOST_PERIODS = 1200


@dataclass(frozen=True)
class ClaimOrigins:
    """When claims began and when they were reported, in order of life and onset.

    `possible_since` is when the first claim could have occurred, if the model says.
    """

    life: Ints
    onset: Floats
    reported: Floats
    possible_since: float = np.inf

    def origin(self, life: Ints, time: Floats) -> Floats:
        """The onset of each life's last claim by a time, or else of its first; with no claim, the time itself."""
        lives, onsets = np.r_[self.life, -1], np.r_[self.onset, 0]
        last = np.searchsorted(ordered(self.life, self.onset), ordered(life, time), side="right") - 1
        row = np.where(lives[last] == life, last, last + 1)
        return np.where(lives[row] == life, onsets[row], time)


@dataclass(frozen=True)
class ClaimPayments:
    """Amounts that were paid at some times, for claims that began at their `origin`."""

    origin: Floats
    time: Floats
    amount: Floats


def period_edges(claims: ClaimOrigins, now: float, months: int, year_end: int) -> Floats:
    """The edges of the periods of so many months that have ended by `now`, from that of the first claim on."""
    first = claims.onset.min(initial=min(claims.possible_since, now))
    month = int(clock.day_of(np.array([first])).astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)[0])
    starts = month - (month - year_end) % months + months * np.arange(_MOST_PERIODS + 2)
    edges = starts.astype("datetime64[M]").astype("datetime64[D]").astype(np.float64) / clock.DAYS_PER_YEAR
    if edges[-1] <= now:
        raise ModelError(f"The triangle would have more than {_MOST_PERIODS:,} periods. Give a longer --every.")
    return np.asarray(edges[edges <= now + clock.INSTANT])


def cumulative_paid(payments: Iterable[ClaimPayments], edges: Floats) -> Floats:
    """All that was paid by the end of each period: (period of origin, period of valuation)."""
    paid = np.zeros((len(edges) - 1, len(edges) - 1))
    for each in payments:
        paid += _incremental(edges, each.origin, each.time, each.amount)
    return paid.cumsum(axis=1)


def cumulative_reported(claims: ClaimOrigins, edges: Floats) -> Ints:
    """The number of claims that were reported by the end of each period: (period of origin, period of valuation)."""
    return _incremental(edges, claims.onset, claims.reported, 1.0).cumsum(axis=1).astype(np.int64)


def by_origin(origin: Floats, amount: Floats, edges: Floats) -> Floats:
    """The total of some amounts for each period of origin."""
    return np.asarray(_incremental(edges, origin, origin, amount).sum(axis=1))


def benefits_paid(
    claims: ClaimOrigins, histories: Iterable[BelievedHistories], edges: Floats
) -> Iterator[ClaimPayments]:
    """What policies were paid for their claims: the benefits of each period along each belief, and then the backpay."""
    claimants = [_benefits_of_claimants(each) for each in histories if len(each.recorded.life)]
    for each in claimants:
        path = believed_path(each.model, each.lives, each.recorded, each.until)
        for start, stop in pairwise(edges):
            due = flows(each.model, each.lives, path, np.maximum(each.since, start), np.minimum(each.until, stop))
            yield ClaimPayments(claims.origin(each.policy[due.life], due.start), due.start, due.value)
    entries, _ = fallen_due(claimants)
    backpay = entries[entries.kind == BACKPAY]
    yield ClaimPayments(claims.origin(backpay.policy, backpay.start), backpay.start, backpay.amount)


def _benefits_of_claimants(histories: BelievedHistories) -> BelievedHistories:
    """The histories in which anything is recorded, under a model that pays only for the states of claim."""
    model, life = histories.model, np.unique(histories.recorded.life)
    sick = claim_states(model)
    benefits = tuple(each for each in model.payments if not each.expense and sick & {each.state, each.target})
    return replace(histories[life], model=replace(model, payments=benefits))


def _incremental(edges: Floats, origin: Floats, time: Floats, amount: Floats | float) -> Floats:
    """Sums amounts by period of origin and period of time. What lies after the last edge is left out."""
    row, column = (np.searchsorted(edges, each + clock.INSTANT, side="right").clip(1) - 1 for each in (origin, time))
    cells = np.zeros((len(edges), len(edges)))
    np.add.at(cells, (row, np.maximum(row, column)), amount)
    return cells[:-1, :-1]

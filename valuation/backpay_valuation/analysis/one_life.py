"""Figures for a life whose state is known: Christiansen (2012), sections 4 to 6.1."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ..errors import ModelError
from ..model.batch import Batch
from ..model.dates import AtYear
from ..model.formula import Formula
from ..model.interest import NOMINAL
from ..model.product import FIRST, Payment, ProductModel
from ..numerics.arrays import Columns, Floats, Ints, groups
from ..payments.contract import Flows, accrued, lump_sums
from ..payments.paths import Path
from ..reserves import projection
from ..reserves.projection import Projection
from ..thiele.route import keeps_clock
from ..thiele.worst_case import prospective

YEARS = "@years"  # the column that says when a life's state is asked for
_MOST_SECANTS = 30
_BALANCED = 1e-9


@dataclass(frozen=True)
class Points(Columns):
    """Lives of a batch, each in `state` at its `now`, and `duration` years into that spell or its `[claim]`."""

    life: Ints
    state: Ints
    duration: Floats


def reserves(batch: Batch, points: Points) -> Floats:
    """V(t, u), valued at t, of what is earned from t on. A payment in advance at t is still to come."""
    values = np.zeros(len(points.life))
    for some, rows in _portions(batch, points):
        solver = prospective(batch[some])
        for alike in (rows[group] for group in groups(points.state[rows])):
            life, entry = points.life[alike], batch.now[points.life[alike]] - points.duration[alike]
            values[alike] = solver.reserve(int(points.state[alike[0]]), np.searchsorted(some, life), entry).sum(axis=1)
    return values / batch.discount(batch.now)[points.life]


def unpaid(batch: Batch, points: Points) -> Flows:
    """What each point's spell has accrued and is still to be paid. No move changes it, so it is not at risk."""
    now, count = batch.now[points.life], len(points.life)
    path = Path.entering(np.arange(count), points.state, now - points.duration)
    return accrued(batch.model, batch.lives[points.life], path, now, batch.discount)


def at_start(batch: Batch) -> Floats:
    """The reserve of each life as it enters the first state."""
    life = np.arange(len(batch.now))
    return reserves(batch, Points(life, 0 * life + FIRST, np.zeros(len(life))))


def moments(batch: Batch, points: Points) -> Floats:
    """The second and third central moments of the present value at t: (moment, point)."""
    values = np.zeros((2, len(points.life)))
    for rows in batch.portions(np.arange(len(points.life))):
        some = batch[points.life[rows]]
        outlook = Projection.certain(some, points.state[rows], some.now - points.duration[rows])
        values[:, rows] = projection.moments(outlook, 3)[1:]
    worth = batch.discount(batch.now)[points.life]
    return values / np.stack([worth**2, worth**3])


def sums_at_risk(batch: Batch, points: Points) -> tuple[Ints, Ints, Floats]:
    """For each move from each point: the number of the point, the state entered, and R(t, u) of (6.1)."""
    moves = [(point, k) for point, j in enumerate(points.state.tolist()) for k in batch.model.hazards[j]]
    point, target = np.array(moves, dtype=np.int64).reshape(-1, 2).T
    before, lumps = points[point], np.zeros(len(point))
    for rows in groups(before.state, target):
        life, now = before.life[rows], batch.now[before.life[rows]]
        move = (int(before.state[rows[0]]), int(target[rows[0]]))
        lumps[rows] = lump_sums(batch, *move, life, now - before.duration[rows], now).sum(axis=1) / batch.discount(now)
    goes_on = [keeps_clock(batch.model, j, k) for j, k in zip(before.state.tolist(), target.tolist(), strict=True)]
    after = Points(before.life, target, np.where(goes_on, before.duration, 0.0))
    both = reserves(batch, Points.concatenate([after, points]))
    return point, target, lumps + both[: len(point)] - both[len(point) :][point]


def occupancy(model: ProductModel) -> ProductModel:
    """The model that pays 1 in each state at the time in the column YEARS."""
    if model.bounds:
        raise ModelError("The scenario gives bounds, and probabilities need one basis. Give each hazard one formula.")
    one, when = Formula(model.source, 1.0), AtYear(Formula(model.source, YEARS))
    return replace(
        model, payments=tuple(Payment(s, j, None, one, "always", dates=when) for j, s in enumerate(model.states))
    )


def probabilities(batch: Batch, state: int, duration: float) -> Floats:
    """For a batch under an `occupancy` model, the probability of each state: (life, state)."""
    batch, found = replace(batch, discount=NOMINAL), np.zeros((len(batch.now), len(batch.model.states)))
    for life in batch.portions(np.arange(len(batch.now))):
        found[life] = prospective(batch[life]).reserve(state, np.arange(len(life)), batch.now[life] - duration)
    return found.clip(0, 1)


def equivalence(with_values: Callable[[Floats], Batch], column: str) -> float:
    """The value of a column at which the reserve at the start is zero (Definition 5.1).

    The reserve is nearly always linear in the column, and then its values at 0 and 1 give the answer. Otherwise
    SciPy's secant method goes on from there.
    """
    refusal = ModelError(f"No value of {column!r} makes the reserve zero. Check that a payment with it can fall due.")
    at_zero, at_one = at_start(with_values(np.array([0.0, 1.0]))).tolist()
    if at_zero == at_one or not np.isfinite([at_zero, at_one]).all():
        raise refusal

    @cache
    def reserve(value: float) -> float:
        return float(at_start(with_values(np.array([value])))[0])

    value, tolerance = 1 - at_one / (at_one - at_zero), _BALANCED * max(abs(at_zero), abs(at_one))
    if not abs(reserve(value)) <= tolerance:
        from scipy.optimize import newton  # This takes half a second, which a linear reserve is spared.

        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            value = float(newton(reserve, 1.0, x1=value, tol=1e-12, rtol=1e-10, maxiter=_MOST_SECANTS, disp=False))
        if not (np.isfinite(value) and abs(reserve(value)) <= tolerance):
            raise refusal
    return float(value) + 0.0  # Adding zero turns -0.0 into 0.0.


def _portions(batch: Batch, points: Points) -> Iterator[tuple[Ints, Ints]]:
    for life in batch.portions(np.unique(points.life)):
        yield life, np.flatnonzero(np.isin(points.life, life))

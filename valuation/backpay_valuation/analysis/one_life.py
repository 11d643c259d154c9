"""The textbook figures for a life whose state is known: Christiansen (2012), sections 4 to 6.1."""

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
from ..reserves.projection import Projection
from ..thiele.route import keeps_clock
from ..thiele.worst_case import prospective

YEARS = "@years"  # the column that says when a life's state is asked for
_MOST_SECANTS = 30
_BALANCED = 1e-9


@dataclass(frozen=True)
class StatePoints(Columns):
    """The points (t, state, u) at which figures are wanted.

    Each is a `life` of a batch that is in `state` at its own time t, and `duration` years u into that spell or into its
    `[claim]`.
    """

    life: Ints
    state: Ints
    duration: Floats


def reserves(batch: Batch, points: StatePoints) -> Floats:
    """The prospective reserve V(t, u): the value at t of what is earned from t on.

    A payment in advance at t is still to come.
    """
    values = np.zeros(len(points.life))
    for some, rows in _portions(batch, points):
        solver = prospective(batch[some])
        for alike in (rows[group] for group in groups(points.state[rows])):
            life, entry = points.life[alike], batch.now[points.life[alike]] - points.duration[alike]
            values[alike] = solver.reserve(int(points.state[alike[0]]), np.searchsorted(some, life), entry).sum(axis=1)
    return values / batch.discount(batch.now)[points.life]


def with_unpaid(batch: Batch, points: StatePoints, reserves: Floats) -> Floats:
    """Some reserves at t, plus the value at t of what is `unpaid`."""
    return reserves + unpaid(batch, points).total(len(points.life)) / batch.discount(batch.now)[points.life]


def unpaid(batch: Batch, points: StatePoints) -> Flows:
    """What each point's spell has earned and not yet been paid. No move changes it, so it is not at risk."""
    now, count = batch.now[points.life], len(points.life)
    path = Path.entering(np.arange(count), points.state, now - points.duration)
    return accrued(batch.model, batch.lives[points.life], path, now, batch.discount)


def at_start(batch: Batch) -> Floats:
    """The reserve of each life as it enters the first state."""
    life = np.arange(len(batch.now))
    return reserves(batch, StatePoints(life, np.full_like(life, FIRST), np.zeros(len(life))))


def moments(batch: Batch, points: StatePoints, central_moments: Callable[[Projection, int], list[Floats]]) -> Floats:
    """The second and third central moments of the present value at t: (moment, point).

    `central_moments` is the method of that name for the model's kind of product.
    """
    values = np.zeros((2, len(points.life)))
    for rows in batch.portions(np.arange(len(points.life))):
        some = batch[points.life[rows]]
        lives = Projection.certain(some, points.state[rows], some.now - points.duration[rows])
        values[:, rows] = central_moments(lives, 3)[1:]
    discount_factor = batch.discount(batch.now)[points.life]
    return values / np.stack([discount_factor**2, discount_factor**3])


def sums_at_risk(batch: Batch, points: StatePoints) -> tuple[Ints, Ints, Floats]:
    """For each move from each point: the number of the point, the state entered, and the sum at risk.

    The sum at risk in Thiele's equation (6.1) is R_jk(t, u) = b_jk(t, u) + V_k(t, 0) - V_j(t, u), where b_jk is the
    lump sum. A move within a `[claim]` keeps its duration.
    """
    moves = [(point, k) for point, j in enumerate(points.state.tolist()) for k in batch.model.hazards[j]]
    point, target = np.array(moves, dtype=np.int64).reshape(-1, 2).T
    before, lumps = points[point], np.zeros(len(point))
    for rows in groups(before.state, target):
        life, now = before.life[rows], batch.now[before.life[rows]]
        move = (int(before.state[rows[0]]), int(target[rows[0]]))
        lumps[rows] = lump_sums(batch, *move, life, now - before.duration[rows], now).sum(axis=1) / batch.discount(now)
    keeps_duration = [
        keeps_clock(batch.model, j, k) for j, k in zip(before.state.tolist(), target.tolist(), strict=True)
    ]
    after = StatePoints(before.life, target, np.where(keeps_duration, before.duration, 0.0))
    both = reserves(batch, StatePoints.concatenate([after, points]))
    return point, target, lumps + both[: len(point)] - both[len(point) :][point]


def occupancy(model: ProductModel) -> ProductModel:
    """The model that pays 1 in each state at the time in the column YEARS, so that its reserves are probabilities."""
    if model.bounds:
        raise ModelError("The scenario gives bounds, and probabilities need one basis. Give each hazard one formula.")
    one, when = Formula(model.source, 1.0), AtYear(Formula(model.source, YEARS))
    return replace(
        model, payments=tuple(Payment(s, j, None, one, "always", dates=when) for j, s in enumerate(model.states))
    )


def probabilities(batch: Batch, state: int, duration: float) -> Floats:
    """The probability of each state, for lives that start `duration` years into `state`: (life, state).

    The batch's model is one from `occupancy`.
    """
    batch, by_state = replace(batch, discount=NOMINAL), np.zeros((len(batch.now), len(batch.model.states)))
    for life in batch.portions(np.arange(len(batch.now))):
        by_state[life] = prospective(batch[life]).reserve(state, np.arange(len(life)), batch.now[life] - duration)
    return by_state.clip(0, 1)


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


def _portions(batch: Batch, points: StatePoints) -> Iterator[tuple[Ints, Ints]]:
    """The lives in the portions that the solver takes together, each with the numbers of its points."""
    for life in batch.portions(np.unique(points.life)):
        yield life, np.flatnonzero(np.isin(points.life, life))

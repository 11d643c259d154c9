"""Draws the next move of many lives at once, exactly, by inverting the cumulative intensity."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.polynomial.chebyshev import chebval

from ..arrays import Bools, Floats, Ints
from ..errors import ModelError
from ..formula import Formula
from ..lives import Moment
from ..solver.quadrature import GAUSS, Walk
from ..solver.switches import until_switch

NO_MOVE = -1


def next_move(
    intensities: Sequence[tuple[float, Formula]],
    course: Callable[[Ints, Floats], Moment],
    start: Floats,
    stop: Floats,
    rng: np.random.Generator,
) -> tuple[Floats, Ints]:
    """Where on each line the first move falls, and which it is: infinity and NO_MOVE if none does by `stop`.

    Each intensity is a factor times a formula. `course` gives the moments at positions along some lines.
    """
    position, which = np.full(len(start), np.inf), np.full(len(start), NO_MOVE)
    left = rng.exponential(size=len(start))
    formulas = [formula for _, formula in intensities]
    walk = Walk(start, stop, first_step=1.0)
    while walk and intensities:
        line, lower = walk.line, walk.position
        upper = until_switch(formulas, partial(course, line), lower, walk.propose(longest=8))
        moment, width = course(line, GAUSS.points(lower, upper)), upper - lower
        rates = np.stack([factor * moment.intensity(formula) for factor, formula in intensities]) * width
        total = rates.sum(axis=0)
        passing = GAUSS.weights @ total * walk.judge(upper, GAUSS.roughness(total) / 100)
        if (hit := passing > left[line]).any():
            series, needed = GAUSS.to_integral_series @ total[:, hit], left[line[hit]]
            share = bisect(partial(_has_passed, series, needed), np.ones(len(needed)))
            at_move = np.einsum("fds,ds->fs", GAUSS.to_series @ rates[:, :, hit], GAUSS.basis(share))
            ladder = at_move.clip(0).cumsum(axis=0)
            which[line[hit]] = (ladder[:-1] < rng.random(len(share)) * ladder[-1]).sum(axis=0)
            position[line[hit]] = lower[hit] + share * width[hit]
        left[line] -= passing
        if (walk.stuck & ~hit).any():
            raise ModelError(f"{formulas[0].key}, or an intensity beside it, becomes infinite. Bound it with min().")
        walk.retire(hit)
    return position, which


def bisect(reached: Callable[[Floats], Bools], longest: Floats) -> Floats:
    """The point between 0 and `longest` from which `reached` holds."""
    lower, upper = np.zeros(len(longest)), longest
    for _ in range(28):
        middle = (lower + upper) / 2
        done = reached(middle)
        lower, upper = np.where(done, lower, middle), np.where(done, middle, upper)
    return upper


def _has_passed(series: Floats, needed: Floats, share: Floats) -> Bools:
    return chebval(2 * share - 1, series, tensor=False) >= needed

"""Draws the next move of many lives at once, exactly, by inverting the cumulative intensity."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.polynomial.chebyshev import chebval

from ..errors import ModelError
from ..model.clock import INSTANT
from ..model.dates import Dates
from ..model.formula import Formula
from ..model.lives import FormulaInputs, Terms
from ..model.switches import until_switch
from ..numerics.arrays import Floats, Ints, starts_run, sums_before
from ..numerics.quadrature import GAUSS_12, AdaptiveSteps
from ..numerics.roots import first_zero

NO_MOVE = -1


def next_move(
    intensities: Sequence[tuple[float, Formula]],
    inputs_at: Callable[[Ints, Floats], FormulaInputs],
    start: Floats,
    stop: Floats,
    rng: np.random.Generator,
) -> tuple[Floats, Ints]:
    """Where on each line the first move falls, and which it is: infinity and NO_MOVE if none does by `stop`.

    The move falls where the cumulative intensity reaches an exponential variable. Each intensity is a factor times a
    formula. `inputs_at` gives what the formulas read at a position on each of some lines.
    """
    position, which = np.full(len(start), np.inf), np.full(len(start), NO_MOVE)
    left = rng.exponential(size=len(start))
    formulas = [formula for _, formula in intensities]
    steps = AdaptiveSteps(start, stop, first_step=1.0)
    while steps and intensities:
        line, lower = steps.line, steps.position
        upper = until_switch(formulas, partial(inputs_at, line), lower, steps.propose(longest=8))
        inputs, width = inputs_at(line, GAUSS_12.points(lower, upper)), upper - lower
        rates = np.stack([factor * inputs.intensity(formula) for factor, formula in intensities]) * width
        total = rates.sum(axis=0)
        passing = GAUSS_12.weights @ total * steps.judge(upper, GAUSS_12.roughness(total) / 100)
        if (hit := passing > left[line]).any():
            series, needed = GAUSS_12.to_integral_series @ total[:, hit], left[line[hit]]
            share = _share_of_step(series, needed)
            at_move = np.einsum("fds,ds->fs", GAUSS_12.to_series @ rates[:, :, hit], GAUSS_12.basis(share))
            ladder = at_move.clip(0).cumsum(axis=0)
            which[line[hit]] = (ladder[:-1] < rng.random(len(share)) * ladder[-1]).sum(axis=0)
            position[line[hit]] = lower[hit] + share * width[hit]
        left[line] -= passing
        if (steps.stuck & ~hit).any():
            raise ModelError(f"{formulas[0].key}, or an intensity beside it, becomes infinite. Bound it with min().")
        steps.retire(hit)
    return position, which


def next_dated_move(
    chances: Sequence[tuple[Dates, Formula]],
    terms: Terms,
    entry: Floats,
    start: Floats,
    stop: float,
    rng: np.random.Generator,
) -> tuple[Floats, Ints]:
    """The time of each life's first move on a fixed date, and which it is. Moves on one date exclude each other."""
    first, which = np.full(len(entry), np.inf), np.full(len(entry), NO_MOVE)
    candidates = []
    for kind, (dates, formula) in enumerate(chances):
        life, time = dates.between(terms, entry, start + 10 * INSTANT, np.full(len(entry), stop))
        candidates.append(
            (life, time, np.full(len(life), kind), dates.inputs(terms[life], entry[life], time).share(formula))
        )
    if candidates:
        life, time, kinds, chance = (np.concatenate(column) for column in zip(*candidates, strict=True))
        order = np.lexsort((time, life))
        life, time, kinds, chance = life[order], time[order], kinds[order], chance[order]
        date = np.cumsum(starts_run(life) | (time > np.roll(time, 1) + INSTANT)) - 1
        left = rng.random(len(date))[date] - sums_before(date, chance)
        made = np.flatnonzero((left >= 0) & (left < chance))
        made = made[starts_run(life[made])]
        first[life[made]], which[life[made]] = time[made], kinds[made]
    return first, which


def _share_of_step(series: Floats, needed: Floats) -> Floats:
    """The share of each step after which a cumulative intensity, given as a Chebyshev `series`, is what is `needed`."""

    def excess(rows: Ints, share: Floats) -> Floats:
        return np.asarray(chebval(2 * share - 1, series[:, rows], tensor=False) - needed[rows])

    # Rounding can leave the root just beyond the step's end.
    return np.nan_to_num(first_zero(excess, np.zeros(len(needed)), np.ones(len(needed))), nan=1.0)

"""The grids of time on which `forward.py` holds a flow of probability or of money as a piecewise polynomial."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ..model.batch import Batch
from ..model.clock import INSTANT
from ..model.dates import LEAD, Anniversaries, ByPeriod
from ..model.lives import FormulaInputs
from ..numerics.arrays import Floats, Ints, count_until, padded, ranges
from ..numerics.quadrature import GAUSS_4, GAUSS_6, GAUSS_12, Rule
from .breaks import Breaks, contract_dates, distinct, entry_breaks, month_breaks, shifted
from .panels import Marks

_WIDTHS = {GAUSS_12: 4.0, GAUSS_6: 1.0, GAUSS_4: 0.5}
_GRADES = 5
_ROUGH = 1e-5


@dataclass(frozen=True)
class TimeGrid(Marks):
    """Each life's time, cut into pieces. Piece i runs from `times[life, i]` to the next."""

    rule: Rule

    def zeros(self, *columns: int) -> Floats:
        """Room for a flow's Chebyshev moments: (life, piece, *columns, degree)."""
        return np.zeros((*self.times.shape, *columns, self.rule.size))

    def locate(self, life: Ints, time: Floats) -> tuple[Ints, Floats]:
        """The piece that holds each panel, and the Chebyshev polynomials at its nodes. `time` is (node, panel)."""
        last = np.isfinite(self.times).sum(axis=1)[life] - 2
        piece = np.minimum(count_until(self.times, life, time.mean(axis=0) + INSTANT / 2) - 1, last).clip(0)
        lower, upper = self.times[life, piece], self.times[life, piece + 1]
        return piece, self.rule.basis(((time - lower) / (upper - lower)).clip(0, 1))

    def spread(self, moments: Floats, edges: Floats) -> Floats:
        """Shares flows out over the periods that start at `edges`, for all lives together: (period, column)."""
        rule, by_period = self.rule, np.zeros((len(edges), moments.shape[2]))
        life, piece = np.nonzero(moments.any(axis=(2, 3)))
        lower, upper = self.times[life, piece], self.times[life, piece + 1]
        first, last = (np.searchsorted(edges, time + INSTANT, side="right") - 1 for time in (lower, upper))
        which, period = ranges(first.clip(0), last + 1)
        # The mass that a moment gives a Gauss node is its weight times the density there.
        series = moments[life, piece] @ rule.to_series / rule.weights @ rule.to_integral_series.T
        ends = (np.r_[edges, np.inf][period + step] for step in (0, 1))
        before, after = (((end - lower[which]) / (upper - lower)[which]).clip(0, 1) for end in ends)
        share = chebvander(2 * after - 1, rule.size) - chebvander(2 * before - 1, rule.size)
        np.add.at(by_period, period, np.einsum("sd,scd->sc", share, series[which]))
        return by_period


def time_grids(
    batch: Batch, states: Collection[int], earliest: Floats, last_entry: Floats, end: float
) -> tuple[TimeGrid, TimeGrid]:
    """One grid for the payments until `end`, and a finer one for the entries into `states` that earn them.

    A break in the contract or the basis bends the payments as far ahead as a spell's own breaks reach, and what
    an entry earns in a piece bends as far back. The last piece of payments lies beyond `end`.
    """
    model, terms, now = batch.model, batch.lives.latest, batch.now
    width, zero = _WIDTHS[batch.rule], np.zeros((len(now), 1))
    every, own = Breaks.of(batch, range(len(model.states))), Breaks.of(batch, states)
    breaks = np.hstack([terms.birth[:, None] + every.ages, every.times, *contract_dates(batch), earliest[:, None]])
    steps = every.time_steps
    if model.move_dates:
        life, time = Anniversaries().between(terms, earliest, earliest, last_entry)
        dates = padded(life, time, len(now))
        steps = np.hstack([steps, dates, dates + 2 * LEAD])
    reach = np.hstack([own.durations, _grading(batch, states, width)])
    even = now[:, None] + np.r_[np.arange(0, 32, width), np.geomspace(32, 512, int(96 / width))]
    ahead = [even, breaks, steps, shifted(breaks, np.hstack([reach, every.durations])), shifted(steps, own.durations)]
    paying = distinct(np.hstack([*ahead, zero + end]), now, np.full_like(now, end))
    past = now[:, None] - np.arange(0, (now - earliest).max() + width, width)
    back = [earliest[:, None], last_entry[:, None], past, paying, shifted(paying, -reach), steps]
    back += [entry_breaks(batch, state, earliest, last_entry) for state in states]
    back += [shifted(breaks, reach), even]
    by_period = (p for p in model.payments if p.state in states and isinstance(p.dates, ByPeriod))
    back += [month_breaks(batch, payment, earliest, last_entry) for payment in by_period]
    paying = np.sort(np.hstack([paying, zero + end + 10_000, zero + np.inf]), axis=1)
    entering = np.hstack([distinct(np.hstack(back), earliest, last_entry), zero + np.inf])
    return TimeGrid(paying, batch.rule), TimeGrid(entering, batch.rule)


def _grading(batch: Batch, states: Collection[int], width: float) -> Floats:
    """For each life, the durations under `width` within which a new spell changes too fast for a longer piece."""
    model, terms, rule = batch.model, batch.lives.latest, batch.rule
    durations = np.full((len(batch.now), _GRADES), np.inf)
    for grade, span in enumerate(width / 4.0 ** np.arange(_GRADES)):
        inputs = FormulaInputs(terms, batch.now, span * rule.nodes[:, None] + np.zeros_like(batch.now))
        for state in states:
            hazards = (
                f(inputs) for target, f in model.hazards[state].items() if target not in model.dated_moves(state)
            )
            force = np.nan_to_num(sum(hazards, np.zeros_like(inputs.time))).clip(0, 1e9) * span
            staying = np.exp(-np.maximum(rule.to_integral @ force, 0))
            durations[(rule.roughness(staying) * span > _ROUGH) | (rule.weights @ force > rule.size), grade] = span / 4
    return durations

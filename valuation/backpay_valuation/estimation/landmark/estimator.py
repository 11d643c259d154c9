"""The Nelson-Aalen and Aalen-Johansen estimators, and the errors of whatever is linear in their probabilities."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # It imports its parts on first use.

from ...numerics.arrays import Floats, Ints, starts_run, totals
from .spells import CENSORED, ObservedSpells

_BAND_CELLS = 2_000_000


@dataclass(frozen=True)
class Estimate:
    """An estimated `value` with two standard errors.

    `error` is the infinitesimal jackknife's, by person. Greenwood's assumes the Markov property.
    """

    value: float
    error: float
    greenwood_error: float


class Estimator:
    """The estimators of Christiansen (2021), Definitions 7.1 and 7.2, from `state` through the moves in [first, last].

        Nelson-Aalen     dA_jk = the number of moves from j to k / the number at risk in j
        Aalen-Johansen   P(n + 1) = P(n) (I + dA)

    All moves at one time form one *step*, so no tie is broken. Moves of one kind at one step are one *jump*.
    """

    def __init__(self, spells: ObservedSpells, states: int, state: int, first: float, last: float) -> None:
        spells = spells[(spells.exit >= first) & (spells.entry < last)]
        self._spells, self._states, self._start = spells, states, state
        moved = np.flatnonzero((spells.target != CENSORED) & (spells.exit <= last))
        self._moved = moved = moved[np.argsort(spells.exit[moved])]
        is_new = starts_run(spells.exit[moved])
        self.times, step = spells.exit[moved][is_new], np.cumsum(is_new) - 1
        keys = (step * states + spells.state[moved]) * states + spells.target[moved]
        if len(self.times) == len(moved):
            self._jump, counts = np.arange(len(moved)), np.ones(len(moved), dtype=np.intp)
        else:
            keys, self._jump, counts = np.unique(keys, return_inverse=True, return_counts=True)
        (self.step, self.origin), self.target = np.divmod(keys // states, states), keys % states
        self._at_risk = np.zeros(len(keys))
        for origin in np.flatnonzero(np.bincount(self.origin)).tolist():
            jumps, inside = self.origin == origin, spells.state == origin
            entered, left = (
                np.searchsorted(np.sort(ends[inside]), self.times[self.step[jumps]])
                for ends in (spells.entry, spells.exit)
            )
            self._at_risk[jumps] = entered - left
        self.increments: Floats = counts / self._at_risk

    @cached_property
    def probabilities(self) -> Floats:
        """The probability of each state. Row n holds after n steps."""
        source = np.zeros((len(self.times) + 1, self._states))
        source[0, self._start] = 1
        return self._solve(source, backward=False)

    def estimate(self, weights: Floats, sums: Floats | float = 0.0) -> Estimate:
        """Estimates the sum of the probabilities times `weights`, plus the expected `sums` paid at each jump.

        Thiele's recursion gives the derivative by each increment, and from those come the errors.
        """
        spells, source, leaving = self._spells, weights.copy(), self.probabilities[self.step, self.origin]
        source += self._by_cell(self.increments * sums)
        reserve = self._solve(source, backward=True)
        sum_at_risk = sums + reserve[self.step + 1, self.target] - reserve[self.step + 1, self.origin]
        gain = leaving * sum_at_risk / self._at_risk
        drift = self._by_cell(gain * self.increments)
        squares = (gain**2 * self.increments * self._at_risk).sum()
        greenwood = squares - (drift**2 * self._by_cell(self._at_risk, mean=True)).sum()
        before = np.vstack([np.zeros_like(drift[0]), drift[:-1].cumsum(axis=0)])
        influence = before[self._spans[0], spells.state] - before[self._spans[1], spells.state]
        influence[self._moved] += gain[self._jump]
        error = np.linalg.norm(np.bincount(spells.person, influence)) if len(influence) else 0.0
        return Estimate(float(reserve[0, self._start]), float(error), float(np.sqrt(max(greenwood, 0))))

    @cached_property
    def _spans(self) -> list[Ints]:
        """For each spell, the first step at which it is at risk, and the first at which it no longer is."""
        return [np.searchsorted(self.times, ends, side="right") for ends in (self._spells.entry, self._spells.exit)]

    def _by_cell(self, values: Floats, mean: bool = False) -> Floats:
        """The sum, or the `mean`, of some values over the jumps from each state at each step."""
        cell, size = self.step * self._states + self.origin, (len(self.times) + 1) * self._states
        sums = totals(cell, values, size) / (np.maximum(np.bincount(cell, minlength=size), 1) if mean else 1)
        return sums.reshape(-1, self._states)

    def _solve(self, source: Floats, backward: bool) -> Floats:
        """Solves P(n + 1) = P(n) (I + dA) + source in place, or its transpose from the end, as a banded system."""
        solution, states = source, self._states
        length = max(_BAND_CELLS // (2 * states**2), 1)
        starts = range(0, len(self.times), length)
        for start in reversed(starts) if backward else starts:
            stop = min(start + length, len(self.times))
            jumps = slice(*np.searchsorted(self.step, [start, stop]))
            column, increments = (self.step[jumps] - start) * states + self.origin[jumps], self.increments[jumps]
            band = np.zeros((2 * states, (stop - start + 1) * states), order="F")
            band[states] = totals(column, increments, band.shape[1]) - 1
            band[states + self.target[jumps] - self.origin[jumps], column] = -increments
            block = solution[start : stop + 1].reshape(-1, 1)
            block[:] = scipy.linalg.lapack.dtbtrs(band, block, uplo="L", trans="T" if backward else "N", diag="U")[0]
        return solution

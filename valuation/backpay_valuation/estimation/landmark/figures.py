"""Probabilities, cumulative hazards and reserves, before and after the landmark's time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...errors import ModelError
from ...model.formula import Formula
from ...model.switches import crossings
from ...numerics.arrays import Floats, totals
from ...numerics.quadrature import Rule
from .estimator import Estimate, Estimator
from .spells import ObservedSpells

CLOCK = "age"  # Amounts are read with `time` put for one of the solver's clocks, whose switches it can find.
_RULE = Rule(4, 0.0)
_PANELS = 400


@dataclass(frozen=True)
class Due:
    """An amount per unit of time in `state`; or once, on moving to `target`, or if in it just before `time`."""

    state: int
    amount: Formula
    target: int | None = None
    time: float | None = None


@dataclass(frozen=True)
class Sample:
    """A landmark sample: the spells of those who are in `state` at the time `at`, over [earliest, latest]."""

    spells: ObservedSpells
    states: int
    state: int
    at: float
    earliest: float
    latest: float

    def probabilities(self, time: float) -> Floats:
        """The probability of each state at a time, before or after the landmark."""
        estimator, steps = self._until(time)
        return np.asarray(estimator.probabilities[steps].clip(0, 1))

    def probability(self, time: float, state: int) -> Estimate:
        """The probability of one state at a time, with its errors."""
        estimator, steps = self._until(time)
        weights = np.zeros_like(estimator.probabilities)
        weights[steps, state] = 1
        return estimator.estimate(weights)

    def cumulative_hazards(self, time: float) -> Floats:
        """The cumulative hazards between the landmark and a time: (state left, state entered).

        Looking back, each is a rate among those in the state entered.
        """
        estimator, steps = self._until(time)
        inside = estimator.step < steps
        kinds = (estimator.origin * self.states + estimator.target)[inside]
        hazards = totals(kinds, estimator.increments[inside], self.states**2).reshape(self.states, -1)
        return hazards if time >= self.at else hazards.T

    def reserve(self, time: float, payments: Sequence[Due], force: float) -> Estimate:
        """The value at the landmark of the payments between it and a time: Christiansen (2021), Theorem 8.2.

        For a later time that is the prospective reserve (28), and for an earlier one the retrospective reserve (29):

            the integral of discount * (P_j dB_j + b_jk * the expected number of moves from j to k), summed over j and k
        """
        (estimator, steps), sign = self._until(time), 1 if time >= self.at else -1
        moves, weights = sign * estimator.times, np.zeros_like(estimator.probabilities)
        sums = np.zeros(len(estimator.step))
        for due in payments:

            def worth(time: Floats, amount: Formula = due.amount) -> Floats:
                values = amount({CLOCK: time}) * np.exp(force * (self.at - time))
                if not np.isfinite(values).all():
                    raise ModelError(f"{amount.key} is not finite at all times. Correct it, or bound it with min().")
                return values

            if due.target is not None:
                origin, target = (due.state, due.target)[::sign]
                jumps = (estimator.origin == origin) & (estimator.target == target) & (estimator.step < steps)
                sums[jumps] += worth(moves[estimator.step[jumps]])
            elif due.time is None:
                edges = np.r_[self.at, moves[:steps], time]
                points = np.unique(np.r_[edges, _breaks(due.amount, *sorted((self.at, time)))])
                areas = _RULE.weights @ worth(_RULE.points(points[:-1], points[1:])) * np.diff(points)
                weights[: steps + 1, due.state] += sign * np.diff(
                    np.r_[0, areas.cumsum()][np.searchsorted(points, edges)]
                )
            elif self.at < due.time <= time or time <= due.time <= self.at > time:
                before = np.searchsorted(estimator.times, sign * due.time, side="left" if sign > 0 else "right")
                weights[min(int(before), steps), due.state] += worth(np.array(due.time))
        return estimator.estimate(weights, sums)

    def _until(self, time: float) -> tuple[Estimator, int]:
        """The estimator on that side, and its number of steps. A move at the time itself has been made by then."""
        if time >= self.at:
            return self._forward, int(np.searchsorted(self._forward.times, time, side="right"))
        return self._backward, int(np.searchsorted(self._backward.times, -time))

    @cached_property
    def _forward(self) -> Estimator:
        return Estimator(self.spells, self.states, self.state, float(np.nextafter(self.at, np.inf)), self.latest)

    @cached_property
    def _backward(self) -> Estimator:
        return Estimator(self.spells.reversed(), self.states, self.state, -self.at, -self.earliest)


def _breaks(amount: Formula, start: float, stop: float) -> Floats:
    """An even grid over a period, together with the times at which an amount jumps or bends."""
    grid = np.linspace(start, stop, _PANELS + 1)
    switches = (crossings(switch, lambda _, time: {CLOCK: time}, grid[:-1], grid[1:])[1] for switch in amount.switches)
    return np.concatenate([grid, *switches]).clip(start, stop)

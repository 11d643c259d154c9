"""Higher moments of the present value.

What a spell earns and what follows its exit are independent, given the exit. So the binomial theorem turns the
renewal equation for the mean into one for each power.
"""

from math import comb

import numpy as np

from ..arrays import Floats, Ints, totals
from ..clock import INSTANT
from .batch import Batch
from .course import Spells, Truths
from .prospective import Prospective
from .renewal import Renewal, Tally
from .spell import follow

_SMALLEST_PROBABILITY = 1e-8


class Moments(Renewal):
    """Component n is the mean of the n-th power over the lives that stay `within` some states until `batch.now`.

    Component 0, their probability, is held less 1, so that every component is zero in the far future.
    """

    def __init__(self, batch: Batch, earliest: Floats, within: frozenset[int], order: int) -> None:
        super().__init__(batch, earliest, 1 + order)
        self._prospective, self._within, self._order = Prospective(batch), within, order
        self._has_past = bool((earliest < batch.now).any())

    def central(self, truths: Truths) -> list[Floats]:
        """For each life, the mean, the variance and so on, over all that may be true of it."""
        count, raw = len(self.batch.now), np.ones((self._order + 1, len(truths.life)))
        for state in np.unique(truths.state).tolist():
            rows = np.flatnonzero(truths.state == state)
            raw[1:, rows] = self.tally(state, truths[rows].spells).known[:, 1:].T / truths.chance[rows]

        def about(centre: Floats, power: int) -> Floats:
            shift = truths.owed - centre[truths.life]
            terms = (comb(power, lower) * shift ** (power - lower) * raw[lower] for lower in range(power + 1))
            return totals(truths.life, truths.probability * sum(terms), count)

        mean = about(np.zeros(count), 1)
        return [mean, np.maximum(about(mean, 2), 0), *(about(mean, power) for power in range(3, self._order + 1))]

    def tally(self, state: int, spells: Spells) -> Tally:
        model, powers = self.batch.model, range(1, self._order + 1)
        onward = {
            target: self.curves(target)
            for target in model.hazards[state]
            if model.payments_from(target) or (self._has_past and target in self._within)
        }
        stop = np.maximum(self._prospective.last_value(state, spells), self.batch.now[spells.life])
        course = follow(self.batch, state, spells, stop, list(onward.values()))
        tally, past = Tally(len(spells), 1 + self._order), course.start + INSTANT < self.batch.now[course.life]
        for target in course.hazards:
            mass, earned = course.exits(target), sum(course.on_exit(target).values(), 0 * course.time)
            if target not in self._within:
                tally.known[:, 0] -= course.by_spell(mass * past)
                mass = mass * ~past
            for power in powers:
                tally.known[:, power] += course.by_spell(mass * earned**power)
            if target in onward:
                lowest = 0 if self._has_past else 1
                carried = {(k, n): comb(n, k) * earned ** (n - k) for n in powers for k in range(lowest, n)}
                tally.enter(course, target, onward[target], mass, carried)
        earned = sum((course.earned(index) for index in course.amounts), np.zeros(len(spells)))
        for power in powers:
            tally.known[:, power] += course.survival * earned**power
        return tally

    def last_entry(self, state: int) -> Floats:
        return self._prospective.last_entry(state)

    def error_scale(self, life: Ints, values: Floats) -> Floats:
        probability = np.maximum(1 + values[..., :1].min(axis=2), _SMALLEST_PROBABILITY)
        typical = np.maximum(self.batch.typical_amounts[life].sum(axis=1), 1e-30)
        sizes = probability * typical[:, None, None] ** np.arange(self._order + 1)
        return np.maximum(np.abs(values).max(axis=2), sizes)  # type: ignore[no-any-return]

"""Higher moments of the present value.

What a spell earns and what follows its exit are independent, given the exit. So the binomial theorem turns the
renewal equation for the mean into one for each power.
"""

from math import comb

import numpy as np

from ..model.batch import Batch
from ..numerics.arrays import Floats, Ints, groups
from .prospective import Prospective
from .renewal import Renewal, SpellValues
from .sampling import follow_claim
from .spells import PossibleSpells, Spells


class Moments(Renewal):
    """Component n is the mean of the power n + 1 of the payments to come."""

    def __init__(self, batch: Batch, order: int) -> None:
        super().__init__(batch, batch.now, order)
        self._prospective, self._order = Prospective(batch), order

    def central(self, truths: PossibleSpells) -> list[Floats]:
        """For each truth, the mean, the variance and so on."""
        raw = np.ones((self._order + 1, len(truths.life)))
        for rows in groups(truths.state):
            raw[1:, rows] = self.spell_values(int(truths.state[rows[0]]), truths[rows].spells).known.T

        def about_mean(power: int) -> Floats:
            return np.sum([comb(power, k) * (-raw[1]) ** (power - k) * raw[k] for k in range(power + 1)], axis=0)  # type: ignore[no-any-return]

        return [raw[1], np.maximum(about_mean(2), 0), *map(about_mean, range(3, self._order + 1))]

    def spell_values(self, state: int, spells: Spells) -> SpellValues:
        future, powers, tally = self._prospective, range(1, self._order + 1), SpellValues(len(spells), self._order)
        onward, route = {k: self.curves(k) for k in future.beyond(state)}, future.route(state)
        claim = follow_claim(self.batch, route, spells, future.last_value(state, spells), list(onward.values()))
        for _, course in claim.stays():
            for target in (target for target in course.hazards if target not in route.later):
                mass, earned = course.exits(target), course.powers_on_exit(target, self._order)
                for power in powers:
                    tally.known[:, power - 1] += course.by_spell(mass * earned[power])
                if target in onward:
                    carried = {(k - 1, n - 1): comb(n, k) * earned[n - k] for n in powers for k in range(1, n)}
                    tally.enter(course, target, onward[target], mass, carried)
            tally.known += (course.survival * np.array(course.powers_at_end(self._order)[1:])).T
        return tally

    def last_entry(self, state: int) -> Floats:
        return self._prospective.last_entry(state)

    def error_scale(self, life: Ints, values: Floats) -> Floats:
        typical = np.maximum(self.batch.typical_amounts[life].sum(axis=1), 1e-30)
        return np.maximum(np.abs(values).max(axis=2), typical[:, None, None] ** np.arange(1, self._order + 1))  # type: ignore[no-any-return]

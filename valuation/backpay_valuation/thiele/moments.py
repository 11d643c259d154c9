"""The variance and higher moments of the present value.

What a spell earns, X, and the value Y of what follows its exit are independent, given the exit. So the binomial theorem
turns the renewal equation for the mean into one for each power:

    E[(X + Y)**n] = the sum over k of  comb(n, k) * E[X**(n - k) * E[Y**k | the exit]]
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
    """The renewal equation for moments up to some order. Component n is E[(the payments to come)**(n + 1)]."""

    def __init__(self, batch: Batch, order: int) -> None:
        super().__init__(batch, batch.now, order)
        self._prospective, self._order = Prospective(batch), order

    def central(self, possible: PossibleSpells) -> list[Floats]:
        """The mean, the variance and the higher central moments of the payments that follow each spell."""
        raw = np.ones((self._order + 1, len(possible.life)))
        for rows in groups(possible.state):
            raw[1:, rows] = self.spell_values(int(possible.state[rows[0]]), possible[rows].spells).known.T

        def about_mean(power: int) -> Floats:
            return np.sum([comb(power, k) * (-raw[1]) ** (power - k) * raw[k] for k in range(power + 1)], axis=0)  # type: ignore[no-any-return]

        return [raw[1], np.maximum(about_mean(2), 0), *map(about_mean, range(3, self._order + 1))]

    def spell_values(self, state: int, spells: Spells) -> SpellValues:
        future, powers, worth = self._prospective, range(1, self._order + 1), SpellValues(len(spells), self._order)
        onward, route = {k: self.curves(k) for k in future.beyond(state)}, future.route(state)
        claim = follow_claim(self.batch, route, spells, future.last_value(state, spells), list(onward.values()))
        for _, sampled in claim.stays():
            for target in (target for target in sampled.hazards if target not in route.later):
                mass, earned = sampled.exits(target), sampled.powers_on_exit(target, self._order)
                for power in powers:
                    worth.known[:, power - 1] += sampled.by_spell(mass * earned[power])
                if target in onward:
                    carried = {(k - 1, n - 1): comb(n, k) * earned[n - k] for n in powers for k in range(1, n)}
                    worth.enter(sampled, target, onward[target], mass, carried)
            worth.known += (sampled.survival * np.array(sampled.powers_at_end(self._order)[1:])).T
        return worth

    def last_entry(self, state: int) -> Floats:
        return self._prospective.last_entry(state)

    def error_scale(self, life: Ints, values: Floats) -> Floats:
        typical = np.maximum(self.batch.typical_amounts[life].sum(axis=1), 1e-30)
        return np.maximum(np.abs(values).max(axis=2), typical[:, None, None] ** np.arange(1, self._order + 1))  # type: ignore[no-any-return]

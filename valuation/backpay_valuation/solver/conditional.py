"""Values from a past moment on, given only that the insured has survived since.

The conditional value is E[payments; alive] / P(alive). Both solve the same renewal equation, so the modified
hazards of Sandqvist (2023), Remark 3.6, are not needed.
"""

import numpy as np

from ..arrays import Floats, Ints
from ..clock import INSTANT
from ..contract import lump_sums
from ..lives import Moment
from .batch import Batch
from .course import Spells
from .renewal import Renewal, Tally
from .spell import follow
from .worst_case import prospective

_SMALLEST_PROBABILITY = 1e-8


class Conditional(Renewal):
    """Values between `earliest` and `batch.now`. Component 0 is P(alive); the payments follow it.

    With `within`, the life is known to have stayed in those states. With `died`, it entered that state at
    `batch.now`, and nothing after that moment counts.
    """

    def __init__(
        self, batch: Batch, earliest: Floats, within: frozenset[int] | None = None, died: int | None = None
    ) -> None:
        super().__init__(batch, earliest, 1 + len(batch.model.payments))
        self._curves.update(batch.given.past)
        self.prospective = prospective(batch)
        self._within, self._died = within or batch.model.living, died

    def tally(self, state: int, spells: Spells) -> Tally:
        model, now = self.batch.model, self.batch.now[spells.life]
        tally = Tally(len(spells), 1 + len(model.payments))
        onward = {target: self.curves(target) for target in model.hazards[state] if target in self._within}
        course = follow(self.batch, state, spells, now, list(onward.values()))
        for target, curves in onward.items():
            carried = {(0, 1 + index): amount for index, amount in course.on_exit(target).items()}
            tally.enter(course, target, curves, course.exits(target), carried)

        survival = course.survival
        if self._died is None and not model.payments_from(state):
            rest = np.zeros((len(spells), len(model.payments)))
        elif self._died is None:
            rest = self.prospective.reserve(state, spells.life, spells.entry)
        else:
            survival = survival * self._force_of_death(state, self._died, spells)
            rest = lump_sums(self.batch, state, self._died, spells.life, spells.entry, now)
        tally.known[:, 0] += survival
        for index in range(len(model.payments)):
            tally.known[:, 1 + index] += survival * (course.earned(index) + rest[:, index])
        return tally

    def last_entry(self, state: int) -> Floats:
        return self.batch.now

    def error_scale(self, life: Ints, values: Floats) -> Floats:
        probability = np.maximum(values[..., :1].min(axis=2), _SMALLEST_PROBABILITY)
        typical = np.column_stack([np.ones(len(life)), self.batch.typical_amounts[life]])
        return np.maximum(np.abs(values).min(axis=2), probability * typical[:, None])  # type: ignore[no-any-return]

    def _force_of_death(self, state: int, died: int, spells: Spells) -> Floats:
        if (formula := self.batch.model.hazards[state].get(died)) is None:
            return np.zeros(len(spells))
        now = self.batch.now[spells.life]
        terms = self.batch.lives.at(spells.life, now - INSTANT)
        return Moment(terms, spells.entry, now - spells.entry).intensity(formula)

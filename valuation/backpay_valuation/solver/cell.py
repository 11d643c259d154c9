"""The surfaces of a cell: lives that share their covariates, and have amounts of size 1."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Floats
from ..interest import Discount
from ..lives import Lives, Terms
from ..model import FIRST, Model
from .batch import Batch
from .breaks import Breaks
from .conditional import Conditional
from .course import Course, Spells
from .curves import Curves
from .prospective import Prospective
from .surface import EXTENT, Sample, Surface
from .unreported import unreported


@dataclass(frozen=True)
class Cell:
    """Each surface has a component for each payment, and keys its functions by a state."""

    model: Model
    discount: Discount
    covariates: Mapping[str, float]

    def endless(self) -> Surface:
        """The classic reserve if cover never ends, at any distance."""

        def solve(age: Floats, _: Floats) -> Mapping[int, Sample]:
            values = Prospective(self._batch(age, age + np.inf)).reserve(FIRST, np.arange(len(age)), self.now + 0 * age)
            return {FIRST: lambda anchor, _: values[anchor]}

        return Surface(solve, self._breaks[0], np.zeros(0), 1, [1e-6])

    def until_cover_ends(self) -> Surface:
        """What the first state's spell earns, and leads to, within a distance from now."""

        def solve(age: Floats, depth: Floats) -> Mapping[int, Sample]:
            prospective = Prospective(self._batch(age, depth))
            course = prospective.course(FIRST, Spells(np.arange(len(age)), self.now + 0 * age, self.now + 0 * age))
            gains = np.zeros((len(self.model.payments), *course.time.shape))
            for index in course.amounts:
                gains[index] += course.expected(index)
            for target in prospective.onward(FIRST):
                gains += course.exits(target) * prospective.curves(target).along(course).values()
            whole, rest = np.column_stack([course.by_spell(gain) for gain in gains]), self._to_come(course, gains, 1)
            return {FIRST: lambda anchor, distance: whole[anchor] - rest(anchor, distance)}

        return Surface(solve, self._breaks[0], self._ahead, 1, [48.0, EXTENT])

    def after_onset(self) -> Surface:
        """The value of entering each later state at a distance from now, within cover."""

        def solve(age: Floats, depth: Floats) -> Mapping[int, Sample]:
            return self._paying(Prospective(self._batch(age, depth)), 1)

        return Surface(solve, self._breaks[0], self._ahead, 1, [32.0, 64.0, EXTENT])

    def before_cover_ends(self) -> Surface:
        """If the date makes no difference: the value of entering each state, by the age at the end of cover."""
        timeless = replace(self, discount=Discount.flat(self.now, float(self.discount.forces[-1])))

        def solve(age: Floats, depth: Floats) -> Mapping[int, Sample]:
            prospective = Prospective(replace(timeless._batch(age, 0 * age), now=self.now - depth))
            return self._paying(prospective, -1) | {FIRST: self._sample(prospective.curves(FIRST), -1)}

        return Surface(solve, self._breaks[0], self._breaks[2], -1, [32.0, 48.0, EXTENT])

    def since_onset(self) -> Surface:
        """For each later state, `Conditional`'s curves. For the first: the unreported odds, cost and payments made."""

        def solve(age: Floats, depth: Floats) -> Mapping[int, Sample]:
            conditional = Conditional(self._batch(age, age + np.inf), self.now - depth)
            states = self.model.after(FIRST) & self.model.living
            samples = {state: self._sample(conditional.curves(state), -1) for state in sorted(states)}
            if not self.model.reporting:
                return samples
            found = unreported(conditional, np.arange(len(age)), self.now - depth)
            course, mass = found.course, sum(found.onsets.values(), 0 * found.course.time)
            cost, paid = found.worth - mass * found.paid[course.life].T[:, None], 0 * found.worth
            for index, amount in course.amounts.items():
                paid[index] = amount * course.weights * (self.model.payments[index].target is None)
            return samples | {FIRST: self._to_come(course, np.concatenate([mass[None], cost, paid]), -1)}

        ages, times, durations = self._breaks
        distances = np.add.outer(-times, durations).ravel()
        return Surface(solve, ages, distances, -1, [16.0, 32.0, EXTENT], lambda key: 0.02 if key == FIRST else 16.0)

    @property
    def now(self) -> float:
        return self.discount.origin

    def _batch(self, age: Floats, ahead: Floats) -> Batch:
        now = np.full(len(age), self.now)
        columns = {name: np.full(len(age), value) for name, value in self.covariates.items()}
        terms = Terms(now - age, now - np.inf, now + ahead, columns, np.zeros(len(age), dtype=np.int64))
        return Batch(self.model, Lives.unchanging(terms), self.discount, now)

    def _paying(self, prospective: Prospective, direction: int) -> dict[int, Sample]:
        states = (state for state in sorted(self.model.after(FIRST)) if self.model.payments_from(state))
        return {state: self._sample(prospective.curves(state), direction) for state in states}

    def _sample(self, curves: Curves, direction: int) -> Sample:
        return lambda anchor, distance: curves.at(anchor, self.now + direction * distance)

    def _to_come(self, course: Course, values: Floats, direction: int) -> Sample:
        rest = np.stack([course.to_come(each) for each in values])
        return self._sample(Curves.through(course, rest, self.now), direction)

    @property
    def _ahead(self) -> Floats:
        _, times, durations = self._breaks
        return np.subtract.outer(times[times > 0], durations).ravel()

    @cached_property
    def _breaks(self) -> tuple[Floats, Floats, Floats]:
        """The ages, the times from now, and the durations at which values bend."""
        anyone = self._batch(np.array([50.0]), np.array([np.inf]))
        found = Breaks.of(anyone, range(len(self.model.states)), steps_apart=False)
        ages, times, durations = (np.unique(b[np.isfinite(b)]) for b in (found.ages, found.times, found.durations))
        return np.subtract.outer(ages, durations).ravel(), times - self.now, durations

"""Values from a past moment on, with each path weighted by what is known of the time since.

The conditional value is E[weight * payments] / E[weight]. Both solve the same renewal equation, so the modified
hazards of Sandqvist (2023), Remark 3.6, are not needed.
"""

import numpy as np

from ..arrays import Floats, Ints, groups
from ..branches import Branches, Moves, Tallies, Weights
from ..clock import INSTANT
from ..contract import lump_sums
from ..lives import Moment
from .batch import Batch
from .course import Course, Spells
from .panels import Cuts, Marks
from .renewal import Renewal, Tally
from .spell import follow
from .worst_case import prospective

_SMALLEST_PROBABILITY = 1e-8
# Panels narrow toward the present, where even a delay of hours must not slip between the nodes.
_RECENT = 8.0 ** -np.arange(4)


def tallies(batch: Batch, weights: Weights, branches: Branches) -> Tallies:
    """Without the squares."""
    earliest, found = batch.now.copy(), np.zeros((9, len(branches.life)))
    np.minimum.at(earliest, branches.life, branches.start)
    solver = Conditional(batch, earliest, weights)
    for rows in groups(branches.state):
        state = int(branches.state[rows[0]])
        spells = Spells(branches.life[rows], branches.entry[rows], branches.start[rows])
        moved, course = solver.exits(state, spells, weights.recorded, weights.divides)
        stayed, rest = solver.lasting(state, spells, course)
        earned = sum((course.earned(index) for index in course.amounts), np.zeros(len(rows)))
        found[:4, rows] = stayed, earned, moved.known[:, 0], moved.known[:, 1:].sum(axis=1)
        found[5, rows] = rest.sum(axis=1)
    return Tallies(*found)


class Conditional(Renewal):
    """Values between `earliest` and `batch.now`. Component 0 is E[weight]; the payments follow it."""

    def __init__(self, batch: Batch, earliest: Floats, weights: Weights) -> None:
        super().__init__(batch, earliest, 1 + len(batch.model.payments))
        self._prospective, self._weights = prospective(batch), weights

    def tally(self, state: int, spells: Spells) -> Tally:
        tally, course = self.exits(state, spells, self._weights.unrecorded)
        stayed, rest = self.lasting(state, spells, course)
        tally.known[:, 0] += stayed
        for index in range(len(self.batch.model.payments)):
            tally.known[:, 1 + index] += stayed * (course.earned(index) + rest[:, index])
        return tally

    def exits(self, state: int, spells: Spells, moves: Moves, divides: bool = False) -> tuple[Tally, Course]:
        """The paths on which the spells end before now."""
        batch, now = self.batch, self.batch.now[spells.life]
        tally = Tally(len(spells), 1 + len(batch.model.payments))
        possible = {
            target: cdf for (origin, target), cdf in moves.items() if origin == state and (spells.start < now).any()
        }
        onward, delays = {k: self.curves(k) for k in possible}, {k: cdf for k, cdf in possible.items() if cdf}
        cuts: list[Cuts] = [*onward.values(), *[Marks(batch.now[:, None] - _RECENT)] * bool(delays)]
        course = follow(batch, state, spells, now, cuts, delays)
        for target, curves in onward.items():
            mass = course.exits(target) * course.unreported.get(target, 1.0)
            if divides:
                alive = curves.along(course).values()[0]
                mass = np.divide(mass, alive, out=np.zeros_like(mass), where=alive > 0)
            carried = {(0, 1 + index): amount for index, amount in course.on_exit(target).items()}
            tally.enter(course, target, curves, mass, carried)
        return tally, course

    def lasting(self, state: int, spells: Spells, course: Course) -> tuple[Floats, Floats]:
        """The weight of the path on which each spell lasts until now, and what each payment is worth from then on."""
        batch, died, now = self.batch, self._weights.died, self.batch.now[spells.life]
        if died is not None:
            sums = lump_sums(batch, state, died, spells.life, spells.entry, now)
            return course.survival * self._force_of_death(state, died, spells), sums
        if not batch.model.payments_from(state):
            return course.survival, np.zeros((len(spells), len(batch.model.payments)))
        return course.survival, self._prospective.reserve(state, spells.life, spells.entry)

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

"""The largest reserve that hazards within bounds can give: Christiansen (2012), section 6.3.

By Lemma 6.1, each hazard is at its upper bound where its sum at risk is positive, and at its lower one elsewhere.
The sums at risk depend on that choice, so the two are improved in turn (policy iteration).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints
from ..errors import ModelError
from .batch import Batch
from .course import Course, Spells
from .panels import Cuts, Marks
from .prospective import Prospective

_MOST_ROUNDS = 30
_SETTLED = 1e-9
_TOLERANCE = 3e-6
# The choice is made node by node. The reserve is stationary in it, so panels this short leave little error.
_STEP = 0.5


def prospective(batch: Batch) -> Prospective:
    """The solver for the batch's classic reserves, at their worst if the model has bounds."""
    return _WorstCase(batch) if batch.model.bounds else Prospective(batch)


class _WorstCase(Prospective):
    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        self._guesses: dict[int, Floats] = {}

    def course(self, state: int, spells: Spells, cuts: Sequence[Cuts] = ()) -> Course:
        grid = Marks(self.batch.now[:, None] + np.arange(0, 130, _STEP))
        course = super().course(state, spells, [grid, *cuts])
        gains, running = self.gains(state, course, self._guesses)
        return steered(course, gains, running, self.batch.typical_amounts[course.life].sum(axis=1))

    def piece(self, cycle: Sequence[int], spells: Spells) -> Floats:
        """On a cycle, the choice along a piece depends on the piece's own values."""
        life, values = spells.life[:: self.batch.rule.size], super().piece(cycle, spells)
        if cycle[0] not in self.batch.model.after(cycle[0]):
            return values
        scale = self.error_scale(life, values).sum(axis=2, keepdims=True)
        for _ in range(_MOST_ROUNDS):
            self._guesses = {state: np.zeros((len(self.batch.now), values.shape[2])) for state in cycle}
            for place, state in enumerate(cycle):
                self._guesses[state][life] = values[:, place].sum(axis=2) @ self.batch.rule.to_series.T
            values, before = super().piece(cycle, spells), values
            if (np.abs((values - before).sum(axis=3)) <= 10 * _SETTLED * scale).all():
                self._guesses = {}
                return values
        raise _unsettled()

    def error(self, life: Ints, values: Floats) -> Floats:
        """Only the total is smooth where the choice changes, and only as smooth as nodes can make the choice."""
        tail = np.abs(values.sum(axis=3) @ self.batch.rule.to_series[-2:].T).sum(axis=2)
        error = (tail / self.error_scale(life, values).sum(axis=2)).max(axis=1)
        return error * min(1, self.batch.rule.tolerance / _TOLERANCE)  # type: ignore[no-any-return]


def steered(course: Course, gains: dict[int, Floats], running: Floats, scale: Floats) -> Course:
    lower = {target: np.minimum(course.hazards[target], bound) for target, bound in course.bounds.items()}
    upper = {target: np.maximum(course.hazards[target], bound) for target, bound in course.bounds.items()}
    for _ in range(_MOST_ROUNDS):
        reserve = course.reserve(gains, running)
        chosen = {target: np.where(gains[target] > reserve, upper[target], lower[target]) for target in lower}
        changes = (np.abs((chosen[k] - course.hazards[k]) * (gains[k] - reserve)) * course.stay for k in chosen)
        if all((change <= _SETTLED * scale).all() for change in changes):
            return course
        course = replace(course, hazards={**course.hazards, **chosen})
    raise _unsettled()


def _unsettled() -> ModelError:
    return ModelError("The worst case within the scenario's bounds does not settle. Narrow the bounds.")

"""Claims that have occurred and are not yet reported: Sandqvist (2023), Theorem 3.4."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..model import FIRST
from .conditional import Conditional
from .course import Course, Spells
from .panels import Cuts, Marks
from .spell import follow

# Panels narrow toward the present, where even a delay of hours must not slip between the nodes.
_RECENT = 8.0 ** -np.arange(4)
_UNLIKELY = 1e-200


@dataclass(frozen=True)
class Unreported:
    """For lives believed to be in the first state since some time. `cost` and `paid` are by payment.

    odds: the probability of an unreported onset since then, over that of having stayed
    cost: the odds times what such an onset adds to the payments made
    paid: the value of the payments made since then
    onsets: for each state, the part of the odds at each node of `course`
    alive: for each state, the probability of surviving from an onset at each node
    worth: by payment and node, the odds times the value of all payments since then
    """

    odds: Floats
    cost: Floats
    paid: Floats
    course: Course
    onsets: dict[int, Floats]
    alive: dict[int, Floats]
    worth: Floats


def unreported(conditional: Conditional, life: Ints, since: Floats, cuts: Sequence[Cuts] = ()) -> Unreported:
    batch = conditional.batch
    model = batch.model
    curves = {target: conditional.curves(target) for target in model.reporting}
    cuts = [Marks(batch.now[:, None] - _RECENT), *curves.values(), *cuts]
    course = follow(batch, FIRST, Spells(life, since, since), batch.now[life], cuts, model.reporting)
    staying = np.maximum(course.survival, _UNLIKELY)[course.spell]
    odds, worth = np.zeros(len(life)), np.zeros((len(model.payments), *course.time.shape))
    onsets, alive = {}, {}
    for target, curve in curves.items():
        onsets[target] = mass = course.exits(target) * course.unreported[target] / staying
        odds += course.by_spell(mass)
        values = curve.along(course).values()
        alive[target] = values[0]
        worth += values[1:] * np.divide(mass, values[0], out=np.zeros_like(mass), where=values[0] > 0)
        for index, earned in course.on_exit(target).items():
            worth[index] += mass * earned
    cost, paid = np.zeros((2, len(life), len(model.payments)))
    for index in range(len(model.payments)):
        paid[:, index] = course.earned(index)
        cost[:, index] = course.by_spell(worth[index]) - odds * paid[:, index]
    return Unreported(odds, cost, paid, course, onsets, alive, worth)

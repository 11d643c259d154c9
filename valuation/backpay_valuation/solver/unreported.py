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
    """

    odds: Floats
    cost: Floats
    paid: Floats
    course: Course
    onsets: dict[int, Floats]
    alive: dict[int, Floats]


def unreported(conditional: Conditional, life: Ints, since: Floats, cuts: Sequence[Cuts] = ()) -> Unreported:
    batch = conditional.batch
    model = batch.model
    curves = {target: conditional.curves(target) for target in model.reporting}
    cuts = [Marks(batch.now[:, None] - _RECENT), *curves.values(), *cuts]
    course = follow(batch, FIRST, Spells(life, since, since), batch.now[life], cuts, model.reporting)
    staying = np.maximum(course.survival, _UNLIKELY)[course.spell]
    odds, (value, paid) = np.zeros(len(life)), np.zeros((2, len(life), len(model.payments)))
    onsets, alive = {}, {}
    for target, curve in curves.items():
        onsets[target] = mass = course.exits(target) * course.unreported[target] / staying
        odds += course.by_spell(mass)
        alive[target], *payments = curve.along(course).values()
        given_alive = np.divide(mass, alive[target], out=np.zeros_like(mass), where=alive[target] > 0)
        for index, payment in enumerate(payments):
            value[:, index] += course.by_spell(given_alive * payment)
        for index, earned in course.on_exit(target).items():
            value[:, index] += course.by_spell(mass * earned)
    for index in range(len(model.payments)):
        paid[:, index] = course.earned(index)
    return Unreported(odds, value - odds[:, None] * paid, paid, course, onsets, alive)

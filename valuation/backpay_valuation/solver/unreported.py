"""Claims that have occurred and are not yet reported: Sandqvist (2023), Theorem 3.4."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..model import FIRST
from .conditional import Conditional, Earnings
from .spell import Spells, follow

# Panels narrow toward the present, where even a delay of hours must not slip between the nodes.
_RECENT = np.array([np.inf, *(8.0**-power for power in range(4)), 0.0])
_UNLIKELY = 1e-200


@dataclass(frozen=True)
class Unreported:
    """For lives believed to be in the first state since some time. `cost` and `paid` are by payment.

    odds: the probability of an unreported onset since then, over that of having stayed
    cost: the odds times what such an onset adds to the payments made
    paid: the value of the payments made since then
    """

    odds: Floats
    cost: Floats
    paid: Floats


def unreported(conditional: Conditional, life: Ints, since: Floats) -> Unreported:
    batch = conditional.batch
    model = batch.model
    curves = {target: conditional.curves(target) for target in model.reporting}

    def recent(life: Ints, time: Floats) -> Floats:
        now = batch.now[life]
        return now - _RECENT[(_RECENT[:-1, None] >= now - time).sum(axis=0)]  # type: ignore[no-any-return]

    breaks = [recent, *(curve.next_edge for curve in curves.values())]
    earnings = Earnings(batch, len(life))
    staying, probability, value = np.ones(len(life)), np.zeros(len(life)), np.zeros_like(earnings.total)
    for panel in follow(batch, FIRST, Spells(life, since, since), batch.now[life], breaks, model.reporting):
        earnings.advance(panel)
        staying[panel.spell] = panel.final_survival
        for target, curve in curves.items():
            mass = panel.stay * panel.hazards[target] * panel.unreported[target]
            probability[panel.spell] += mass.sum(axis=0)
            alive, *payments = curve.along(panel).values()
            given_alive = np.divide(mass, alive, out=np.zeros_like(mass), where=alive > 0)
            for index, payment in enumerate(payments):
                value[panel.spell, index] += (given_alive * payment).sum(axis=0)
            for index, earned in earnings.on_exit(panel, target).items():
                value[panel.spell, index] += (mass * earned).sum(axis=0)
    staying = np.maximum(staying, _UNLIKELY)
    cost = value - probability[:, None] * earnings.total
    return Unreported(probability / staying, cost / staying[:, None], earnings.total)

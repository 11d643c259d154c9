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
from .prospective import Prospective
from .quadrature import GAUSS
from .renewal import Renewal, Tally
from .spell import Panel, Spells, follow

_SMALLEST_PROBABILITY = 1e-8


class Conditional(Renewal):
    """Values between `earliest` and `batch.now`. Component 0 is P(alive); the payments follow it.

    With `died`, the condition is instead that the life entered that state at `batch.now`, and nothing after
    that moment counts.
    """

    def __init__(self, batch: Batch, earliest: Floats, breaks: Floats | None = None, died: int | None = None) -> None:
        super().__init__(batch, earliest, 1 + len(batch.model.payments), breaks)
        self.prospective = Prospective(batch)
        self._died = died

    def value(self, state: int, spells: Spells) -> Floats:
        """E[payments from the spells' start on | the condition]; NaN where the model rules the condition out."""
        known = self.tally(state, spells).known
        with np.errstate(invalid="ignore", divide="ignore"):
            return known[:, 1:].sum(axis=1) / np.where(known[:, 0] > 0, known[:, 0], np.nan)  # type: ignore[no-any-return]

    def tally(self, state: int, spells: Spells) -> Tally:
        model, now = self.batch.model, self.batch.now[spells.life]
        tally = Tally(len(spells), 1 + len(model.payments))
        onward = {target: self.curves(target) for target in model.hazards[state] if target not in model.dead}
        earnings, survival = Earnings(self.batch, len(spells)), np.ones(len(spells))
        for panel in follow(self.batch, state, spells, now, [curves.next_edge for curves in onward.values()]):
            earnings.advance(panel)
            survival[panel.spell] = panel.final_survival
            for target, curves in onward.items():
                carried = {1 + index: amount for index, amount in earnings.on_exit(panel, target).items()}
                tally.enter(panel, target, curves, panel.stay * panel.hazards[target], carried)

        if self._died is None:
            rest = self.prospective.reserve(state, spells.life, spells.entry)
        else:
            survival *= self._force_of_death(state, self._died, spells)
            rest = lump_sums(self.batch, state, self._died, spells.life, spells.entry, now)
        tally.known[:, 0] += survival
        tally.known[:, 1:] += survival[:, None] * (earnings.total + rest)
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


class Earnings:
    """What spells have earned so far, by payment, if they have lasted."""

    def __init__(self, batch: Batch, spells: int) -> None:
        self._payments = batch.model.payments
        self.total = np.zeros((spells, len(self._payments)))
        self._at_nodes: dict[int, Floats] = {}

    def advance(self, panel: Panel) -> None:
        self._at_nodes = {index: self.total[panel.spell, index] for index in {*self._at_nodes, *panel.rates}}
        for index, rate in panel.rates.items():
            self._at_nodes[index] = self._at_nodes[index] + GAUSS.to_integral @ rate * panel.width
            self.total[panel.spell, index] += GAUSS.weights @ rate * panel.width

    def on_exit(self, panel: Panel, target: int) -> dict[int, Floats]:
        """The earnings of a spell that ends at each node by a move to `target`."""
        return self._at_nodes | {i: lump for i, lump in panel.lumps.items() if self._payments[i].target == target}

"""Classic reserves: the expected value of the payments to come, given the state and its duration."""

import numpy as np

from ..arrays import Floats, Ints
from .batch import Batch
from .horizon import horizon
from .renewal import Renewal, Tally
from .spell import Spells, follow


class Prospective(Renewal):
    """Values from `batch.now` on, with a component for each payment."""

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch, batch.now, len(batch.model.payments))
        self._last_entries: dict[int, Floats] = {}

    def reserve(self, state: int, life: Ints, entry: Floats, leaving_by: Floats | None = None) -> Floats:
        """V_j(t, u) for spells begun at `entry`: (spells, payments).

        With `leaving_by`, it counts only what the spell earns until then, and what follows from exits until then.
        """
        return self.tally(state, Spells(life, entry, self.batch.now[life]), leaving_by).known

    def tally(self, state: int, spells: Spells, leaving_by: Floats | None = None) -> Tally:
        model = self.batch.model
        tally = Tally(len(spells), len(model.payments))
        onward = {target: self.curves(target) for target in model.hazards[state] if model.payments_from(target)}
        terms = self.batch.lives.latest[spells.life]
        ends = [payment.window(terms, spells.entry)[1] for payment in model.payments_of(state).values()]
        stop = np.max([spells.start, *ends, *(self.last_entry(k)[spells.life] for k in onward)], axis=0)
        stop = stop if leaving_by is None else np.minimum(stop, leaving_by)
        for panel in follow(self.batch, state, spells, stop, [curves.next_edge for curves in onward.values()]):
            stay = panel.stay
            for index, rate in panel.rates.items():
                tally.known[panel.spell, index] += (stay * rate).sum(axis=0)
            for index, lump in panel.lumps.items():
                if (target := model.payments[index].target) is not None and target in panel.hazards:
                    tally.known[panel.spell, index] += (stay * panel.hazards[target] * lump).sum(axis=0)
            for target, curves in onward.items():
                tally.enter(panel, target, curves, stay * panel.hazards[target], {})
        return tally

    def last_entry(self, state: int) -> Floats:
        if state not in self._last_entries:
            terms = self.batch.lives.latest
            ends = [payment.last_entry(terms) for payment in self.batch.model.payments_from(state)]
            self._last_entries[state] = horizon(self.batch, np.max(ends, axis=0))
        return self._last_entries[state]

    def error_scale(self, life: Ints, values: Floats) -> Floats:
        return np.maximum(np.abs(values).max(axis=2), self.batch.typical_amounts[life, None])  # type: ignore[no-any-return]

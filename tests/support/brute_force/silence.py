"""How likely it is that a past move has left no trace in the record."""

from dataclasses import dataclass

import numpy as np

from .basis import Basis
from .dates import YEAR

_POINTS = (np.arange(8) + 0.5) / 8


@dataclass(frozen=True)
class Silence:
    """`given` is that of the stage of the latest spell, or None if that spell is decided."""

    basis: Basis
    given: str | list[str] | None

    @property
    def hides_one_move(self):
        """Then `cdf` has death in it: an unreported onset keeps its whole weight, and is valued given survival."""
        return self.basis.unreported == "one" and self.given is None

    def _rule(self, state, target, recorded):
        """A weight, or the `cdf` of the delay that gives it. `recorded` says that the move ends the recorded spell."""
        basis = self.basis
        delay = basis.delays.get((state, target), 0)
        if target in basis.dead:
            return 0
        if self.hides_one_move:
            return (delay if state == basis.first else 0) if recorded else 1
        if isinstance(self.given, list):
            return int(target in self.given)
        if basis.unreported == "one":
            return int(self.given == "alive")
        return delay if state == basis.first or (recorded and self.given != "alive") else 1

    def can_hide_an_end_of(self, state):
        return any(self._rule(state, target, recorded=True) for target in self.basis.exits(state))

    def weight(self, state, target, recorded, steps, now):
        """Its mean over each step. A move that is yet to come has the weight 1."""
        rule = self._rule(state, target, recorded)
        if callable(rule):
            times = steps.start + (steps.stop - steps.start) * _POINTS
            known = rule(steps.names(times, delay=np.maximum(now - times, 0) / YEAR))
            rule = 1 - known.mean(axis=1, keepdims=True)
        return np.where(steps.start < now, rule, 1.0)

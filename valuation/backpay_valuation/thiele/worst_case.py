"""The largest reserve that hazards within bounds can give: Christiansen (2012), section 6.3.

By Lemma 6.1, each hazard is at its upper bound where its sum at risk is positive, and at its lower one elsewhere.
The sums at risk depend on that choice, so the two are improved in turn (policy iteration).
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..errors import ModelError
from ..model.batch import Batch
from ..numerics.arrays import Floats, Ints
from .claims import Gains, SampledClaims
from .panels import Cuts, Marks
from .prospective import Prospective
from .spells import Spells

_MOST_ROUNDS = 30
_SETTLED = 1e-9
_TOLERANCE = 3e-6
# The choice is made node by node. The reserve is stationary in it, so panels this short leave little error.
_STEP = 0.5


def prospective(batch: Batch) -> Prospective:
    """The solver for the batch's classic reserves, at their worst if the model has bounds."""
    return _WorstCase(batch) if batch.model.bounds else Prospective(batch)


def short_panels(batch: Batch, step: float = _STEP) -> Marks:
    """Cuts that keep every panel within `step` years, as the choice between two bounds needs."""
    return Marks(batch.now[:, None] + np.arange(0, 130, step))


class _WorstCase(Prospective):
    """The solver of classic reserves that takes each bounded hazard at its worst."""

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        self._guesses: dict[int, Floats] = {}

    def claim(self, state: int, spells: Spells, cuts: Sequence[Cuts] = ()) -> SampledClaims:
        claim = super().claim(state, spells, [short_panels(self.batch), *cuts])
        return steered(self.batch, claim, self.gains(claim, self._guesses))

    def piece(self, cycle: Sequence[int], spells: Spells) -> Floats:
        """Solves the open pieces: repeatedly on a cycle, where the worst hazards depend on their own values."""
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
        """The error of the total over all payments, which alone is smooth where the worst hazard changes bounds."""
        tail = np.abs(values.sum(axis=3) @ self.batch.rule.to_series[-2:].T).sum(axis=2)
        error = (tail / self.error_scale(life, values).sum(axis=2)).max(axis=1)
        return error * min(1, self.batch.rule.tolerance / _TOLERANCE)  # type: ignore[no-any-return]


def steered(
    batch: Batch, claim: SampledClaims, gains: Mapping[int, Gains], final: Mapping[int, Floats] | None = None
) -> SampledClaims:
    """The claims with every bounded hazard at its worst. `gains` and `final` are as in `SampledClaims.reserves`."""
    given, scale = claim.by_state, batch.typical_amounts[claim.first.life].sum(axis=1)
    for _ in range(_MOST_ROUNDS):
        by_state, is_settled = {}, True
        for state, (exits, reserve) in claim.reserves(gains, final).items():
            sampled, stay = claim.by_state[state], claim.envelope(state).stay
            hazards = dict(sampled.hazards)
            for target, bound in sampled.bounds.items():
                sum_at_risk, other = exits[target] - reserve, given[state].hazards[target]
                hazards[target] = np.where(sum_at_risk > 0, np.maximum(other, bound), np.minimum(other, bound))
                change = np.abs((hazards[target] - sampled.hazards[target]) * sum_at_risk) * stay
                is_settled &= bool((change <= _SETTLED * scale).all())
            by_state[state] = replace(sampled, hazards=hazards)
        if is_settled:
            return claim
        claim = SampledClaims(claim.route, by_state)
    raise _unsettled()


def _unsettled() -> ModelError:
    return ModelError("The worst case within the scenario's bounds does not settle. Narrow the bounds.")

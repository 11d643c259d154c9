"""Classic reserves: the expected value of the payments to come, given the state and its duration.

This is V_j(t, u) of Christiansen (2012), Definition 4.1.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ..model.batch import Batch
from ..numerics.arrays import Floats, Ints
from .claims import Gains, SampledClaims
from .horizon import horizon
from .panels import Cuts
from .renewal import Renewal, SpellValues
from .route import Route, keeps_clock
from .sampling import follow_claim
from .spells import SampledSpells, Spells

_PIECES_BETWEEN_MILESTONES = 16
_CLEAR_OF_DATES = 3.1e-5  # years; pieces often end just where a payment is made


class Prospective(Renewal):
    """The renewal equation for the time from `batch.now` on, with a component for each payment."""

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch, batch.now, len(batch.model.payments))
        self._last_entries: dict[int, Floats] = {}
        self._pieces_tried = 0
        # For a state that forgets its entry: a time for each life, and the reserve then.
        self._milestones: dict[int, tuple[Floats, Floats]] = {}

    def reserve(self, state: int, life: Ints, entry: Floats, onset: Floats | None = None) -> Floats:
        """The classic reserve now, for spells whose clocks began at `entry`: (spell, payment)."""
        spells = Spells(life, entry, self.batch.now[life], entry if onset is None else onset)
        if self.batch.model.forgets_entry(state):
            _, first, place = np.unique(life, return_index=True, return_inverse=True)
            return self.spell_values(state, spells[first]).known[place]
        return self.spell_values(state, spells).known

    def spell_values(self, state: int, spells: Spells) -> SpellValues:
        claim, worth = self.claim(state, spells), SpellValues(len(spells), len(self.batch.model.payments))
        for origin, sampled in claim.stays():
            for index in sampled.amounts:
                worth.known[:, index] += sampled.by_spell(sampled.expected(index))
            for target in self.onward(origin):
                worth.enter(sampled, target, self.curves(target), sampled.exits(target), {})
        if state in self._milestones:
            time, reserve = (column[spells.life] for column in self._milestones[state])
            worth.known += (claim.first.survival * (spells.start < time))[:, None] * reserve
        return worth

    def piece(self, cycle: Sequence[int], spells: Spells) -> Floats:
        """Solves the open pieces, and now and then sets a milestone that saves work for the earlier ones.

        Spells in a state that forgets its entry share one future. So that future is valued at the milestone, and spells
        that begin before it are followed only that far.
        """
        batch, self._pieces_tried = self.batch, self._pieces_tried + 1
        if self._pieces_tried % _PIECES_BETWEEN_MILESTONES == 0 and not batch.model.bounds:
            life = spells.life[:: batch.rule.size]
            for state in filter(self.batch.model.forgets_entry, cycle):
                time = self.curves(state).solved_from(life) + _CLEAR_OF_DATES
                reserve = self.spell_values(state, Spells(life, time - 1, time)).known
                unknown = np.full(len(batch.now), np.inf), np.zeros((len(batch.now), reserve.shape[1]))
                times, reserves = self._milestones.setdefault(state, unknown)
                times[life], reserves[life] = time, reserve
        return super().piece(cycle, spells)

    def claim(self, state: int, spells: Spells, cuts: Sequence[Cuts] = ()) -> SampledClaims:
        """Follows spells, and the rest of their claims, for as long as they are of value."""
        onward, stop = [*map(self.curves, self.beyond(state))], self.last_value(state, spells)
        if state in self._milestones:
            time = self._milestones[state][0][spells.life]
            stop = np.where(spells.start < time, np.minimum(stop, time), stop)
        return follow_claim(self.batch, self.route(state), spells, stop, [*cuts, *onward])

    def gains(self, claim: SampledClaims, guesses: Mapping[int, Floats] | None = None) -> dict[int, Gains]:
        """What each exit is worth and what staying earns, in each state of a claim.

        A move within the claim gains only its lump sum. `guesses` stand in for pieces that are not yet solved.
        """
        return {state: self._gains(state, sampled, guesses) for state, sampled in claim.by_state.items()}

    def _gains(self, state: int, sampled: SampledSpells, guesses: Mapping[int, Floats] | None) -> Gains:
        gains = {target: np.zeros_like(sampled.time) for target in sampled.hazards}
        for target in self.onward(state):
            piece = self.curves(target).along(sampled)
            series = piece.series.sum(axis=2)
            if guesses and target in guesses:
                series[piece.pending] = guesses[target][sampled.life[piece.pending]]
            gains[target] += np.einsum("dns,sd->ns", piece.basis, series)
        running = np.zeros_like(sampled.time)
        for index, amount in sampled.amounts.items():
            lump_on = sampled.payments[index].target
            total = running if lump_on is None else gains[lump_on]
            total += amount
        return gains, running

    def route(self, state: int) -> Route:
        """The route from a state through those states of its claim from which something may yet be earned."""
        model = self.batch.model
        moves = [(j, k) for j in model.on_claim_clock for k in model.hazards[j] if model.payments_from(k)]
        return Route.of(model, state, moves, moves)

    def onward(self, state: int) -> list[int]:
        """The next states that start a new clock, and from which something may yet be earned."""
        model = self.batch.model
        return [k for k in model.hazards[state] if model.payments_from(k) and not keeps_clock(model, state, k)]

    def beyond(self, state: int) -> list[int]:
        """The states that are `onward` from any state on the route."""
        return list(dict.fromkeys(k for origin in self.route(state).states for k in self.onward(origin)))

    def last_value(self, state: int, spells: Spells) -> Floats:
        """The time after which staying in the state, or in its claim, is worth nothing."""
        terms, states = self.batch.lives.latest[spells.life], self.route(state).states
        ends = [p.window(terms, spells.entry, spells.onset)[1] for p in self.batch.model.payments if p.state in states]
        return np.max([spells.start, *ends, *(self.last_entry(k)[spells.life] for k in self.beyond(state))], axis=0)  # type: ignore[no-any-return]

    def last_entry(self, state: int) -> Floats:
        if state not in self._last_entries:
            terms = self.batch.lives.latest
            ends = [payment.last_entry(terms) for payment in self.batch.model.payments_from(state)]
            self._last_entries[state] = horizon(self.batch, np.max([self.batch.now, *ends], axis=0))
        return self._last_entries[state]

    def error_scale(self, life: Ints, values: Floats) -> Floats:
        return np.maximum(np.abs(values).max(axis=2), self.batch.typical_amounts[life, None])  # type: ignore[no-any-return]

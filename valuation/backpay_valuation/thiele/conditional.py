"""Values spells from a time in the past on, with each path weighted by what is known of the time since.

The conditional value is E[weight * payments] / E[weight]. Both means solve the same renewal equation, so the modified
hazards of Sandqvist (2023), Remark 3.6, are not needed.
"""

from collections.abc import Mapping
from dataclasses import fields, replace

import numpy as np

from ..model.batch import Batch
from ..model.clock import INSTANT
from ..model.lives import FormulaInputs
from ..numerics.arrays import Floats, Ints, groups
from ..payments.contract import lump_sums
from .branches import Branches, BranchValues, Moves, PathWeights
from .claims import SampledClaims
from .curves import Curves
from .panels import Cuts, Marks
from .renewal import Renewal, SpellValues
from .route import Route, keeps_clock
from .sampling import follow_claim
from .spells import SampledSpells, Spells
from .worst_case import prospective, short_panels, steered

_SMALLEST_PROBABILITY = 1e-8
# Panels narrow toward the present, where even a delay of hours must not slip between the nodes.
_RECENT = 8.0 ** -np.arange(4)
_BEFORE_STOP = 0.1  # years in a panel; sums at risk within a claim change sign quickly as its first spell nears its end


def branch_values(batch: Batch, weights: PathWeights, branches: Branches) -> BranchValues:
    """The reference solver's answer for some branches. It leaves the squares at zero."""
    earliest, values = batch.now.copy(), BranchValues(*np.zeros((len(fields(BranchValues)), len(branches.life))))
    np.minimum.at(earliest, branches.life, branches.start)
    solver = Conditional(batch, earliest, weights)
    # The last branch of each chain comes first, since a worst case before a recorded move depends on what follows it.
    last = np.flatnonzero(np.isinf(branches.stop))
    to_go = last[np.searchsorted(last, np.arange(len(branches.life)))] - np.arange(len(branches.life))
    ahead = np.zeros(len(to_go))
    for rows in groups(to_go, branches.state, np.where(to_go > 0, np.roll(branches.state, -1), 0)):
        state, some = int(branches.state[rows[0]]), branches[rows]
        spells = Spells(some.life, some.entry, some.start, some.onset)
        moved, sampled = solver.exits(state, spells, weights.recorded, weights.given_survival)
        values.chance[rows], values.mean[rows] = moved.known[:, 0], moved.known[:, 1:].sum(axis=1)
        values.earned[rows] = _earned(sampled)
        if not to_go[rows[0]]:
            values.stayed[rows], rest = solver.lasting(state, spells, sampled)
            ahead[rows] = values.classic[rows] = rest.sum(axis=1)
            continue
        sums = lump_sums(batch, state, int(branches.state[rows[0] + 1]), some.life, some.entry, some.stop, some.onset)
        beyond = sums.sum(axis=1) + ahead[rows + 1]
        values.classic[rows], onward = solver.until(state, spells, some.stop, beyond)
        values.stayed[rows], values.remaining[rows], values.kept[rows] = (
            sampled.survival,
            onward.survival,
            _earned(onward),
        )
        ahead[rows] = values.classic[rows] + onward.survival * beyond
    return values


def _earned(sampled: SampledSpells) -> Floats:
    """All that each spell earns if it lasts to the end."""
    return sum((sampled.earned(index) for index in sampled.amounts), np.zeros(sampled.count))


def _add_exits(
    worth: SpellValues, sampled: SampledSpells, onward: Mapping[int, Curves], given_survival: bool = False
) -> None:
    """Adds the value of each exit, times its weight, to what the spells are `worth`."""
    for target, curves in onward.items():
        mass = sampled.exits(target) * sampled.unreported.get(target, 1.0)
        if given_survival:
            alive = curves.along(sampled).values()[0]
            mass = np.divide(mass, alive, out=np.zeros_like(mass), where=alive > 0)
        carried = {(0, 1 + index): amount for index, amount in sampled.on_exit(target).items()}
        worth.enter(sampled, target, curves, mass, carried)


class Conditional(Renewal):
    """The renewal equation for the time from `earliest` until now, in which paths have weights.

    Component 0 of its values is E[weight], and component 1 + i is E[weight * payment i].
    """

    def __init__(self, batch: Batch, earliest: Floats, weights: PathWeights) -> None:
        super().__init__(batch, earliest, 1 + len(batch.model.payments))
        self._prospective, self._weights = prospective(batch), weights

    def spell_values(self, state: int, spells: Spells) -> SpellValues:
        worth, sampled = self.exits(state, spells, self._weights.unrecorded)
        self._add_lasting(worth, state, spells, sampled)
        return worth

    def exits(
        self, state: int, spells: Spells, moves: Moves, given_survival: bool = False
    ) -> tuple[SpellValues, SampledSpells]:
        """The value of the paths on which the spells end before now by one of the `moves`, and the sampled spells."""
        batch, now, unrecorded = self.batch, self.batch.now[spells.life], self._weights.unrecorded
        worth = SpellValues(len(spells), 1 + len(batch.model.payments))
        possible = {move: cdf for move, cdf in moves.items() if move[0] == state and (spells.start < now).any()}
        route = Route.of(batch.model, state, possible, unrecorded)
        delays = {target: cdf for (_, target), cdf in possible.items() if cdf}
        onward, later = self._onward(state, possible), {j: self._onward(j, unrecorded) for j in route.later}
        cuts: list[Cuts] = [curves for each in (onward, *later.values()) for curves in each.values()]
        if delays:
            cuts.append(Marks(batch.now[:, None] - _RECENT))
        claim = follow_claim(batch, route, spells, np.maximum(now, spells.start), cuts, delays)
        _add_exits(worth, claim.first, onward, given_survival)
        for origin, sampled in claim.later():
            _add_exits(worth, sampled, later[origin])
            self._add_lasting(worth, origin, spells, sampled)
        return worth, claim.first

    def lasting(self, state: int, spells: Spells, sampled: SampledSpells) -> tuple[Floats, Floats]:
        """The weight of the path on which each spell lasts until now, and what each payment is worth from then on."""
        batch, died, now = self.batch, self._weights.died, self.batch.now[spells.life]
        if died is not None:
            sums = lump_sums(batch, state, died, spells.life, spells.entry, now, spells.onset)
            return sampled.survival * self._force_of_death(state, died, spells), sums
        if not batch.model.payments_from(state):
            return sampled.survival, np.zeros((len(spells), len(batch.model.payments)))
        if (spells.start > now).any():
            later = replace(spells, start=np.maximum(spells.start, now))
            return sampled.survival, self._prospective.spell_values(state, later).known
        return sampled.survival, self._prospective.reserve(state, spells.life, spells.entry, spells.onset)

    def until(self, state: int, spells: Spells, stop: Floats, beyond: Floats) -> tuple[Floats, SampledSpells]:
        """What spells are worth from now on if nothing counts once they last until `stop`, and the sampled spells.

        What lies `beyond` the stop only steers a worst case.
        """
        batch, future = self.batch, self._prospective
        spells = replace(spells, start=np.maximum(spells.start, batch.now[spells.life]))
        route, ending = future.route(state), replace(spells, start=stop)
        steers_later = bool(batch.model.bounds and route.later)
        cuts: list[Cuts] = [*map(future.curves, future.beyond(state))]
        if steers_later:
            cuts.append(short_panels(batch, _BEFORE_STOP))
        claim = follow_claim(batch, route, spells, stop, cuts)
        # Only the first spell stops. A claim that has moved on by then keeps its value.
        sampled, gains = claim.first, future.gains(claim)
        final = {k: future.spell_values(k, ending).known.sum(axis=1) for k in route.later}
        if steers_later:
            claim = steered(batch, claim, gains, final)
        exits, running = claim.reserves(gains, final)[state][0], gains[state][1]
        if batch.model.bounds:
            net = {target: gain - beyond[sampled.spell] for target, gain in exits.items()}
            sampled = steered(batch, SampledClaims(Route(state), {state: sampled}), {state: (net, running)}).first
        expected = sampled.stay * running + sum(sampled.exits(target) * gain for target, gain in exits.items())
        return sampled.by_spell(expected), sampled

    def last_entry(self, state: int) -> Floats:
        return self.batch.now

    def error_scale(self, life: Ints, values: Floats) -> Floats:
        probability = np.maximum(values[..., :1].min(axis=2), _SMALLEST_PROBABILITY)
        typical = np.column_stack([np.ones(len(life)), self.batch.typical_amounts[life]])
        return np.maximum(np.abs(values).min(axis=2), probability * typical[:, None])  # type: ignore[no-any-return]

    def _onward(self, state: int, moves: Moves) -> dict[int, Curves]:
        """The value of entering each state in which one of the moves starts a new clock."""
        return {k: self.curves(k) for j, k in moves if j == state and not keeps_clock(self.batch.model, j, k)}

    def _add_lasting(self, worth: SpellValues, state: int, spells: Spells, sampled: SampledSpells) -> None:
        """Adds the path on which each spell lasts until now to what the spells are `worth`."""
        stayed, rest = self.lasting(state, spells, sampled)
        worth.known[:, 0] += stayed
        for index in range(len(self.batch.model.payments)):
            worth.known[:, 1 + index] += stayed * (sampled.earned(index) + rest[:, index])

    def _force_of_death(self, state: int, died: int, spells: Spells) -> Floats:
        """The hazard, just now, of the move to the state of death."""
        if (formula := self.batch.model.hazards[state].get(died)) is None:
            return np.zeros(len(spells))
        now = self.batch.now[spells.life]
        terms = self.batch.lives.at(spells.life, now - INSTANT)
        return FormulaInputs(terms, spells.entry, now - spells.entry).intensity(formula)

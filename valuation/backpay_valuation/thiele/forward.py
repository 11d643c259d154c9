"""Expected payments by period, from following lives forward.

This is the renewal equation transposed. The probability of entering each state is carried from piece to piece as
masses at Gauss nodes, and what the spells from those nodes earn is projected onto polynomials in time. So a year
of monthly figures costs no more than one yearly figure.
"""

import numpy as np

from ..model.batch import Batch
from ..model.clock import INSTANT
from ..model.dates import LEAD, AtYear, ByPeriod, Periodic
from ..numerics.arrays import Floats, Ints, batches, groups, sums_by
from .claims import SampledClaims
from .panels import Marks
from .prospective import Prospective
from .sampling import follow_claim
from .spells import PossibleSpells, SampledSpells, Spells
from .time_grids import time_grids


class Forward:
    """Projects a batch's expected payments into periods. Period i starts at `edges[i]`, and the last never ends."""

    def __init__(self, batch: Batch, edges: Floats) -> None:
        model, self._prospective = batch.model, Prospective(batch)
        self._batch, self._edges = batch, edges
        self._states = sorted({k for state in range(len(model.states)) for k in self._prospective.onward(state)})
        last_entry = np.max([batch.now, *map(self._prospective.last_entry, self._states)], axis=0)
        earning = sorted({k for state in self._states for k in self._prospective.route(state).states})
        self._paying, self._entering = time_grids(batch, earning, batch.now, last_entry, edges[-1])
        self._entries = self._entering.zeros(len(self._states))
        self._flows = self._paying.zeros(2 * len(model.payments))
        self._binned = np.zeros((len(edges), 2 * len(model.payments)))

    def project(self, known: PossibleSpells) -> Floats:
        """The payments of all lives, from the spells that they may be in: (period, payment, nominal or discounted)."""
        periods = Marks(np.broadcast_to(self._edges, (len(self._batch.now), len(self._edges))).copy())
        for alike in groups(known.state):
            for rows in batches(alike, 50):
                state, weight = int(known.state[rows[0]]), known.probability[rows]
                claim = self._follow(state, known[rows].spells, periods)
                for origin, sampled in claim.stays():
                    self._pay(origin, known[rows].spells, sampled, weight, is_cut_by_period=True)
                self._enter(claim.first, weight, self._exits(claim))
        times = self._entering.times
        for piece in range(times.shape[1] - 1 if self._states else 0):
            if len(life := np.flatnonzero(np.isfinite(times[:, piece + 1]))):
                self._pass(life, piece)
        by_period = self._binned + self._paying.spread(self._flows, self._edges)
        return by_period.reshape(len(self._edges), -1, 2)

    def _pass(self, life: Ints, piece: int) -> None:
        """Follows the spells that begin in one piece, some of which begin others in that piece."""
        rule, times, count = self._batch.rule, self._entering.times, len(self._states)
        entry = rule.points(times[life, piece], times[life, piece + 1]).T.ravel()
        spells = Spells(np.repeat(life, rule.size), entry, entry)
        claims = [self._follow(state, spells, self._paying) for state in self._states]
        first_spells, exits = [claim.first for claim in claims], [self._exits(claim) for claim in claims]
        coupling = np.zeros((len(life), count, rule.size, count, rule.size))
        for origin, (sampled, (reached, moments)) in enumerate(zip(first_spells, exits, strict=True)):
            soon = np.flatnonzero(reached == piece)
            for target, moment in moments.items():
                weights = sums_by(sampled.spell[soon], moment[soon], sampled.count) @ rule.to_series
                coupling[:, target, :, origin] = weights.reshape(len(life), rule.size, rule.size).transpose(0, 2, 1)
        size = count * rule.size
        arriving = (self._entries[life, piece] @ rule.to_series).reshape(len(life), size, 1)
        masses = np.linalg.solve(np.eye(size) - coupling.reshape(-1, size, size), arriving).astype(np.float64)
        for place, claim in enumerate(claims):
            weight = masses.reshape(len(life), count, rule.size)[:, place].ravel()
            for state, sampled in claim.stays():
                self._pay(state, spells, sampled, weight, is_cut_by_period=False)
            self._enter(claim.first, weight, exits[place])

    def _follow(self, state: int, spells: Spells, paying: Marks) -> SampledClaims:
        """Samples spells and the rest of their claims, on panels that cross no edge of the grids."""
        future = self._prospective
        cuts = [paying, self._entering] if future.beyond(state) else [paying]
        return follow_claim(self._batch, future.route(state), spells, future.last_value(state, spells), cuts)

    def _exits(self, claim: SampledClaims) -> tuple[Ints, dict[int, Floats]]:
        """The piece in which each panel's exits fall, and their Chebyshev moments by the place of the state entered."""
        sampled, stays = claim.first, [stay for _, stay in claim.stays()]
        targets = self._prospective.beyond(claim.route.state)
        if not targets:
            return sampled.life[:0], {}
        piece, basis = self._entering.locate(sampled.life, sampled.time)
        counted = sampled.start + 10 * INSTANT < self._entering.times[sampled.life, piece + 1]
        counted &= np.isfinite(self._entering.times[sampled.life, piece + 1])
        masses = {k: sum(stay.exits(k) for stay in stays if k in stay.hazards) * counted for k in targets}
        return piece, {self._states.index(k): np.einsum("dns,ns->sd", basis, mass) for k, mass in masses.items()}

    def _enter(self, sampled: SampledSpells, weight: Floats, exits: tuple[Ints, dict[int, Floats]]) -> None:
        """Adds the exits of some spells, each with its `weight`, to the flow of entries into the next states."""
        piece, moments = exits
        for place, moment in moments.items():
            _add(self._entries[:, :, place], sampled.life, piece, moment * weight[sampled.spell, None])

    def _pay(self, state: int, spells: Spells, sampled: SampledSpells, weight: Floats, is_cut_by_period: bool) -> None:
        """Adds what some spells earn, each with its `weight`, to the flow of payments or straight to its period."""
        model, discount = self._batch.model, self._batch.discount(sampled.time)
        weight = weight[sampled.spell]
        located = None
        for index in sampled.amounts:
            value, payment = sampled.expected(index) * weight, model.payments[index]
            dates = payment.dates if payment.target is None else model.move_dates.get((state, payment.target))
            paid, worth = sampled.start, discount
            if payment.accrues:
                inside = sampled.start + sampled.width / 2
                periods = payment.periods(self._batch.lives.at(sampled.life, inside), spells.entry[sampled.spell])
                paid = periods.around(inside)[1] - LEAD
                worth = self._batch.discount(paid)
            both = np.stack([value / worth, value])
            if is_cut_by_period or isinstance(dates, Periodic | ByPeriod | AtYear):
                period = (np.searchsorted(self._edges, paid + INSTANT, side="right") - 1).clip(0)
                for kind, values in enumerate(both.sum(axis=1)):
                    self._binned[:, 2 * index + kind] += np.bincount(period, values, len(self._edges))
                continue
            piece, basis = located = located or self._paying.locate(sampled.life, sampled.time)
            for kind, moment in enumerate(np.einsum("dns,kns->ksd", basis, both)):
                _add(self._flows[:, :, 2 * index + kind], sampled.life, piece, moment)


def _add(moments: Floats, life: Ints, piece: Ints, values: Floats) -> None:
    """Adds Chebyshev moments to those of some lives' pieces."""
    lives, pieces, degrees = moments.shape
    cell = life * pieces + piece
    for degree in range(degrees):
        moments[..., degree] += np.bincount(cell, values[:, degree], lives * pieces).reshape(lives, pieces)

"""Solves Thiele's equation for the value W of entering each state, backward in time.

Thiele's equation for a semi-Markov model (Christiansen 2012, Theorem 4.2), integrated along a spell, reads

    W_j(e) = what a spell in j from e earns + sum over k of the integral of S_j(e, s) mu_jk(s, s - e) W_k(s) ds

with S the probability of staying. Each W is a piecewise polynomial. A piece is found by following spells from
its Gauss nodes: later pieces are known, and states on a cycle leave a small linear system for the piece itself.
A move within a `[claim]` renews nothing, so there all the spells of the claim take the place of the one.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from itertools import groupby

import numpy as np

from ..model.batch import Batch
from ..model.clock import INSTANT
from ..numerics.arrays import Floats, Ints, count_until, sums_by
from ..numerics.quadrature import AdaptiveSteps, Rule
from .breaks import entry_breaks
from .curves import Curves
from .route import keeps_clock
from .spells import SampledSpells, Spells

_FINEST_PIECE = 1e-6  # years
_FINEST_AMONG_JUMPS = 0.1  # Their countless slight bends average out when a curve is integrated.
_LONGEST_PIECE = 16.0

Link = tuple[int, int]  # from one component to another


class SpellValues:
    """What spells are worth, as far as that is `known`: (spell, component).

    The rest is linear in the coefficients of pieces that are not yet solved, and `pending` has the weights of those.
    """

    def __init__(self, spells: int, components: int) -> None:
        self.known = np.zeros((spells, components))
        self.pending: dict[tuple[int, Link | None], Floats] = {}

    def enter(
        self, sampled: SampledSpells, target: int, curves: Curves, mass: Floats, carried: Mapping[Link, Floats]
    ) -> None:
        """Adds the value of entering `target` with probability `mass` at each node.

        Each amount `carried` is weighted by one component of the curves, and goes to a higher one.
        """
        piece = curves.along(sampled)
        pending = np.flatnonzero(piece.pending)
        for link, weight in ((None, mass), *((link, mass * amount) for link, amount in carried.items())):
            moments = np.einsum("dns,ns->sd", piece.basis, weight)
            if link is None:
                self.known += sums_by(sampled.spell, np.einsum("sd,sdc->sc", moments, piece.series), sampled.count)
            else:
                self.known[:, link[1]] += sampled.by_spell(np.einsum("sd,sd->s", moments, piece.series[:, :, link[0]]))
            if len(pending):
                weights = sums_by(sampled.spell[pending], moments[pending], sampled.count)
                self.pending[target, link] = self.pending.get((target, link), 0.0) + weights


class Renewal(ABC):
    """The base of the solvers of the renewal equation. A subclass says what one spell is worth, in `spell_values`.

    The value of entering each state is solved when it is first needed, back to the `earliest` time for each life.
    """

    def __init__(self, batch: Batch, earliest: Floats, components: int) -> None:
        self.batch = batch
        self._earliest = earliest
        self._components = components
        self._curves: dict[int, Curves] = {}

    @abstractmethod
    def spell_values(self, state: int, spells: Spells) -> SpellValues:
        """What spells in a state are worth: what they earn, plus the value of each exit by `curves`."""

    @abstractmethod
    def last_entry(self, state: int) -> Floats:
        """For each life, the time after which entering the state is worth nothing."""

    @abstractmethod
    def error_scale(self, life: Ints, values: Floats) -> Floats:
        """What errors are measured against, for values shaped (life, state, node, component)."""

    def curves(self, state: int) -> Curves:
        """The value of entering a state, as a function of time."""
        if state not in self._curves:
            model = self.batch.model
            # A state that is entered only from within its claim needs no curves.
            entered = {k for j, exits in enumerate(model.hazards) for k in exits if not keeps_clock(model, j, k)}
            self._solve(sorted({state, *(k for k in model.after(state) & entered if state in model.after(k))}))
        return self._curves[state]

    def piece(self, cycle: Sequence[int], spells: Spells) -> Floats:
        """The values of spells that begin at the nodes of the open pieces: (life, state, node, component)."""
        return _close_cycle(self.batch.rule, cycle, [self.spell_values(state, spells) for state in cycle])

    def error(self, life: Ints, values: Floats) -> Floats:
        """Each life's relative error in a piece with these values, judged by its last two coefficients."""
        tail = np.abs(self.batch.rule.to_series[-2:] @ values).sum(axis=2)
        return (tail / self.error_scale(life, values)).max(axis=(1, 2)) / self.batch.rule.slack  # type: ignore[no-any-return]

    def _solve(self, cycle: Sequence[int]) -> None:
        """Builds the curves of the states on one cycle, piece by piece, from the end back to the earliest time."""
        rule, end = self.batch.rule, np.maximum(self.last_entry(cycle[0]), self._earliest)
        self._curves.update({state: Curves.ending(rule, end, self._components) for state in cycle})
        breaks = entry_breaks(self.batch, cycle[0], self._earliest, end)
        finest = _FINEST_AMONG_JUMPS if self.batch.has_many_jumps else _FINEST_PIECE
        steps = AdaptiveSteps(-end, -self._earliest, first_step=2.0, finest=finest, rule=rule)
        while steps:
            life, upper = steps.line, -steps.position
            earlier = count_until(breaks, life, upper - 10 * INSTANT)
            limit = np.where(earlier > 0, breaks[life, earlier - 1], -np.inf)
            lower = -steps.propose(-limit, np.maximum(_LONGEST_PIECE, (upper - self.batch.now[life]) / 8))
            for state in cycle:
                self._curves[state].open(life, lower)
            entry = rule.points(lower, upper).T.ravel()
            spells = Spells(np.repeat(life, rule.size), entry, entry)
            values = self.piece(cycle, spells)
            series = rule.to_series @ values
            accepted = steps.judge(-lower, self.error(life, values))
            for place, state in enumerate(cycle):
                self._curves[state].close(life[accepted], series[accepted, place])
            steps.retire()


def _close_cycle(rule: Rule, cycle: Sequence[int], by_state: Sequence[SpellValues]) -> Floats:
    """The values at a piece's nodes, which on a cycle depend on one another: (life, state, node, component)."""
    size, components = rule.size, by_state[0].known.shape[1]
    known = np.stack([worth.known.reshape(-1, size, components) for worth in by_state], axis=1)
    if not any(worth.pending for worth in by_state):
        return known
    lives, unknowns = len(known), len(cycle) * size

    def coupling(link: Link | None) -> Floats:
        matrix = np.zeros((lives, len(cycle), size, len(cycle), size))
        for row, worth in enumerate(by_state):
            for column, target in enumerate(cycle):
                if (target, link) in worth.pending:
                    matrix[:, row, :, column] = worth.pending[target, link].reshape(lives, size, size) @ rule.to_series
        return matrix.reshape(lives, unknowns, unknowns)

    system = np.eye(unknowns) - coupling(None)
    source = known.reshape(lives, unknowns, components)
    links = sorted({link for worth in by_state for _, link in worth.pending if link})
    for lower, from_lower in groupby(links, key=lambda link: link[0]):
        solved = np.linalg.solve(system, source[:, :, lower, None])
        for link in from_lower:
            source[:, :, link[1]] += (coupling(link) @ solved)[:, :, 0]
    return np.linalg.solve(system, source).astype(np.float64).reshape(known.shape)

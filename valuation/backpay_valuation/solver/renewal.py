"""Solves for the value of entering each state, backward in time.

Thiele's equation for a semi-Markov model (Christiansen 2012, Theorem 4.2), integrated along a spell, reads

    W_j(e) = what a spell in j from e earns + sum over k of the integral of S_j(e, s) mu_jk(s, s - e) W_k(s) ds

with S the probability of staying. Each W is a piecewise polynomial. A piece is found by following spells from
its Gauss nodes: later pieces are known, and states on a cycle leave a small linear system for the piece itself.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints
from ..clock import INSTANT
from .batch import Batch
from .breaks import entry_breaks
from .curves import Curves
from .quadrature import GAUSS, Walk
from .spell import Panel, Spells

_FINEST_PIECE = 1e-6  # years
_LONGEST_PIECE = 16.0


class Tally:
    """What spells are worth: `known`, plus `pending` weights on the coefficients of pieces not yet solved."""

    def __init__(self, spells: int, components: int) -> None:
        self.known = np.zeros((spells, components))
        self.pending: dict[tuple[int, int | None], Floats] = {}

    def enter(self, panel: Panel, target: int, curves: Curves, mass: Floats, carried: Mapping[int, Floats]) -> None:
        """Adds the value of entering `target` with probability `mass` at each node.

        Each amount `carried` goes to its own component, weighted by component 0 of the curves.
        """
        piece = curves.along(panel)
        for component, weight in ((None, mass), *((c, mass * amount) for c, amount in carried.items())):
            moments = np.einsum("dns,ns->sd", piece.basis, weight)
            if component is None:
                self.known[panel.spell] += np.einsum("sd,sdc->sc", moments, piece.series)
            else:
                self.known[panel.spell, component] += np.einsum("sd,sd->s", moments, piece.series[:, :, 0])
            if piece.pending.any():
                if (target, component) not in self.pending:
                    self.pending[target, component] = np.zeros((len(self.known), GAUSS.size))
                self.pending[target, component][panel.spell] += moments * piece.pending[:, None]


class Renewal(ABC):
    """Values of spells, given what one spell earns (`tally`). Entry values are solved when first needed."""

    def __init__(self, batch: Batch, earliest: Floats, components: int, breaks: Floats | None = None) -> None:
        self.batch = batch
        self._earliest = earliest
        self._components = components
        self._extra_breaks = breaks
        self._curves: dict[int, Curves] = {}

    @abstractmethod
    def tally(self, state: int, spells: Spells) -> Tally:
        """Follows spells, and enters each exit's value from `curves`."""

    @abstractmethod
    def last_entry(self, state: int) -> Floats:
        """For each life, the time after which entering the state is worth nothing."""

    @abstractmethod
    def error_scale(self, life: Ints, values: Floats) -> Floats:
        """What errors are measured against, for values shaped (life, state, node, component)."""

    def curves(self, state: int) -> Curves:
        if state not in self._curves:
            model = self.batch.model
            self._solve(sorted({state, *(other for other in model.after(state) if state in model.after(other))}))
        return self._curves[state]

    def _solve(self, cycle: Sequence[int]) -> None:
        end = np.maximum(self.last_entry(cycle[0]), self._earliest)
        self._curves.update({state: Curves(end, self._components) for state in cycle})
        walk = Walk(-end, -self._earliest, first_step=2.0, finest=_FINEST_PIECE)
        while walk:
            life, upper = walk.line, -walk.position
            breaks = self._breaks[life]
            limit = np.where(breaks < upper[:, None] - 10 * INSTANT, breaks, -np.inf).max(axis=1)
            lower = -walk.propose(-limit, np.maximum(_LONGEST_PIECE, (upper - self.batch.now[life]) / 8))
            for state in cycle:
                self._curves[state].open(life, lower)
            entry = GAUSS.points(lower, upper).T.ravel()
            spells = Spells(np.repeat(life, GAUSS.size), entry, entry)
            values = _close_cycle(cycle, [self.tally(state, spells) for state in cycle])
            series = GAUSS.to_series @ values
            error = np.abs(series[:, :, -2:]).sum(axis=2) / self.error_scale(life, values)
            accepted = walk.judge(-lower, error.max(axis=(1, 2)))
            for place, state in enumerate(cycle):
                self._curves[state].close(life[accepted], series[accepted, place])
            walk.retire()

    @cached_property
    def _breaks(self) -> Floats:
        own = entry_breaks(self.batch)
        return own if self._extra_breaks is None else np.hstack([own, self._extra_breaks])


def _close_cycle(cycle: Sequence[int], tallies: Sequence[Tally]) -> Floats:
    """The values at a piece's nodes, which on a cycle depend on one another: (life, state, node, component)."""
    size, components = GAUSS.size, tallies[0].known.shape[1]
    known = np.stack([tally.known.reshape(-1, size, components) for tally in tallies], axis=1)
    if not any(tally.pending for tally in tallies):
        return known
    lives, unknowns = len(known), len(cycle) * size

    def coupling(component: int | None) -> Floats:
        matrix = np.zeros((lives, len(cycle), size, len(cycle), size))
        for row, tally in enumerate(tallies):
            for column, target in enumerate(cycle):
                if (target, component) in tally.pending:
                    moments = tally.pending[target, component].reshape(lives, size, size)
                    matrix[:, row, :, column] = moments @ GAUSS.to_series
        return matrix.reshape(lives, unknowns, unknowns)

    system = np.eye(unknowns) - coupling(None)
    source = known.reshape(lives, unknowns, components)
    if carried := {component for tally in tallies for _, component in tally.pending if component is not None}:
        weight = np.linalg.solve(system, source[:, :, :1])
        for component in carried:
            source[:, :, component] += (coupling(component) @ weight)[:, :, 0]
    return np.linalg.solve(system, source).astype(np.float64).reshape(known.shape)

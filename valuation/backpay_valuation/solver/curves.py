"""Piecewise polynomials in time, one for each life."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..clock import INSTANT
from .quadrature import GAUSS
from .spell import Panel


@dataclass(frozen=True)
class Piece:
    """Curves along a panel: `basis` is (degree, node, spell), and `series` is (spell, degree, component)."""

    basis: Floats
    series: Floats
    pending: Bools

    def values(self) -> Floats:
        """The curves at the nodes: (component, node, spell)."""
        return np.einsum("dns,sdc->cns", self.basis, self.series)  # type: ignore[no-any-return]


class Curves:
    """Vector-valued curves, built backward from `end`, after which they are zero.

    Piece i runs from `edges[:, i + 1]` up to `edges[:, i]`. One piece may be open: it has an extent but is
    still zero, because the solver is working out its values.
    """

    def __init__(self, end: Floats, components: int) -> None:
        self._edges = np.full((len(end), 9), -np.inf)
        self._edges[:, 0], self._edges[:, 1] = np.inf, end
        self._series = np.zeros((len(end), 8, GAUSS.size, components))
        self._closed = np.ones(len(end), dtype=np.int64)

    def open(self, life: Ints, lower: Floats) -> None:
        room = self._series.shape[1]
        if self._closed.max() == room:
            self._edges = np.pad(self._edges, ((0, 0), (0, room)), constant_values=-np.inf)
            self._series = np.concatenate([self._series, np.zeros_like(self._series)], axis=1)
        self._edges[life, self._closed[life] + 1] = lower

    def close(self, life: Ints, series: Floats) -> None:
        self._series[life, self._closed[life]] = series
        self._closed[life] += 1

    def next_edge(self, life: Ints, time: Floats) -> Floats:
        return self._edges[life, self._piece(life, time)]

    def along(self, panel: Panel) -> Piece:
        life = panel.life
        piece = self._piece(life, panel.start + INSTANT)
        lower, upper = self._edges[life, piece + 1], self._edges[life, piece]
        basis = GAUSS.basis((panel.time - lower) / (upper - lower))
        return Piece(basis, self._series[life, piece], piece == self._closed[life])

    def _piece(self, life: Ints, time: Floats) -> Ints:
        piece: Ints = (self._edges[life, 1:] > time[:, None]).sum(axis=1)
        # Rounding can put a time just before the earliest edge.
        return piece - np.isneginf(self._edges[life, np.minimum(piece + 1, self._edges.shape[1] - 1)])

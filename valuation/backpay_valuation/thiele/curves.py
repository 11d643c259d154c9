"""Piecewise polynomials in time, one for each life."""

from dataclasses import dataclass

import numpy as np

from ..model.clock import INSTANT
from ..numerics.arrays import Bools, Floats, Ints, count_until
from ..numerics.quadrature import Rule
from .panels import Marks
from .spells import SampledSpells


@dataclass(frozen=True)
class CurvePieces:
    """The piece of a curve in which each of some panels lies, ready to be evaluated at the panels' nodes.

    `basis` is (degree, node, panel), and `series` is (panel, degree, component). A `pending` piece is not yet solved.
    """

    basis: Floats
    series: Floats
    pending: Bools

    def values(self) -> Floats:
        """The curves at the nodes: (component, node, panel)."""
        return (self.basis.T @ self.series).T


class Curves:
    """Vector-valued curves, built backward from an end, after which they are zero.

    Edges are held negated, so that they ascend: piece i runs back from edge i to edge i + 1. One piece may be
    open: it has an extent but is still zero, because the solver is working out its values.
    """

    def __init__(self, rule: Rule, edges: Floats, series: Floats) -> None:
        self._rule, self._edges, self._series = rule, edges, series
        self._closed = np.isfinite(edges).sum(axis=1) - 1

    @classmethod
    def ending(cls, rule: Rule, end: Floats, components: int) -> "Curves":
        """Curves that are zero after `end`, with room for the pieces before it. Piece 0 is all time after the end."""
        edges, series = np.full((len(end), 9), np.inf), np.zeros((len(end), 8, rule.size, components))
        edges[:, 0], edges[:, 1] = -1e300, -end
        return cls(rule, edges, series)

    def solved_from(self, life: Ints) -> Floats:
        """The earliest time from which each life's curve is known."""
        return np.asarray(-self._edges[life, self._closed[life]])

    def open(self, life: Ints, lower: Floats) -> None:
        """Starts a new piece for some lives, which reaches back to `lower`."""
        room = self._series.shape[1]
        if self._closed.max() == room:
            self._edges = np.pad(self._edges, ((0, 0), (0, room)), constant_values=np.inf)
            self._series = np.concatenate([self._series, np.zeros_like(self._series)], axis=1)
        self._edges[life, self._closed[life] + 1] = -lower

    def close(self, life: Ints, series: Floats) -> None:
        """Gives the open pieces of some lives their Chebyshev series."""
        self._series[life, self._closed[life]] = series
        self._closed[life] += 1

    def between(self, life: Ints, start: Floats, stop: Floats) -> tuple[Ints, Floats]:
        """The edges of pieces inside some periods, after the number of the period that each lies in."""
        owner, edge = Marks(self._edges).between(life[::-1], -stop[::-1], -start[::-1])
        return len(life) - 1 - owner[::-1], -edge[::-1]

    def along(self, sampled: SampledSpells) -> CurvePieces:
        """The pieces in which the panels of some spells lie."""
        return self._pieces(sampled.life, sampled.start + sampled.width / 2 + INSTANT / 2, sampled.time)

    def _pieces(self, life: Ints, inside: Floats, time: Floats) -> CurvePieces:
        piece = count_until(self._edges, life, -inside) - 1
        # Rounding can put a time just before the earliest edge.
        piece -= np.isinf(self._edges[life, np.minimum(piece + 1, self._edges.shape[1] - 1)])
        piece = np.minimum(piece, self._series.shape[1] - 1)
        lower, upper = -self._edges[life, piece + 1], -self._edges[life, piece]
        basis = self._rule.basis((time - lower) / (upper - lower))
        return CurvePieces(basis, self._series[life, piece], piece == self._closed[life])

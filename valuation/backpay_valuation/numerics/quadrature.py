"""Gauss-Legendre quadrature on panels that adapt their width, for many integrals at once."""

import numpy as np
from numpy.polynomial import chebyshev, legendre

from .arrays import Bools, Floats, Ints

RESOLUTION = 1e-9  # Positions closer than this count as one.


class Rule:
    """A Gauss-Legendre rule on [0, 1], with matrices that act on values at its nodes, along the first axis.

    to_series: gives the Chebyshev series through the values
    to_integral_series, to_integral: give the integral from 0, as a series and at the nodes
    tolerance: bounds a panel's last two Chebyshev coefficients. The integral's own error is far smaller.
    slack: widens the tolerance for curves that are only ever integrated, mostly over whole pieces
    """

    def __init__(self, size: int, tolerance: float, slack: float = 1.0) -> None:
        nodes, weights = legendre.leggauss(size)
        self.size, self.tolerance, self.slack = size, tolerance, slack
        self.nodes: Floats = (nodes + 1) / 2
        self.weights: Floats = weights / 2
        self.to_series: Floats = np.linalg.inv(chebyshev.chebvander(nodes, size - 1)).astype(np.float64)
        self.to_integral_series: Floats = chebyshev.chebint(self.to_series, lbnd=-1, scl=0.5).astype(np.float64)
        self.to_integral: Floats = chebyshev.chebvander(nodes, size).astype(np.float64) @ self.to_integral_series

    def __reduce__(self) -> str:
        """Rules are told apart by identity, which must survive the way to another process."""
        return next(name for name, rule in globals().items() if rule is self)

    def points(self, lower: Floats, upper: Floats) -> Floats:
        """The nodes of some panels: (node, panel)."""
        return lower + self.nodes[:, None] * (upper - lower)

    def roughness(self, values: Floats) -> Floats:
        """An estimate of the error in interpolating the values: the size of their last two Chebyshev coefficients."""
        tail = np.abs(self.to_series[-2:] @ values)
        return tail[0] + tail[1]  # type: ignore[no-any-return]

    def basis(self, position: Floats, count: int | None = None) -> Floats:
        """The Chebyshev polynomials at positions in [0, 1], along a new first axis."""
        terms = np.empty((count or self.size, *position.shape))
        terms[0], terms[1] = 1.0, 2 * position - 1
        twice = 2 * terms[1]
        for degree in range(2, len(terms)):
            np.multiply(twice, terms[degree - 1], out=terms[degree])
            terms[degree] -= terms[degree - 2]
        return terms


GAUSS_12 = Rule(12, 3e-8)
# Where the integrand's own steps keep panels short, fewer nodes are as accurate.
GAUSS_6 = Rule(6, 3e-6, slack=30)
GAUSS_4 = Rule(4, 1e-4, slack=10)


class AdaptiveSteps:
    """Step-size control for many integrals at once, each from its `start` to its `stop`.

    Each integral is a *line*, whose steps depend on no other. While any is left, the caller asks it to `propose` the
    next steps, has it `judge` their errors, and then lets it `retire` the lines that are done.
    """

    def __init__(
        self, start: Floats, stop: Floats, first_step: float, finest: float = 0.0, rule: Rule = GAUSS_12
    ) -> None:
        """A step as short as `finest` is accepted whatever its error."""
        self.line: Ints = np.flatnonzero(stop > start + RESOLUTION)
        self.position = start[self.line]
        self._stop = stop[self.line]
        self._step = np.broadcast_to(first_step, start.shape)[self.line]
        self._failed = np.zeros(len(self.line), dtype=bool)
        self._finest, self._rule = finest, rule

    def __bool__(self) -> bool:
        return len(self.line) > 0

    def propose(self, limit: Floats | float = np.inf, longest: Floats | float = np.inf) -> Floats:
        """The end of each live line's next step, which is not beyond `limit` nor much longer than `longest`."""
        step, limit = np.minimum(self._step, longest), np.minimum(limit, self._stop)
        return np.where(limit - self.position < 1.25 * step, limit, self.position + step)

    def judge(self, end: Floats, error: Floats) -> Bools:
        """Gives whether each step is within the tolerance, moves those lines on, and sizes every line's next step."""
        width = end - self.position
        accepted = (error <= self._rule.tolerance) | (width <= self._finest)
        factor = 0.9 * (self._rule.tolerance / (error + 1e-300)) ** (1 / (self._rule.size - 1))
        # A second failure points to a singularity, where the error falls slowly with the width.
        shorter = width * np.where(self._failed, 0.125, np.clip(factor, 0.125, 0.7))
        # A step that a break cut short says little about the next one.
        longer = np.maximum(width * np.clip(factor, 1, 8), np.where(width < 0.7 * self._step, self._step, 0))
        self._step = np.maximum(np.where(accepted, longer, shorter), self._finest / 2)
        self._failed = ~accepted
        self.position = np.where(accepted, end, self.position)
        return accepted

    @property
    def stuck(self) -> Bools:
        """Whether each live line has come to a point at which its integrand is too large to pass."""
        return self._step < np.maximum(1e-120, 1e-15 * np.abs(self.position))

    def retire(self, finished: Bools | bool = False) -> None:
        """Drops the lines that have arrived, and those `finished` early."""
        live = (self.position < self._stop - RESOLUTION / 100) & ~np.asarray(finished)
        if not live.all():
            self.line, self.position, self._stop = self.line[live], self.position[live], self._stop[live]
            self._step, self._failed = self._step[live], self._failed[live]

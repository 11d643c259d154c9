"""Gauss panels that adapt their width, for many integrals at once."""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ..arrays import Bools, Floats, Ints
from ..clock import INSTANT
from ..formula import Formula, Values

# The bound on a panel's last two Chebyshev coefficients. The integral's own error is far smaller.
TOLERANCE = 3e-8


class Rule:
    """Gauss-Legendre nodes on [0, 1]. Its matrices act on values at the nodes, along the first axis."""

    def __init__(self, size: int) -> None:
        nodes, weights = legendre.leggauss(size)
        self.size = size
        self.nodes: Floats = (nodes + 1) / 2
        self.weights: Floats = weights / 2
        self.to_series: Floats = np.linalg.inv(chebyshev.chebvander(nodes, size - 1)).astype(np.float64)
        self.to_integral_series: Floats = chebyshev.chebint(self.to_series, lbnd=-1, scl=0.5).astype(np.float64)
        self.to_integral: Floats = chebyshev.chebvander(nodes, size).astype(np.float64) @ self.to_integral_series

    def points(self, lower: Floats, upper: Floats) -> Floats:
        return lower + self.nodes[:, None] * (upper - lower)

    def roughness(self, values: Floats) -> Floats:
        """How far the values are from being resolved by the nodes."""
        tail = np.abs(self.to_series[-2:] @ values)
        return tail[0] + tail[1]  # type: ignore[no-any-return]

    def basis(self, position: Floats) -> Floats:
        """The Chebyshev polynomials at positions in [0, 1], along a new first axis."""
        terms = np.empty((self.size, *position.shape))
        terms[0], terms[1] = 1.0, 2 * position - 1
        twice = 2 * terms[1]
        for degree in range(2, self.size):
            np.multiply(twice, terms[degree - 1], out=terms[degree])
            terms[degree] -= terms[degree - 2]
        return terms


GAUSS = Rule(12)


class Walk:
    """Takes many lines from `start` to `stop`, each in steps of its own that depend on no other line."""

    def __init__(self, start: Floats, stop: Floats, first_step: float | Floats, finest: float = 0.0) -> None:
        """A step as short as `finest` is accepted whatever its error."""
        self.line: Ints = np.flatnonzero(stop > start + INSTANT)
        self.position = start[self.line]
        self._stop = stop[self.line]
        self._step = np.broadcast_to(first_step, start.shape)[self.line]
        self._failed = np.zeros(len(self.line), dtype=bool)
        self._finest = finest

    def __bool__(self) -> bool:
        return len(self.line) > 0

    def propose(self, limit: Floats | float = np.inf, longest: Floats | float = np.inf) -> Floats:
        """The end of each live line's next step."""
        step, limit = np.minimum(self._step, longest), np.minimum(limit, self._stop)
        return np.where(limit - self.position < 1.25 * step, limit, self.position + step)

    def judge(self, end: Floats, error: Floats) -> Bools:
        """Moves on the lines whose error is within the tolerance, and sizes every line's next step."""
        width = end - self.position
        accepted = (error <= TOLERANCE) | (width <= self._finest)
        factor = 0.9 * (TOLERANCE / (error + 1e-300)) ** (1 / (GAUSS.size - 1))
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
        """Lines at a point where the integrand is too large to pass."""
        return self._step < np.maximum(1e-120, 1e-15 * np.abs(self.position))

    def retire(self, finished: Bools | bool = False) -> None:
        """Drops the lines that have arrived, and those `finished` early."""
        live = (self.position < self._stop - INSTANT / 100) & ~np.asarray(finished)
        if not live.all():
            self.line, self.position, self._stop = self.line[live], self.position[live], self._stop[live]
            self._step, self._failed = self._step[live], self._failed[live]


def until_switch(formulas: Iterable[Formula], course: Callable[[Floats], Values], start: Floats, end: Floats) -> Floats:
    """Shortens steps so that none crosses a jump or a bend of the formulas."""
    for formula in formulas:
        for switch in formula.switches:
            root = sign_change(lambda x, f=switch: f(course(x)), start + INSTANT, end - INSTANT)  # type: ignore[misc]
            end = np.minimum(end, root)
    return end


def sign_change(function: Callable[[Floats], Floats], lower: Floats, upper: Floats) -> Floats:
    """A root in each interval whose ends differ in sign, and infinity for the others."""
    below, above = function(lower), function(upper)
    found = (np.sign(below) * np.sign(above) < 0) & (lower < upper)
    root = np.full(lower.shape, np.inf)
    searching = found
    for attempt in range(120):
        if not searching.any():
            break
        # Secants solve the usual, linear switch at once; halving in between guarantees the rest.
        with np.errstate(all="ignore"):
            share = np.nan_to_num(below / (below - above), nan=0.5).clip(0, 1) if attempt % 2 == 0 else 0.5
        guess = lower + share * (upper - lower)
        before, after = function(guess - INSTANT / 100), function(guess + INSTANT / 100)
        root = np.where(searching, guess, root)
        searching = searching & (np.sign(before) == np.sign(after)) & (after != 0)
        left = np.sign(after) != np.sign(below)
        lower, below = np.where(left, lower, guess), np.where(left, below, after)
        upper, above = np.where(left, guess, upper), np.where(left, before, above)
    return root

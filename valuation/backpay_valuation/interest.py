"""The time value of money."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Floats


@dataclass(frozen=True)
class Interest:
    """Forces of interest: `force` discounts the future, and the past accrues at `accrual`."""

    force: float
    accrual: float


@dataclass(frozen=True)
class Discount:
    """Values money at `origin`, under a force of interest that changes at `knots`."""

    origin: float
    knots: Floats
    forces: Floats

    @classmethod
    def at(cls, origin: float, versions: Sequence[tuple[float, Interest]]) -> "Discount":
        """The past accrues under the version then in force; the last one discounts the future.

        `versions` pairs each with the time it took effect. See Sandqvist (2023), Appendix B.
        """
        knots = np.array([since for since, _ in versions[1:]] + [origin])
        forces = np.array([interest.accrual for _, interest in versions] + [versions[-1][1].force])
        changes = forces[1:] != forces[:-1]
        return cls(origin, knots[changes], forces[np.r_[True, changes]])

    def __call__(self, time: Floats) -> Floats:
        """The value at the origin of 1 paid at each time."""
        if not len(self.knots):
            return np.exp(float(self.forces[0]) * (self.origin - time))
        return np.exp(self._integral(np.array(self.origin)) - self._integral(time))

    def annuity(self, start: Floats, stop: Floats) -> Floats:
        """The value at the origin of 1 a year from `start` to `stop`."""
        total = np.zeros(len(start))
        edges = np.r_[-np.inf, self.knots, np.inf]
        for force, lower, upper in zip(self.forces, edges[:-1], edges[1:], strict=True):
            begin = np.clip(start, lower, upper)
            length = np.clip(stop, lower, upper) - begin
            total += self(begin) * (-np.expm1(-force * length) / force if force else length)
        return total

    def next_knot(self, time: Floats) -> Floats:
        return np.r_[self.knots, np.inf][np.searchsorted(self.knots, time, side="right")]  # type: ignore[no-any-return]

    def _integral(self, time: Floats) -> Floats:
        piece = np.searchsorted(self.knots, time)
        knot = np.maximum(piece - 1, 0)
        return self._integral_at_knots[knot] + self.forces[piece] * (time - self.knots[knot])

    @cached_property
    def _integral_at_knots(self) -> Floats:
        return np.r_[0.0, np.cumsum(self.forces[1:-1] * np.diff(self.knots))]  # type: ignore[no-any-return]


NOMINAL = Discount(0.0, np.empty(0), np.zeros(1))

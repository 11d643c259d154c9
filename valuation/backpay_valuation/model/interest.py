"""Interest curves and discounting. The future is discounted by the curve, as in Sandqvist (2023), Appendix B."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np

from ..errors import ModelError
from ..numerics.arrays import Floats
from .clock import INSTANT


@dataclass(frozen=True, eq=False)
class Forces:
    """A force of interest that is constant from each of its `starts` until the next, and known until `end`.

    `gap` is the message that says why no force is known outside that range.
    """

    starts: Floats
    forces: Floats
    end: float = np.inf
    gap: str = ""

    @classmethod
    def flat(cls, force: float) -> "Forces":
        """One force for all time."""
        return cls(np.array([-np.inf]), np.array([force]))

    def shifted(self, shift: float) -> "Forces":
        """The curve with every annual spot rate moved by `shift`. The forces must start at a maturity of zero."""
        if len(self.forces) == 1:
            return replace(self, forces=np.log1p(np.expm1(self.forces) + shift))
        maturities = np.r_[self.starts[1:], self.end if np.isfinite(self.end) else self.starts[-1] + 1]
        lengths = np.diff(np.r_[0, maturities])
        spot = np.expm1(np.cumsum(self.forces * lengths) / maturities) + shift
        return replace(self, forces=np.diff(np.r_[0, np.log1p(spot) * maturities]) / lengths)


@dataclass(frozen=True)
class Interest:
    """A model's interest: a `curve` by time to maturity for the future, and an `accrual` by date for the past.

    If the curve is `dated`, that is the day of the market that it came from.
    """

    curve: Forces
    accrual: Forces
    dated: date | None = None


@dataclass(frozen=True)
class Discount:
    """The value at `origin` of money paid at any time, past or future.

        discount(t) = exp(-the integral of the force of interest from the origin to t)

    The force is constant between the `knots`. In each of the `gaps` it is not known, for the reason given, and its
    neighbour stands in.
    """

    origin: float
    knots: Floats
    forces: Floats
    gaps: tuple[tuple[float, float, str], ...] = ()

    @classmethod
    def flat(cls, origin: float, force: float) -> "Discount":
        """Discounting at one force for all time."""
        return cls(origin, np.empty(0), np.array([force]))

    @classmethod
    def at(cls, origin: float, versions: Sequence[tuple[float, Interest]]) -> "Discount":
        """Discounting under a model's `versions`, each of which is paired with the time at which it took effect.

        The past accrues under the version that was then in force, and the last version discounts the future.
        """
        sinces, curve = [-np.inf, *(since for since, _ in versions[1:])], versions[-1][1].curve
        starts, forces, gaps = [], [], [(origin + curve.end, np.inf, curve.gap)]
        for since, until, (_, interest) in zip(sinces, [*sinces[1:], origin], versions, strict=True):
            rates = interest.accrual
            first = max(int(np.searchsorted(rates.starts, since, side="right")) - 1, 0)
            last = max(int(np.searchsorted(rates.starts, until)), first + 1)
            starts += [since, *rates.starts[first + 1 : last]]
            forces += [*rates.forces[first:last]]
            gaps.append((since, min(rates.starts[0], until), rates.gap))
        knots, every = np.r_[starts[1:], origin, origin + curve.starts[1:]], np.r_[forces, curve.forces]
        changes = np.abs(np.diff(every)) > 1e-14
        return cls(origin, knots[changes], every[np.r_[True, changes]], tuple(g for g in gaps if g[0] < g[1]))

    def __call__(self, time: Floats) -> Floats:
        """The value at the origin of 1 paid at each time."""
        if not len(self.knots):
            return np.exp(float(self.forces[0]) * (self.origin - time))
        return np.exp(self._integral(np.array(self.origin)) - self._integral(time))

    def agrees_with(self, other: "Discount") -> bool:
        """Whether both have the same forces at all times."""
        return np.array_equal(self.knots, other.knots) and np.array_equal(self.forces, other.forces)

    def with_past_of(self, other: "Discount") -> "Discount":
        """This discount for the future, with another's forces before the origin."""
        origin, past, future = self.origin, other.knots < self.origin, self.knots > self.origin
        knots = np.r_[other.knots[past], origin, self.knots[future]]
        every = np.r_[other.forces[: past.sum() + 1], self.forces[-future.sum() - 1 :]]
        gaps = (*(gap for gap in other.gaps if gap[0] < origin), *(gap for gap in self.gaps if gap[1] > origin))
        changes = np.abs(np.diff(every)) > 1e-14
        return Discount(origin, knots[changes], every[np.r_[True, changes]], gaps)

    def require(self, time: Floats) -> None:
        """Refuses to value payments at times that lie across a gap from the origin."""
        for lower, upper, reason in self.gaps:
            if (time > lower + INSTANT if lower >= self.origin else time < upper - INSTANT).any():
                raise ModelError(reason)

    def force(self, time: Floats) -> Floats:
        """The force of interest at each time."""
        return self.forces[np.searchsorted(self.knots, time + INSTANT)]

    def annuity(self, start: Floats, stop: Floats) -> Floats:
        """The value at the origin of 1 a year from `start` to `stop`."""
        total = np.zeros(len(start))
        edges = np.r_[-np.inf, self.knots, np.inf]
        for force, lower, upper in zip(self.forces, edges[:-1], edges[1:], strict=True):
            if len(rows := np.flatnonzero((start < upper) & (stop > lower))):
                begin = np.maximum(start[rows], lower)
                length = np.minimum(stop[rows], upper) - begin
                total[rows] += self(begin) * (-np.expm1(-force * length) / force if force else length)
        return total

    def next_knot(self, time: Floats) -> Floats:
        """The next time after each at which the force changes, or infinity."""
        return np.r_[self.knots, np.inf][np.searchsorted(self.knots, time, side="right")]  # type: ignore[no-any-return]

    def _integral(self, time: Floats) -> Floats:
        """The integral of the force from the first knot to each time."""
        piece = np.searchsorted(self.knots, time)
        knot = np.maximum(piece - 1, 0)
        return self._integral_at_knots[knot] + self.forces[piece] * (time - self.knots[knot])

    @cached_property
    def _integral_at_knots(self) -> Floats:
        return np.r_[0.0, np.cumsum(self.forces[1:-1] * np.diff(self.knots))]  # type: ignore[no-any-return]


NOMINAL = Discount.flat(0.0, 0.0)

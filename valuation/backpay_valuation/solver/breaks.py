"""Where values jump or bend. Panels that end on these points keep their full order of accuracy."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, ranges
from ..formula import CLOCKS, Formula
from ..lives import Moment
from .batch import Batch
from .quadrature import sign_change

_SCAN = np.arange(0, 161, 5.0)[:, None] + 1e-6


@dataclass(frozen=True)
class Breaks:
    """A row for each life, padded with infinity: breaks at ages, at calendar times, and at durations."""

    ages: Floats
    times: Floats
    durations: Floats

    @classmethod
    def of(cls, batch: Batch) -> "Breaks":
        """The breaks that the model makes, whatever the cover."""
        model, terms = batch.model, batch.lives.latest
        zero = np.zeros(len(batch.now))
        ages = [zero + age for age in {payment.until_age for payment in model.payments}]
        times = [batch.now, *(zero + knot for knot in batch.discount.knots)]
        limits = {0.0, *(d for p in model.payments for d in (p.waiting, p.waiting + p.max_years))}
        durations = [zero + limit for limit in limits]

        def at_age(age: Floats) -> Moment:
            return Moment(terms, terms.birth + age, 0 * age, delay=0 * age)

        def at_duration(duration: Floats) -> Moment:
            return Moment(terms, batch.now, duration, delay=duration)

        formulas = [formula for state in range(len(model.states)) for formula in model.formulas_of(state)]
        for switch in (s for formula in (*formulas, *model.reporting.values()) for s in formula.switches):
            clocks = switch.names & CLOCKS
            if "age" in clocks:
                ages.append(_first_root(switch, at_age, zero))
            elif "year" in clocks:
                times.append(terms.birth + _first_root(switch, at_age, zero))
            elif "delay" in clocks:
                times.append(batch.now - _first_root(switch, at_duration, zero))
            else:
                durations.append(_first_root(switch, at_duration, zero))
        return cls(*(np.column_stack([zero + np.inf, *points]) for points in (ages, times, durations)))


def entry_breaks(batch: Batch) -> Floats:
    """For each life, the times at which the value of entering a state may jump or bend."""
    lives, breaks = batch.lives, Breaks.of(batch)
    life, row = ranges(lives.offsets[:-1], lives.offsets[1:])
    contract = np.full((len(lives), np.diff(lives.offsets).max(), 3), np.inf)
    dates = (lives.terms.cover_start, lives.terms.cover_end, lives.till)
    contract[life, row - lives.offsets[life]] = np.column_stack(dates)
    spanned = [lives.latest.birth[:, None] + breaks.ages, breaks.times, contract[:, :, 2]]
    cover = contract[:, :, :2].reshape(len(lives), -1)
    # A spell feels a date from as far back as its own terms reach. Cover by onset has no such reach.
    if any(p.cover == "during" and _is_entered(batch, p.state) for p in batch.model.payments):
        spanned.append(cover)
    with np.errstate(invalid="ignore"):
        shifted = np.hstack(spanned)[:, :, None] - breaks.durations[:, None, :]
    points = np.hstack([cover, shifted.reshape(len(lives), -1)])
    return np.where(np.isfinite(points), points, -np.inf)[:, np.isfinite(points).any(axis=0)]


def _is_entered(batch: Batch, state: int) -> bool:
    return any(state in exits for exits in batch.model.hazards)


def _first_root(switch: Formula, course: Callable[[Floats], Moment], zero: Floats) -> Floats:
    """Later roots, which are rare, are left for the error control to find."""
    roots = sign_change(lambda x: switch(course(x)), _SCAN[:-1] + zero, _SCAN[1:] + zero)
    return roots.min(axis=0)  # type: ignore[no-any-return]

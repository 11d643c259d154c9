"""Cuts time into steps, and gives formulas their names for each step and each clock."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .basis import Basis
from .beliefs import Terms
from .dates import INSTANT, YEAR, add_months, calendar_years, month_close

_STEPS_IN_A_BLOCK = 48


@dataclass(frozen=True)
class Pace:
    """Steps last `near` days within `near_years` of the valuation, and `far` days beyond."""

    near: float = 1
    near_years: float = 5
    far: float = 10


@dataclass(frozen=True)
class Steps:
    """Successive steps under the same terms, in rows. In columns, the clocks of the lives that take them."""

    basis: Basis
    terms: Terms
    start: np.ndarray
    stop: np.ndarray
    origin: np.ndarray
    onset: np.ndarray

    @property
    def shape(self):
        return len(self.start), len(self.origin)

    @property
    def middle(self):
        return (self.start + self.stop) / 2

    def names(self, at=None, *, dated=False, **others):
        """What a formula reads, at the middle of each step unless `at` says when."""
        return _Names(self, at, dated, **self.basis.parameters, **self.terms.columns, **others)


class _Names(dict):
    """Clocks and tables are worked out only if a formula asks."""

    def __init__(self, steps, at, dated, /, **known):
        super().__init__(known)
        self._steps, self._at, self._dated = steps, at, dated

    def __missing__(self, name):
        steps = self._steps
        origins = {"age": steps.terms.birth, "years_covered": steps.terms.cover_start, "duration": steps.origin}
        # A life that enters within a step spends only the rest of the step in its state.
        span = np.maximum(steps.stop - np.maximum(steps.start, steps.origin), INSTANT)
        if name not in origins:
            self[name] = steps.basis.tables[name].as_read_by(steps.terms.columns, span / YEAR)
            return self[name]
        time = self._at
        if time is None:
            time = steps.stop - span / 2 if name == "duration" or self._selects() else steps.middle
        years = calendar_years(origins[name], time) if self._dated else (time - origins[name]) / YEAR
        self[name] = np.maximum(years, 0) if name == "duration" else years
        return self[name]

    def _selects(self):
        # A select table takes the age at onset as age less duration, so both must be read at the same time.
        return bool(self._steps.basis.tables)


def edges(basis, periods, spells, start, stop, now, pace):
    """The ends of the steps. They include every time at which anything jumps for a recorded spell."""
    reach = round(pace.near_years * YEAR)
    cuts = [now + np.arange(-reach, reach, pace.near), [start, stop, now]]
    cuts += [np.arange(now + reach, stop, pace.far), np.arange(now - reach, start, -pace.far)]
    years = np.arange(125)
    for spell in spells:
        cuts += [[spell.start], spell.origin + YEAR * years, add_months(spell.origin, 12 * years)]
    for terms in periods:
        cuts += [[terms.holds_from, terms.cover_start, terms.cover_end], *terms.gaps]
        cuts += [terms.birth + YEAR * years, terms.cover_start + YEAR * years, add_months(terms.birth, 12 * years)]
        if any(payment.is_dated for payment in basis.payments):
            policy_dates = add_months(terms.cover_start, np.arange(12 * len(years)))
            cuts += [policy_dates, month_close(policy_dates)]
        if any(basis.probabilities.values()):
            # Moves on anniversaries get a step of their own, in the last instant of the policy year.
            anniversaries = add_months(terms.cover_start, 12 * years)
            cuts += [anniversaries - INSTANT, anniversaries]
    times = np.unique(np.concatenate(cuts))
    return times[(start <= times) & (times <= stop)]


def terms_at(periods, time):
    return next(terms for terms in reversed(periods) if terms.holds_from <= time)


def blocks(periods, times, longest=_STEPS_IN_A_BLOCK):
    """Runs of steps under the same terms: the terms, and the steps' starts and stops as columns."""
    changes = np.flatnonzero(np.isin(times, [terms.holds_from for terms in periods]))
    for first, last in pairwise(sorted({*range(0, len(times), longest), *changes, len(times) - 1})):
        yield terms_at(periods, times[first]), times[first:last, None], times[first + 1 : last + 1, None]

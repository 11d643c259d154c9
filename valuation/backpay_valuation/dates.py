"""The dates on which payments fall due, or moves are made, when these are not continuous."""

from dataclasses import dataclass

import numpy as np

from .arrays import Bools, Floats, Ints, ranges
from .clock import DAYS_PER_YEAR, INSTANT
from .errors import ModelError
from .formula import TIME, Formula
from .lives import Moment, Terms

# What belongs to the period that ends on a date comes this long (three seconds) before it: first the moves,
# then the payments in arrears. So each is inside the period's cover, and past at a valuation on that date.
LEAD = 1e-7

_MONTHS = np.arange(-12 * 1969, 12 * 8031).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


@dataclass(frozen=True)
class PolicyClock:
    """Reads years since the start of cover, and shows a whole number of periods on each policy date.

    Policy dates follow the calendar, so that ten years of cover hold ten yearly premiums whatever the leap days.
    """

    months: int

    def date(self, terms: Terms, number: Ints) -> Floats:
        if not terms.on_calendar:
            return terms.cover_start + number * self.months / 12
        start = np.rint(terms.cover_start * DAYS_PER_YEAR).astype(np.int64)
        first = np.searchsorted(_MONTHS, start, side="right") - 1
        month = (first + number * self.months).clip(0, len(_MONTHS) - 2)
        return np.minimum(_MONTHS[month] + start - _MONTHS[first], _MONTHS[month + 1] - 1) / DAYS_PER_YEAR  # type: ignore[no-any-return]

    def period(self, terms: Terms, time: Floats) -> Ints:
        """The number of the last policy date by each time."""
        near = np.rint((time - terms.cover_start) * 12 / self.months).astype(np.int64)
        return near - (self.date(terms, near) > time)

    def reading(self, terms: Terms, time: Floats) -> Floats:
        number = self.period(terms, time)
        opens, closes = self.date(terms, number), self.date(terms, number + 1)
        return (number + (time - opens) / (closes - opens)) * self.months / 12

    def time(self, terms: Terms, reading: Floats) -> Floats:
        number, share = np.divmod(reading * 12 / self.months, 1)
        opens, closes = (self.date(terms, number.astype(np.int64) + step) for step in (0, 1))
        return opens + share * (closes - opens)

    def entry_reading(self, terms: Terms, entry: Floats) -> Floats:
        """A spell begun by a move just before an anniversary counts its duration from the anniversary."""
        reading = self.reading(terms, entry)
        return np.where(np.ceil(reading) - reading < 3 * LEAD, np.ceil(reading), reading)

    def moment(self, terms: Terms, entry: Floats, time: Floats, reading: Floats) -> Moment:
        """Ages and durations by this clock, on which each anniversary adds exactly one year."""
        moment = Moment(terms, entry, time - entry, years_covered=reading)
        moment["age"] = terms.cover_start - terms.birth + reading
        moment["duration"] = np.maximum(reading - self.entry_reading(terms, entry), 0)
        return moment


YEARS = PolicyClock(12)


class Dates:
    """The base of the kinds of dates."""

    share = 1.0  # of the amount, on each date

    def between(self, terms: Terms, entry: Floats, opens: Floats, closes: Floats) -> tuple[Ints, Floats]:
        """The dates in [opens, closes), for spells begun at `entry`, each with the number of its spell."""
        owner, time = self._candidates(terms, entry, opens, np.maximum(closes, opens))
        inside: Bools = (opens[owner] <= time + INSTANT) & (time + INSTANT < closes[owner])
        return owner[inside], time[inside]

    def moment(self, terms: Terms, entry: Floats, time: Floats) -> Moment:
        """What a formula reads on a date."""
        return YEARS.moment(terms, entry, time, YEARS.reading(terms, time))

    def later(self, terms: Terms, time: Floats, years: float) -> Floats:
        return time + years

    def last(self, terms: Terms, entry: Floats) -> Floats:
        """A time after which a spell has no date."""
        return np.full(len(entry), np.inf)

    def _candidates(self, terms: Terms, entry: Floats, opens: Floats, closes: Floats) -> tuple[Ints, Floats]:
        raise NotImplementedError


@dataclass(frozen=True)
class Once(Dates):
    """One date, `waiting` years into the spell."""

    waiting: float

    def moment(self, terms: Terms, entry: Floats, time: Floats) -> Moment:
        return Moment(terms, entry, time - entry)

    def last(self, terms: Terms, entry: Floats) -> Floats:
        return entry + self.waiting + LEAD

    def _candidates(self, terms: Terms, entry: Floats, opens: Floats, closes: Floats) -> tuple[Ints, Floats]:
        return np.arange(len(entry)), entry + self.waiting


@dataclass(frozen=True)
class AtYear(Dates):
    """One date: the start of cover, or the end of a number of policy years."""

    years: Formula

    def last(self, terms: Terms, entry: Floats) -> Floats:
        return self.date(terms) + LEAD / 2

    def date(self, terms: Terms) -> Floats:
        years = Moment(terms, terms.cover_start, 0 * terms.birth).checked(
            self.years, 0, 1000, "years run from 0 to 1000"
        )
        return PolicyClock(1).time(terms, years) - LEAD * (years > 0)

    def _candidates(self, terms: Terms, entry: Floats, opens: Floats, closes: Floats) -> tuple[Ints, Floats]:
        return np.arange(len(entry)), self.date(terms)


@dataclass(frozen=True)
class Periodic(Dates):
    """Every policy date from the start of cover or, with a `lead`, just before each later one."""

    months: int
    lead: float = 0.0

    @property
    def share(self) -> float:  # type: ignore[override]
        return self.months / 12

    def moment(self, terms: Terms, entry: Floats, time: Floats) -> Moment:
        clock = PolicyClock(self.months)
        return clock.moment(terms, entry, time, clock.reading(terms, time))

    def later(self, terms: Terms, time: Floats, years: float) -> Floats:
        """By the policy's clock, so that two years hold 24 monthly dates exactly."""
        if years == 0 or not np.isfinite(years):
            return time + years
        clock = PolicyClock(self.months)
        return clock.time(terms, clock.reading(terms, time) + years)

    def _candidates(self, terms: Terms, entry: Floats, opens: Floats, closes: Floats) -> tuple[Ints, Floats]:
        clock = PolicyClock(self.months)
        first = np.maximum(clock.period(terms, opens), 1 if self.lead else 0)
        owner, number = ranges(first, np.maximum(clock.period(terms, closes) + 2, first))
        return owner, clock.date(terms.dates(owner), number) - self.lead


@dataclass(frozen=True)
class Anniversaries(Periodic):
    """Moves at the end of each policy year, with the probability that held at its start: Remark 4.8."""

    months: int = 12
    lead: float = 2 * LEAD

    def moment(self, terms: Terms, entry: Floats, time: Floats) -> Moment:
        reading = np.rint(YEARS.reading(terms, time)) - 1
        return _at_start_of_step(terms, entry, time, reading)


@dataclass(frozen=True)
class StepEnds(Dates):
    """Moves at the end of each step of a table by duration, with the probability that held at its start."""

    durations: tuple[float, ...]

    def moment(self, terms: Terms, entry: Floats, time: Floats) -> Moment:
        begun, edges = YEARS.entry_reading(terms, entry), np.array(self.durations)
        reading = begun + edges[np.searchsorted(edges, YEARS.reading(terms, time) - begun) - 1]
        return _at_start_of_step(terms, entry, time, reading)

    def _candidates(self, terms: Terms, entry: Floats, opens: Floats, closes: Floats) -> tuple[Ints, Floats]:
        begun, ends = YEARS.entry_reading(terms, entry), np.array(self.durations[1:])
        first, last = (np.searchsorted(ends, YEARS.reading(terms, time) - begun) for time in (opens, closes + 3 * LEAD))
        owner, step = ranges(first, last)
        return owner, YEARS.time(terms.dates(owner), begun[owner] + ends[step]) - 2 * LEAD


def _at_start_of_step(terms: Terms, entry: Floats, end: Floats, reading: Floats) -> Moment:
    moment = YEARS.moment(terms, entry, YEARS.time(terms, reading), reading)
    moment[TIME] = end  # A scenario reaches every move that is yet to be made.
    return moment


def dates_of_moves(formula: Formula, on_anniversaries: bool) -> Dates | None:
    """When a hazard's moves fall: None if at any time."""
    tables = [table for table in formula.tables if table.spread]
    stepped = [table for table in tables if table.spread == "end of step"]
    if (stepped or on_anniversaries) and (spread := [table for table in tables if table not in stepped]):
        raise ModelError(
            f"{formula.key} is a probability for each step, but {spread[0].key} gives an intensity. "
            'Give that table spread = "end of step".'
        )
    steps = {tuple(table.axes[-1].edges.tolist()) for table in stepped if table.axes[-1].name == "duration"}
    yearly = all(np.allclose(np.diff(edges), 1) for edges in steps)
    if not yearly and (on_anniversaries or len(steps) > 1 or any(t.axes[-1].name != "duration" for t in stepped)):
        raise ModelError(f"{formula.key} mixes probabilities for steps of different lengths. Use another `spread`.")
    if on_anniversaries or not steps:
        return Anniversaries() if on_anniversaries or stepped else None
    edges = max(steps, key=len)
    step = edges[-1] - edges[-2]
    before = np.arange(0, edges[0] - INSTANT, edges[1] - edges[0])
    return StepEnds((*before.tolist(), *edges, *np.arange(edges[-1] + step, 150, step).tolist()))

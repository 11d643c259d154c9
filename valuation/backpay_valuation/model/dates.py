"""The dates on which payments fall due, or moves are made, when these are not continuous."""

from dataclasses import dataclass, field

import numpy as np

from ..errors import ModelError
from ..numerics.arrays import Bools, Floats, Ints, ranges
from .anniversaries import CalendarClock
from .clock import DAYS_PER_YEAR, INSTANT
from .formula import TIME, Formula
from .lives import FormulaInputs, Terms

# What belongs to the period that ends on a date comes this long (three seconds) before it: first the moves,
# then the payments in arrears. So each is inside the period's cover, and past at a valuation on that date.
LEAD = 1e-7


@dataclass(frozen=True)
class PolicyClock:
    """A clock that reads the years since the start of cover, and has a policy date every so many `months`.

    Policy dates follow the calendar, so that ten years of cover hold ten yearly premiums whatever the leap days.
    """

    months: int

    def of(self, terms: Terms) -> CalendarClock:
        """The clock of each policy."""
        start = np.rint(terms.cover_start * DAYS_PER_YEAR) / DAYS_PER_YEAR if terms.on_calendar else terms.cover_start
        return CalendarClock(start, self.months, terms.on_calendar)

    def reading(self, terms: Terms, time: Floats) -> Floats:
        """The policy years that have passed at each time."""
        return self.of(terms).reading(time)

    def time(self, terms: Terms, reading: Floats) -> Floats:
        """The time at which some policy years have passed."""
        return self.of(terms).time(reading)

    def entry_reading(self, terms: Terms, entry: Floats) -> Floats:
        """The reading from which a spell counts its duration: that of the anniversary, if it began just before one."""
        reading = self.reading(terms, entry)
        return np.where(np.ceil(reading) - reading < 3 * LEAD, np.ceil(reading), reading)


YEARS = PolicyClock(12)


def counted_from(entry: Floats) -> Floats:
    """The time from which a spell counts its anniversaries: midnight, if a dated move began it just before then."""
    midnight = np.ceil(entry * DAYS_PER_YEAR) / DAYS_PER_YEAR
    return np.where(midnight - entry < 3 * LEAD, midnight, entry)


class OnDate(FormulaInputs):
    """What a formula reads on a payment date. Each clock is read only if a formula asks for it.

    With `birthdays`, ages and durations follow the calendar. Otherwise they move with the policy's `clock`, if given.
    """

    def __init__(self, terms: Terms, entry: Floats, time: Floats, clock: PolicyClock | None, birthdays: bool) -> None:
        super().__init__(terms, entry, time - entry)
        self.time, self._entry, self._clock = time, entry, clock
        self._birthdays = birthdays and terms.on_calendar
        if clock or self._birthdays:
            del self["age"], self["duration"]

    def __missing__(self, name: str) -> Floats:
        terms, clock = self.terms, self._clock
        if name == "age" and self._birthdays:
            self[name] = CalendarClock(terms.birth).reading(self.time)
        elif name == "duration" and self._birthdays:
            self[name] = np.maximum(CalendarClock(counted_from(self._entry)).reading(self.time), 0)
        elif name == "years_covered" and clock:
            self[name] = clock.reading(terms, self.time)
        elif name == "age":
            self[name] = terms.cover_start - terms.birth + self["years_covered"]
        elif name == "duration" and clock:
            self[name] = np.maximum(self["years_covered"] - clock.entry_reading(terms, self._entry), 0)
        else:
            return super().__missing__(name)
        return self[name]


@dataclass(frozen=True)
class Dates:
    """The base of all schedules of dates for a payment or a move. A new frequency is a new subclass.

    If a schedule `counts_birthdays`, ages and durations on its dates follow the calendar. A spell's own dates count
    from when it has `begun` to earn, which is its entry plus any waiting period.
    """

    counts_birthdays: bool = field(default=False, kw_only=True)

    @property
    def share(self) -> float:
        """The share of the amount that is paid on each date, such as 1/12 of a yearly amount each month."""
        return 1.0

    @property
    def accrues(self) -> bool:
        """Whether a date pays for the time spent in the state before it, and not for being in the state on it."""
        return False

    def between(self, terms: Terms, begun: Floats, opens: Floats, closes: Floats) -> tuple[Ints, Floats]:
        """The number of the spell and the time, for every date in each spell's period [opens, closes)."""
        owner, time = self._candidates(terms, begun, opens, np.maximum(closes, opens))
        inside: Bools = (opens[owner] <= time + INSTANT) & (time + INSTANT < closes[owner])
        return owner[inside], time[inside]

    def inputs(self, terms: Terms, entry: Floats, time: Floats) -> FormulaInputs:
        """What a formula reads on a date."""
        return OnDate(terms, entry, time, YEARS, self.counts_birthdays)

    def span(self, terms: Terms, entry: Floats, waiting: Floats, max_years: Floats) -> tuple[Floats, Floats]:
        """When a spell begun at `entry` starts and stops earning: after its waiting, and `max_years` later."""
        return entry + waiting, entry + (waiting + max_years)

    def _candidates(self, terms: Terms, begun: Floats, opens: Floats, closes: Floats) -> tuple[Ints, Floats]:
        """The same as `between`, but it may give further dates on either side."""
        raise NotImplementedError


@dataclass(frozen=True)
class Once(Dates):
    """A single date, at the end of the waiting period."""

    def inputs(self, terms: Terms, entry: Floats, time: Floats) -> FormulaInputs:
        return OnDate(terms, entry, time, None, self.counts_birthdays)

    def span(self, terms: Terms, entry: Floats, waiting: Floats, max_years: Floats) -> tuple[Floats, Floats]:
        return entry + waiting, entry + waiting + np.minimum(max_years, LEAD)

    def _candidates(self, terms: Terms, begun: Floats, opens: Floats, closes: Floats) -> tuple[Ints, Floats]:
        return np.arange(len(begun)), begun


@dataclass(frozen=True)
class AtYear(Dates):
    """A single date: the start of cover, or the end of a number of policy `years`."""

    years: Formula

    def span(self, terms: Terms, entry: Floats, waiting: Floats, max_years: Floats) -> tuple[Floats, Floats]:
        return entry + waiting, np.minimum(entry + (waiting + max_years), self.date(terms) + LEAD / 2)

    def date(self, terms: Terms) -> Floats:
        """The time of each policy's date."""
        years = terms.years(self.years, 1000)
        return PolicyClock(1).time(terms, years) - LEAD * (years > 0)

    def _candidates(self, terms: Terms, begun: Floats, opens: Floats, closes: Floats) -> tuple[Ints, Floats]:
        return np.arange(len(begun)), self.date(terms)


@dataclass(frozen=True)
class Periodic(Dates):
    """A date every so many `months` from the start of cover: in advance or, with a `lead`, in arrears.

    A date in arrears comes `lead` years before the end of its period.
    """

    months: int
    lead: float = 0.0

    @property
    def share(self) -> float:
        return self.months / 12

    def inputs(self, terms: Terms, entry: Floats, time: Floats) -> FormulaInputs:
        return OnDate(terms, entry, time, PolicyClock(self.months), self.counts_birthdays)

    def span(self, terms: Terms, entry: Floats, waiting: Floats, max_years: Floats) -> tuple[Floats, Floats]:
        return self.later(terms, entry, waiting), self.later(terms, entry, waiting + max_years)

    def later(self, terms: Terms, time: Floats, years: Floats | float) -> Floats:
        """The time some years later by the policy's clock, so that two years hold exactly 24 monthly dates."""
        plain = (years == 0) | np.isinf(years)
        if np.all(plain):
            return time + years
        clock = PolicyClock(self.months).of(terms)
        return np.where(plain, time + years, clock.time(clock.reading(time) + np.where(plain, 0, years)))

    def _candidates(self, terms: Terms, begun: Floats, opens: Floats, closes: Floats) -> tuple[Ints, Floats]:
        clock = PolicyClock(self.months).of(terms)
        first = np.maximum(clock.period(opens), 1 if self.lead else 0)
        owner, number = ranges(first, np.maximum(clock.period(closes + 3 * LEAD) + 1, first))
        return owner, clock[owner].date(number) - self.lead


@dataclass(frozen=True)
class ByPeriod(Dates):
    """The base of schedules whose part periods are paid pro rata. They always count by the calendar.

    If one `accrues`, an amount accrues within a period at the rate `amount * share / (the period's length)`. What has
    accrued is paid LEAD before the period's close, even if the spell has ended by then.
    """

    counts_birthdays: bool = field(default=True, kw_only=True)

    def periods(self, terms: Terms, begun: Floats) -> CalendarClock:
        """The clock that counts the periods of spells that have `begun` to earn at some times."""
        raise NotImplementedError

    def span(self, terms: Terms, entry: Floats, waiting: Floats, max_years: Floats) -> tuple[Floats, Floats]:
        """A part of a year counts in calendar months, so that half a year holds six monthly instalments exactly."""
        begun = entry + waiting
        if np.isinf(max_years).all():
            return begun, begun + max_years
        return begun, CalendarClock(begun, 1, terms.on_calendar).time(max_years)

    def _candidates(self, terms: Terms, begun: Floats, opens: Floats, closes: Floats) -> tuple[Ints, Floats]:
        """The first instant of each period."""
        clock = self.periods(terms, begun)
        owner, number = ranges(clock.period(opens), clock.period(closes) + 1)
        return owner, clock[owner].date(number)


@dataclass(frozen=True)
class MonthEnd(ByPeriod):
    """Payment at the end of each calendar month. Off the calendar, months count from the start of cover."""

    @property
    def share(self) -> float:
        return 1 / 12

    @property
    def accrues(self) -> bool:
        return True

    def periods(self, terms: Terms, begun: Floats) -> CalendarClock:
        return CalendarClock(np.zeros_like(begun) if terms.on_calendar else terms.cover_start, 1, terms.on_calendar)


@dataclass(frozen=True)
class ClaimDates(ByPeriod):
    """Payment every so many `months` from the end of a claim's waiting period, in advance or in arrears."""

    months: int
    in_arrears: bool

    @property
    def share(self) -> float:
        return self.months / 12

    @property
    def accrues(self) -> bool:
        return self.in_arrears

    def periods(self, terms: Terms, begun: Floats) -> CalendarClock:
        return CalendarClock(begun, self.months, terms.on_calendar)


@dataclass(frozen=True)
class Anniversaries(Periodic):
    """Moves at the end of each policy year, with the probability at its start (Christiansen 2012, Remark 4.8)."""

    months: int = 12
    lead: float = 2 * LEAD

    def inputs(self, terms: Terms, entry: Floats, time: Floats) -> FormulaInputs:
        reading = np.rint(YEARS.reading(terms, time)) - 1
        return _at_start_of_step(self, terms, entry, time, reading)


@dataclass(frozen=True)
class StepEnds(Dates):
    """Moves at the end of each step of a table by duration, with the probability that held at its start."""

    durations: tuple[float, ...]

    def inputs(self, terms: Terms, entry: Floats, time: Floats) -> FormulaInputs:
        begun, edges = YEARS.entry_reading(terms, entry), np.array(self.durations)
        elapsed = edges[np.searchsorted(edges, YEARS.reading(terms, time) - begun) - 1]
        inputs = _at_start_of_step(self, terms, entry, time, begun + elapsed)
        if self.counts_birthdays and terms.on_calendar:
            # The steps' dates follow the policy's clock, and a leap day must not send one to the table's cell before.
            inputs["duration"] = elapsed
            inputs["age"] = CalendarClock(terms.birth).reading(counted_from(entry)) + elapsed
        return inputs

    def _candidates(self, terms: Terms, begun: Floats, opens: Floats, closes: Floats) -> tuple[Ints, Floats]:
        start, ends = YEARS.entry_reading(terms, begun), np.array(self.durations[1:])
        first, last = (np.searchsorted(ends, YEARS.reading(terms, time) - start) for time in (opens, closes + 3 * LEAD))
        owner, step = ranges(first, last)
        return owner, YEARS.time(terms.dates(owner), start[owner] + ends[step]) - 2 * LEAD


def _at_start_of_step(dates: Dates, terms: Terms, entry: Floats, end: Floats, reading: Floats) -> FormulaInputs:
    """What the probability of a move at a step's `end` reads: the clocks at the step's start, a policy's `reading`."""
    inputs = OnDate(terms, entry, YEARS.time(terms, reading), YEARS, dates.counts_birthdays)
    inputs["years_covered"] = reading
    inputs[TIME] = end  # A scenario reaches every move that is yet to be made.
    return inputs


def dates_of_moves(formula: Formula, on_anniversaries: bool, counts_birthdays: bool) -> Dates | None:
    """The dates on which the moves of a hazard fall, or None if they may fall at any time."""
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
        return Anniversaries(counts_birthdays=counts_birthdays) if on_anniversaries or stepped else None
    edges = max(steps, key=len)
    step = edges[-1] - edges[-2]
    before = np.arange(0, edges[0] - INSTANT, edges[1] - edges[0])
    after = np.arange(edges[-1] + step, 150, step)
    return StepEnds((*before.tolist(), *edges, *after.tolist()), counts_birthdays=counts_birthdays)

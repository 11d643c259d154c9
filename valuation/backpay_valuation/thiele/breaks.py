"""Finds the times at which the value of entering a state jumps or bends.

The solver ends its polynomial pieces there, and so keeps its full order of accuracy.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..model.anniversaries import CalendarClock
from ..model.batch import Batch
from ..model.clock import DAYS_PER_YEAR, INSTANT
from ..model.dates import LEAD, Anniversaries, AtYear, ClaimDates, MonthEnd, Periodic, StepEnds
from ..model.formula import CLOCKS, Switch
from ..model.lives import FormulaInputs
from ..model.product import Payment, ProductModel
from ..model.switches import crossings, distinct_switches
from ..numerics.arrays import Floats, Ints, padded, ranges

_SCAN = np.arange(0, 161, 10.0) - 1e-6 * np.pi


@dataclass(frozen=True)
class Breaks:
    """The ages, times and durations at which a model jumps or bends: a row for each life, padded with infinity.

    The steps of tables and curves are many, and are kept apart: those in time, in duration, and in time of entry.
    So are a formula's jumps, if it has many. Steps are not crossed with one another, for that makes thousands of
    slight bends; the solver shortens its pieces a little where those matter.
    """

    ages: Floats
    times: Floats
    durations: Floats
    time_steps: Floats
    duration_steps: Floats
    entry_steps: Floats

    @classmethod
    def of(cls, batch: Batch, states: Collection[int]) -> "Breaks":
        """The breaks that some states of the model make, whatever the cover."""
        model, terms = batch.model, batch.lives.latest
        zero = np.zeros((len(batch.now), 1))
        payments = [payment for payment in model.payments if payment.state in states]
        limits = [payment.limits(terms) for payment in payments]
        ages = [(stops - terms.birth)[:, None] for _, _, stops in limits]
        times = [batch.now[:, None], *(p.dates.date(terms)[:, None] for p in payments if isinstance(p.dates, AtYear))]
        durations = [zero, *(np.column_stack([waiting, waiting + max_years]) for waiting, max_years, _ in limits)]
        steps = [
            dates.durations
            for (state, _), dates in model.move_dates.items()
            if state in states and isinstance(dates, StepEnds)
        ]
        time_steps, entry_steps = [zero + np.inf], [zero + np.inf]
        duration_steps = [zero + edges for edges in steps]
        (time_steps if len(batch.discount.knots) > 12 else times).append(zero + batch.discount.knots)

        def at_age(life: Ints, age: Floats) -> FormulaInputs:
            return FormulaInputs(terms[life], terms.birth[life] + age, np.zeros_like(age), delay=np.zeros_like(age))

        def at_duration(life: Ints, duration: Floats) -> FormulaInputs:
            return FormulaInputs(terms[life], batch.now[life], duration, delay=duration)

        for switch in _switches(model, states):
            clocks = switch.expression.names & CLOCKS
            is_apart = switch.repeats or batch.has_many_jumps
            life, cell = ranges(np.zeros(len(zero), np.int64), np.full(len(zero), len(_SCAN) - 1))
            along = at_duration if clocks <= {"duration", "delay"} else at_age
            line, point = crossings(switch, lambda line, x: along(life[line], x), _SCAN[cell], _SCAN[cell + 1])  # noqa: B023
            points = padded(life[line], point, len(zero))
            if along is at_duration and "delay" in clocks:
                times.append(batch.now[:, None] - points)
            elif along is at_duration:
                (duration_steps if is_apart else durations).append(points)
            elif is_apart:
                (entry_steps if "duration" in clocks else time_steps).append(terms.birth[:, None] + points)
            elif "age" in clocks:
                ages.append(points)
            else:
                times.append(terms.birth[:, None] + points)
        kinds = (ages, times, durations, time_steps, duration_steps, entry_steps)
        return cls(*(np.hstack([zero + np.inf, *points]) for points in kinds))


def entry_breaks(batch: Batch, state: int, start: Floats, stop: Floats) -> Floats:
    """For each life, the times from `start` to `stop` at which the value of entering a state may jump or bend."""
    model, lives = batch.model, batch.lives
    states = {state, *model.after(state)}
    breaks, (cover, changes) = Breaks.of(batch, states), contract_dates(batch)
    spanned = [lives.latest.birth[:, None] + breaks.ages, breaks.times, changes]
    # A spell feels a date from as far back as its own terms reach. Cover by onset has no such reach.
    if any(p.cover == "during" and p.state in states for p in model.payments):
        spanned.append(cover)
    points = [
        cover,
        breaks.entry_steps,
        shifted(np.hstack(spanned), -np.hstack([breaks.durations, breaks.duration_steps])),
        shifted(breaks.time_steps, -breaks.durations),
        *_dated_breaks(batch, states, start, stop),
    ]
    # Only a move on a fixed date can fall between the arrears and the advance of one date.
    breaks_apart = distinct(np.hstack(points), start, stop, 1.5 * LEAD)
    if not model.move_dates:
        return breaks_apart
    life, time = Anniversaries().between(lives.latest, start, start - 3 * LEAD, stop + LEAD)
    moves = padded(life, time, len(start))
    return distinct(np.hstack([breaks_apart, moves, moves + LEAD, moves + 2 * LEAD]), start, stop)


def contract_dates(batch: Batch) -> tuple[Floats, Floats]:
    """For each life, the ends of its cover, and the times at which its terms change."""
    lives = batch.lives
    life, _ = ranges(lives.offsets[:-1], lives.offsets[1:])
    start, end, till = (
        padded(life, t, len(lives)) for t in (lives.terms.cover_start, lives.terms.cover_end, lives.till)
    )
    return np.hstack([start, end]), till


def shifted(times: Floats, shifts: Floats) -> Floats:
    """Every sum of one of a life's times and one of its shifts."""
    times, shifts = (points[:, np.isfinite(points).any(axis=0)] for points in (times, shifts))
    with np.errstate(invalid="ignore"):
        return (times[:, :, None] + shifts[:, None, :]).reshape(len(times), -1)


def distinct(points: Floats, start: Floats, stop: Floats, apart: float = 10 * INSTANT) -> Floats:
    """Each life's points from `start` to `stop`, ascending and padded with infinity."""
    inside = (points >= start[:, None]) & (points <= stop[:, None])
    points = np.sort(np.where(inside, points, np.inf), axis=1)
    keep = np.isfinite(points)
    keep[:, 1:] &= points[:, 1:] > points[:, :-1] + apart
    return padded(np.nonzero(keep)[0], points[keep], len(points))


def month_breaks(batch: Batch, payment: Payment, start: Floats, stop: Floats) -> Floats:
    """The entries whose waiting period ends just as a month does."""
    terms = batch.lives.latest
    waiting = payment.limits(terms)[0]
    life, time = MonthEnd().between(terms, start, start + waiting - 1 / 11, stop + waiting)
    return padded(life, time - waiting[life], len(start))


def _switches(model: ProductModel, states: Collection[int]) -> list[Switch]:
    """The switches of the formulas of some states, and of the delays of reports."""
    formulas = (formula for state in states for formula in model.formulas_of(state))
    return distinct_switches([*formulas, *model.reporting.values(), *model.later_reporting.values()])


def _dated_breaks(batch: Batch, states: Collection[int], start: Floats, stop: Floats) -> Iterator[Floats]:
    """The entries at which a spell gains or loses an instalment of some payment."""
    for payment in (payment for payment in batch.model.payments if payment.state in states):
        if isinstance(payment.dates, Periodic):
            yield from _policy_date_breaks(batch, payment, payment.dates, start, stop)
        elif isinstance(payment.dates, MonthEnd):
            yield month_breaks(batch, payment, start, stop)
        elif isinstance(payment.dates, ClaimDates):
            yield from _claim_date_breaks(batch, payment, payment.dates, start, stop)


def _policy_date_breaks(
    batch: Batch, payment: Payment, dates: Periodic, start: Floats, stop: Floats
) -> Iterator[Floats]:
    """The entries from which a spell reaches a policy date just as its payment starts, ends or changes."""
    terms, count = batch.lives.latest, len(start)
    alone = replace(batch.model, payments=(payment,), reporting={}, move_dates={}, bounds={})
    own = Breaks.of(replace(batch, model=replace(alone, hazards=({},) * len(alone.states))), [payment.state])
    durations = np.hstack([own.durations, own.duration_steps])
    durations = np.where(durations < 1000, durations, 0)
    if dates.counts_birthdays and terms.on_calendar:
        # The amount changes by the spell's own calendar. Whole years keep to the policy dates.
        waiting, max_years, _ = payment.limits(terms)
        limits = np.column_stack([np.zeros(count), waiting, np.where(max_years < 1000, waiting + max_years, 0)])
        is_own = (durations[:, :, None] != limits[:, None]).all(axis=2) & (np.round(durations, 8) % 1 > 0)
        for years in distinct(np.where(is_own, durations, np.inf), np.zeros(count), np.full(count, 1000)).T:
            life, time = dates.between(terms, start, start, np.where(years < np.inf, stop + years + 1 / 12, start))
            entry = time - years[life]
            for _ in range(4):
                entry = entry + CalendarClock(entry).reading(time) - years[life]
            yield padded(life, entry, count)
        durations = limits
    phases = np.round(durations / dates.share, 8) % 1 * dates.share
    for years in distinct(phases, np.zeros(count), np.ones(count)).T:
        has_it, years = np.isfinite(years), np.where(np.isfinite(years), years, 0)
        life, time = dates.between(terms, start, start, np.where(has_it, dates.later(terms, stop, years) + LEAD, start))
        yield padded(life, dates.later(terms.dates(life), time, -years[life]), count)


def _claim_date_breaks(
    batch: Batch, payment: Payment, dates: ClaimDates, start: Floats, stop: Floats
) -> Iterator[Floats]:
    """The entries whose periods change in length, and those from which one closes just as the payment stops."""
    terms = batch.lives.latest
    waiting, _, stops = payment.limits(terms)
    if terms.on_calendar:
        months = month_breaks(batch, payment, start, stop)
        yield from (months, months + 28 / DAYS_PER_YEAR)  # Not every month has the later days.
    if dates.accrues and dates.months == 1:
        return  # The end moves only a month's interest.
    for end in (stops, terms.cover_end if payment.cover == "during" else np.inf):
        last = np.where(end < stop + waiting + 200, end, start + waiting)
        life, time = dates.between(terms, last, start + waiting, np.minimum(last, stop + waiting))
        yield padded(life, time - waiting[life], len(start))

"""Calendar clocks, as in `anniversaries`.

An anchor is a month and the days into it, or -1 and a time off the calendar.
"""

import math

from ...model.clock import DAYS_PER_YEAR, INSTANT
from ...numerics.compiled.compiling import compiled, inlined
from .layout import LEAD, Work

Anchor = tuple[int, float]
_MEAN_MONTH = 365.2425 / 12


@compiled
def anchor(work: Work, origin: float) -> Anchor:
    """The month that holds a time, and the days into it."""
    if not work.lives.on_calendar:
        return -1, origin
    months, days = work.months, origin * DAYS_PER_YEAR
    day = math.floor(days + INSTANT * DAYS_PER_YEAR)
    month = min(max(int((day - months[0]) / _MEAN_MONTH + 0.5), 1), len(months) - 1)
    month -= months[month] > day
    return month, (day if days - day <= INSTANT * DAYS_PER_YEAR else days) - months[month]


@inlined
def date(work: Work, origin: Anchor, months_on: int) -> float:
    """The date that lies some months after an anchor. A day that the month lacks falls on its last."""
    if origin[0] < 0:
        return origin[1] + months_on / 12
    months = work.months
    month, whole = min(max(origin[0] + months_on, 0), len(months) - 2), int(origin[1])
    day: int = min(months[month] + whole, months[month + 1] - 1)
    return (day + (origin[1] - whole)) * (1 / DAYS_PER_YEAR)


@compiled
def period(work: Work, origin: Anchor, months: int, time: float) -> int:
    """The number of the period of some months that holds a time."""
    near = math.floor((time - date(work, origin, 0)) * 12 / months + 0.5)
    return near - (date(work, origin, near * months) > time)


@compiled
def reading(work: Work, origin: Anchor, months: int, time: float) -> float:
    """The years that a calendar clock shows at a time. It runs evenly within each period of some months."""
    number = period(work, origin, months, time)
    opens, closes = date(work, origin, number * months), date(work, origin, (number + 1) * months)
    return (number + (time - opens) / (closes - opens)) * months / 12


@compiled
def time_of(work: Work, origin: Anchor, months: int, years: float) -> float:
    """When the clock shows some years."""
    if years > 7000:
        return math.inf
    number = math.floor(years * 12 / months)
    opens, closes = date(work, origin, number * months), date(work, origin, (number + 1) * months)
    return opens + (years * 12 / months - number) * (closes - opens)


@compiled
def later(work: Work, origin: Anchor, months: int, time: float, years: float) -> float:
    """Some years after a time, by the clock."""
    if years == 0 or math.isinf(years):
        return time + years
    return time_of(work, origin, months, reading(work, origin, months, time) + years)


@compiled
def entry_reading(work: Work, origin: Anchor, months: int, entry: float) -> float:
    """A spell begun by a move just before an anniversary counts its duration from the anniversary."""
    years = reading(work, origin, months, entry)
    return math.ceil(years) if math.ceil(years) - years < 3 * LEAD else years


@inlined
def counted_from(entry: float) -> float:
    """The time from which a spell's anniversaries count. A move just before midnight counts from midnight."""
    midnight = math.ceil(entry * DAYS_PER_YEAR) / DAYS_PER_YEAR
    return midnight if midnight - entry < 3 * LEAD else entry

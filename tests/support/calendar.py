"""Payments by the calendar, worked out one period at a time with Python's own dates."""

import calendar
from datetime import datetime, timedelta
from itertools import count, pairwise
from math import exp

from . import annuity

DAY = timedelta(days=1)
YEAR = 365.25 * DAY


def at(day):
    return datetime.fromisoformat(day)


def clock(instant):
    return ((at(instant) if isinstance(instant, str) else instant) - at("1970-01-01")) / YEAR


def months_after(instant, months):
    year, month = divmod(instant.year * 12 + instant.month - 1 + months, 12)
    return instant.replace(year, month + 1, min(instant.day, calendar.monthrange(year, month + 1)[1]))


def instalments(kind, months, onset, waiting, stop, leaving=0.0, growth=0.0):
    """(when, expected amount) for 1 a year from `onset + waiting` to `stop`, if claims end at the force `leaving`.

    The amount grows on each anniversary of the onset.
    """
    begun = onset + waiting
    origin = begun.replace(day=1, hour=0, minute=0, second=0, microsecond=0) if kind == "month end" else begun

    def amount(instant):
        years = next(n for n in count() if months_after(onset, 12 * n + 12) > instant)
        return (1 + growth) ** years * exp(-leaving * ((instant - onset) / YEAR))

    for opens, closes in pairwise(months_after(origin, months * number) for number in count()):
        lower, upper = max(opens, begun), min(closes, stop)
        if upper <= lower:
            return
        rate = months / 12 / ((closes - opens) / YEAR)
        if kind == "advance":
            yield opens, rate * amount(opens) * ((upper - lower) / YEAR)
        else:
            turns = (months_after(onset, 12 * (year - onset.year)) for year in range(lower.year, upper.year + 1))
            edges = [lower, *(turn for turn in turns if lower < turn < upper), upper]
            yield closes, rate * sum(amount(a) * annuity(leaving, (b - a) / YEAR) for a, b in pairwise(edges))

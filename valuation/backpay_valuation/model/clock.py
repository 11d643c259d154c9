"""The time scale of the valuation: years of 365.25 days since the start of 1970, on the book's own calendar."""

from datetime import date

import numpy as np

from ..numerics.arrays import Floats, Ints

DAYS_PER_YEAR = 365.25

# Times closer than this (0.03 seconds) are one instant, so rounding cannot move a payment across a boundary.
INSTANT = 1e-9

_YEARS = np.arange(1, 10_001)
_NEW_YEARS = (_YEARS - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(float) / DAYS_PER_YEAR


def start_of(day: date) -> float:
    """The time at which a day begins."""
    return (day - date(1970, 1, 1)).days / DAYS_PER_YEAR


def close_of(day: date) -> float:
    """The time at which a day ends, which is when a valuation as of that day is made."""
    return ((day - date(1970, 1, 1)).days + 1) / DAYS_PER_YEAR


def day_of(time: Floats) -> Ints:
    """The day in which each time falls, counted from 1970-01-01."""
    return np.floor((time + INSTANT) * DAYS_PER_YEAR).astype(np.int64)


def calendar_year(time: Floats) -> Floats:
    """The year with a fraction: exactly 2025.0 at the start of 1 January 2025."""
    return np.interp(time, _NEW_YEARS, _YEARS)

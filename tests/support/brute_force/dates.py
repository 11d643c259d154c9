"""Calendar arithmetic. A time is a number of days since 1970, and a whole number is the start of a day."""

import numpy as np

YEAR = 365.25
INSTANT = 1e-6
_MONTH_STARTS = np.arange("1900-01", "2250-01", dtype="datetime64[M]").astype("datetime64[D]").astype(float)
_MONTH_LENGTHS = np.diff(_MONTH_STARTS)


def day(text):
    """The start of a day. An empty field is an open end."""
    return float(np.datetime64(str(text), "D").astype(int)) if text else np.inf


def _month_of(time):
    return np.searchsorted(_MONTH_STARTS, time, side="right") - 1


def month_close(time):
    return _MONTH_STARTS[_month_of(time) + 1]


def month_length(time):
    return _MONTH_LENGTHS[_month_of(time)]


def add_months(time, months):
    """The 31st becomes the last day of a shorter month, and so 29 February the 28th."""
    month = _month_of(time)
    days, part = np.divmod(time - _MONTH_STARTS[month], 1)
    return _MONTH_STARTS[month + months] + np.minimum(days, _MONTH_LENGTHS[month + months] - 1) + part


def calendar_years(origin, time):
    """Whole on each anniversary of `origin`, and rising evenly between them."""
    whole = np.floor((time - origin + 2) / YEAR).astype(int)
    whole = whole - (time < add_months(origin, 12 * whole))
    last, following = add_months(origin, 12 * whole), add_months(origin, 12 * whole + 12)
    return whole + (time - last) / (following - last)


def is_policy_date(cover_start, time, every):
    """Whether `time` is a whole number of periods, each of `every` months, after the start of cover."""
    months = _month_of(time) - _month_of(cover_start)
    return (months >= 0) & (months % every == 0) & (add_months(cover_start, months) == time)

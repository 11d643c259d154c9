"""Checks the numbers and the periods that users give as arguments."""

import math
from numbers import Real

from backpay_valuation.errors import suggestion

from .errors import BackpayError

MONTHS = {"month": 1, "quarter": 3, "half-year": 6, "year": 12}


def as_number(value: object, name: str, lowest: float = -math.inf, highest: float = math.inf) -> float:
    """The value as a float. It is refused unless it is a finite number, and within any range of years that is given."""
    if not isinstance(value, Real) or not math.isfinite(value):
        raise BackpayError(f"{name}: {value!r} is not a number. Write it as 1234.5, with no thousands separator.")
    if not lowest <= float(value) <= highest:
        raise BackpayError(f"{name}: {float(value):g} is out of range. Give years from {lowest:g} to {highest:g}.")
    return float(value)


def months_in(every: str) -> int:
    """The number of months in the period that `--every` names."""
    if every not in MONTHS:
        raise BackpayError(f"--every {every}: there is no such period. {suggestion(every, MONTHS)}")
    return MONTHS[every]


def check_year_end(year_end: int) -> None:
    """Refuses a last month of the fiscal year that is no month."""
    if year_end not in range(1, 13):
        raise BackpayError(f"--year-end {year_end} is not a month. Give the fiscal year's last month, from 1 to 12.")


def check_seed(seed: int) -> None:
    """Refuses a seed that the random generator does not take."""
    if seed < 0:
        raise BackpayError(f"The seed {seed} is negative. Give a whole number from 0 up.")

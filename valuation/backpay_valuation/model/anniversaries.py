"""Clocks that follow the calendar: they show a whole number on each birthday, or on each anniversary of a day."""

from copy import copy

import numpy as np

from ..numerics.arrays import Floats, Ints
from .clock import DAYS_PER_YEAR, INSTANT, day_of

# The first day of every month of the years 1 to 9999, counted from 1970-01-01.
MONTHS = np.arange(-12 * 1969, 12 * 8031).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
_LAST_DAYS = MONTHS[1:] - 1
_MEAN_MONTH = 365.2425 / 12  # days
_NEVER = 7000.0  # years; a later reading is off the calendar's end


class CalendarClock:
    """A clock that reads the years since `origin`, in periods of some calendar `months`, evenly within each period.

    A period begins on the origin's day of the month, or on the last day of a shorter month, at the origin's time of
    day. So in a common year 29 February falls on the 28th. Off the calendar, a month is a twelfth of a year.
    """

    def __init__(self, origin: Floats, months: int = 12, on_calendar: bool = True) -> None:
        self._origin, self._months, self._on_calendar = origin, months, on_calendar
        if on_calendar:
            day = day_of(origin)
            near = np.rint((day - MONTHS[0]) / _MEAN_MONTH).astype(np.int64)
            self._month = near - (MONTHS.take(near, mode="clip") > day)
            self._day_of_month = day - MONTHS.take(self._month, mode="clip")
            part = origin * DAYS_PER_YEAR - day
            self._time_of_day = np.where(part > INSTANT * DAYS_PER_YEAR, part, 0.0)

    def __getitem__(self, rows: Ints) -> "CalendarClock":
        some = copy(self)
        vars(some).update({name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)})
        return some

    def date(self, number: Ints) -> Floats:
        """The time at which the period with each number begins. Period 0 begins at the origin."""
        if not self._on_calendar:
            return self._origin + number * self._months / 12
        month = self._month + number * self._months
        day = np.minimum(MONTHS.take(month, mode="clip") + self._day_of_month, _LAST_DAYS.take(month, mode="clip"))
        return np.asarray((day + self._time_of_day) / DAYS_PER_YEAR)

    def period(self, time: Floats) -> Ints:
        """The number of the period that holds each time."""
        near = np.rint((time - self._origin) * 12 / self._months).astype(np.int64)
        return near - (self.date(near) > time)

    def around(self, time: Floats) -> tuple[Floats, Floats]:
        """When the period that holds each time opens, and when it closes."""
        number = self.period(time)
        return self.date(number), self.date(number + 1)

    def reading(self, time: Floats) -> Floats:
        """The years that the clock shows at each time."""
        number = self.period(time)
        opens, closes = self.date(number), self.date(number + 1)
        return (number + (time - opens) / (closes - opens)) * self._months / 12

    def time(self, reading: Floats) -> Floats:
        """The time at which the clock shows each reading. An infinite reading gives an infinite time."""
        number, share = np.divmod(np.minimum(reading, _NEVER) * 12 / self._months, 1)
        opens, closes = (self.date(number.astype(np.int64) + step) for step in (0, 1))
        return np.where(reading < _NEVER, opens + share * (closes - opens), np.inf)

"""The calendar on which a book is closed."""

import calendar
from collections.abc import Iterator
from datetime import date, timedelta
from itertools import takewhile

import pyarrow as pa

from backpay_schema.chain import PARTS
from backpay_schema.reading import BookReader, Schedule
from backpay_schema.standing import standings
from backpay_valuation.errors import suggestion

from ..common.arguments import MONTHS, check_year_end
from ..common.backend import Backend
from ..common.errors import BackpayError
from ..common.times import close_of, on_the_clock

NEVER = "never"
_MOST_GRACE = 366


def store(backend: Backend, every: str, start: date | None, year_end: int, grace: int) -> None:
    """Keeps a calendar in the book, unless the book has that one already."""
    schedule = _checked(every, start, year_end, grace)
    with backend.store().writing() as writing:
        if schedule != writing.before.schedule:
            writing.begin_load("schedule", f"every {every}")
            writing.set_schedule(schedule)


def _checked(every: str, start: date | None, year_end: int, grace: int) -> Schedule:
    """The calendar that a user's arguments give. It refuses those that are out of range."""
    choices = ("day", *MONTHS, NEVER)
    if every not in choices:
        raise BackpayError(f"--every {every}: there is no such calendar. {suggestion(every, choices)}")
    if start is None and every != NEVER:
        raise BackpayError("Give --start DAY. Each date of the calendar from that day on will be closed, for good.")
    check_year_end(year_end)
    if grace not in range(_MOST_GRACE + 1):
        raise BackpayError(f"--grace {grace} is out of range. Give from 0 to {_MOST_GRACE} days.")
    return Schedule(every, start, year_end, grace)


def due(reading: BookReader) -> list[date]:
    """The dates of the calendar that have no run and are due by today, in order."""
    today = on_the_clock(reading.now, reading.head.time_zone)[0]
    return [day for day, _ in takewhile(lambda dates: dates[1] <= today, _open_dates(reading))]


def shown(reading: BookReader) -> pa.Table:
    """The table of `schedule show`: the calendar, the next date to be closed, and the day on which it is due."""
    day, due_on = next(_open_dates(reading), (None, None))
    rows = [{**vars(reading.schedule), "next": day, "due": due_on}] if reading.schedule else []
    return pa.Table.from_pylist(rows, pa.schema([*PARTS["schedules"], ("next", pa.date32()), ("due", pa.date32())]))


def _open_dates(reading: BookReader) -> Iterator[tuple[date, date]]:
    """Each date of the calendar that has no run, with the day on which it is due, in order and without end."""
    schedule, zone = reading.schedule, reading.head.time_zone
    standing = standings(reading)

    def counts(run: int) -> bool:
        # With approval on, the calendar's work is done once the date has a draft.
        return reading.demands_approval or standing[run].status != "draft"

    closed = {(run["as_of"], run["known_at"]) for run in reading.runs.to_pylist() if counts(run["id"])}
    if schedule is None or schedule.start is None or schedule.every == NEVER:
        return
    for day in _dates(schedule, schedule.start):
        if (day, close_of(day, "--start", zone)) not in closed:
            yield day, day + timedelta(days=1 + schedule.grace)


def _dates(schedule: Schedule, day: date) -> Iterator[date]:
    """The dates of a calendar from a day on, without end."""
    while True:
        if schedule.every != "day":
            day = day.replace(day=calendar.monthrange(day.year, day.month)[1])
        if schedule.every == "day" or (day.month - schedule.year_end) % MONTHS[schedule.every] == 0:
            yield day
        day += timedelta(days=1)

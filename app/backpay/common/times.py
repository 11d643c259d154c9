"""Reads the days and instants that users give as arguments. A refusal names the `option` that had the value."""

import re
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo, available_timezones

from .errors import BackpayError

Day = str | date
Instant = str | date | datetime

_YEARS = range(1800, 9999)


def as_day(value: Day, option: str) -> date:
    """The day that a value gives. A time of day other than midnight is refused."""
    parsed = _parse(value, option)
    if not isinstance(parsed, datetime):
        return parsed
    if parsed.time() != time():
        raise BackpayError(f"{option} takes a day, not the time {value}. Write it as 2024-12-31.")
    return parsed.date()


def start_of(value: Instant, option: str, zone: str) -> datetime:
    """The instant that a value gives or, if it is a day, the first instant of that day in a time zone."""
    parsed = _parse(value, option)
    instant = parsed if isinstance(parsed, datetime) else datetime.combine(parsed, time())
    # A time that the clocks repeat is read as the later one, as it is in files.
    if instant.tzinfo is None:
        return max(instant.replace(tzinfo=ZoneInfo(zone), fold=fold).astimezone(UTC) for fold in (0, 1))
    return instant.astimezone(UTC)


def close_of(value: Instant, option: str, zone: str) -> datetime:
    """The instant that a value gives or, if it is a day, the last instant of that day in a time zone."""
    parsed = _parse(value, option)
    if isinstance(parsed, datetime):
        return start_of(parsed, option, zone)
    return start_of(parsed + timedelta(days=1), option, zone) - timedelta(microseconds=1)


def first_day_from(instant: datetime, zone: str) -> date:
    """The first day that begins at an instant or after it."""
    day = instant.astimezone(ZoneInfo(zone)).date()
    return day if start_of(day, "", zone) >= instant else day + timedelta(days=1)


def on_the_clock(known_at: datetime, zone: str) -> tuple[date, float]:
    """The day in which an instant falls, and the end of that instant in the valuation's years since 1970."""
    day = known_at.astimezone(ZoneInfo(zone)).date()
    opens, closes = (start_of(day + timedelta(days=days), "", zone) for days in (0, 1))
    share = (known_at + timedelta(microseconds=1) - opens) / (closes - opens)
    return day, ((day - date(1970, 1, 1)).days + share) / 365.25


def today(zone: str) -> date:
    """The present day in a time zone."""
    return datetime.now(ZoneInfo(zone)).date()


def is_time_zone(name: str) -> bool:
    """Whether a name is that of an IANA time zone."""
    return name in available_timezones()


def _parse(value: Instant, option: str) -> date:
    """The day or the instant that a value gives. Text must be in ISO form."""
    parsed: object = value
    if isinstance(value, str) and re.match(r"\d{4}-\d\d-\d\d($|[ T]\d)", text := value.strip()):
        try:
            parsed = date.fromisoformat(text) if len(text) == len("2024-12-31") else datetime.fromisoformat(text)
        except ValueError:
            parsed = None
    if not isinstance(parsed, date) or parsed.year not in _YEARS:
        raise BackpayError(f"{option} {value!r} is not a date from 1800 to 9998. Write it year first, as 2024-12-31.")
    return parsed

"""Reads the days and instants that users give as arguments. A refusal names the `option` that had the value."""

import re
from datetime import UTC, date, datetime, time, timedelta

from backpay_schema.zones import ZoneRules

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


def start_of(value: Instant, option: str, zone: ZoneRules) -> datetime:
    """The instant that a value gives or, if it is a day, the first instant of that day in a time zone."""
    parsed = _parse(value, option)
    instant = parsed if isinstance(parsed, datetime) else datetime.combine(parsed, time())
    return zone.instant_of(instant) if instant.tzinfo is None else instant.astimezone(UTC)


def close_of(value: Instant, option: str, zone: ZoneRules) -> datetime:
    """The instant that a value gives or, if it is a day, the last instant of that day in a time zone."""
    parsed = _parse(value, option)
    if isinstance(parsed, datetime):
        return start_of(parsed, option, zone)
    return start_of(parsed + timedelta(days=1), option, zone) - timedelta(microseconds=1)


def first_day_from(instant: datetime, zone: ZoneRules) -> date:
    """The first day that begins at an instant or after it."""
    day = zone.day_of(instant)
    return day if start_of(day, "", zone) >= instant else day + timedelta(days=1)


def on_the_clock(known_at: datetime, zone: ZoneRules) -> tuple[date, float]:
    """The day in which an instant falls, and the end of that instant in the valuation's years since 1970."""
    day = zone.day_of(known_at)
    opens, closes = (start_of(day + timedelta(days=days), "", zone) for days in (0, 1))
    share = (known_at + timedelta(microseconds=1) - opens) / (closes - opens)
    return day, ((day - date(1970, 1, 1)).days + share) / 365.25


def today(zone: ZoneRules) -> date:
    """The present day in a time zone."""
    return zone.day_of(datetime.now(UTC))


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

"""The rules of a book's time zone: the one authority by which days become instants.

Python, DuckDB and PostgreSQL each have rules of their own, which differ and change. So a book stores its zone's offsets
from UTC, and all three compute from those. They are taken from the package `tzdata`.
"""

from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import cache, cached_property, partial
from importlib.resources import files
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from .chain import PARTS

Micros = NDArray[np.int64]
Change = tuple[datetime, int]

_EPOCH, _DAWN, _DUSK = (datetime(year, 1, 1, tzinfo=UTC) for year in (1970, 1799, 2100))
_MICROSECOND, _SECOND, _DAY = timedelta(microseconds=1), timedelta(seconds=1), timedelta(days=1)
_MOST_DRIFT = timedelta(hours=3)  # No correction of the rules has moved a midnight further.
SETTLED = 2 * _DAY  # So far ahead the rules are fixed, which takes in the end of the present day everywhere.


@dataclass(frozen=True)
class ZoneRules:
    """A zone's `changes` in order: each is an instant, and the seconds by which the clock is then ahead of UTC."""

    name: str
    changes: tuple[Change, ...] = ((_DAWN, 0),)

    def __str__(self) -> str:
        return self.name

    @classmethod
    def of(cls, name: str, changes: Iterable[Change]) -> "ZoneRules":
        """The rules in which each change overrules the earlier listed ones from its instant on."""
        kept: list[Change] = []
        for since, offset in changes:
            while kept and kept[-1][0] >= since:
                kept.pop()
            if not kept or kept[-1][1] != offset:
                kept.append((since.astimezone(UTC), offset))
        return cls(name, tuple(kept))

    @property
    def is_utc(self) -> bool:
        return not any(offset for _, offset in self.changes)

    def to_clock(self, instants: Micros) -> Micros:
        """What the clock shows at some instants. Both are microseconds since 1970."""
        starts, offsets = self._columns
        return instants + offsets[np.searchsorted(starts[1:], instants, "right")]

    def from_clock(self, times: Micros) -> Micros:
        """The instants at which the clock shows some times. One that it repeats or skips is read as the later."""
        starts, offsets = self._columns
        return times - offsets[np.searchsorted((starts + offsets)[1:], times, "right")]

    def day_of(self, instant: datetime) -> date:
        """The day in which an instant falls."""
        return _as_instant(self.to_clock(_as_micros(instant))).date()

    def instant_of(self, clock: datetime) -> datetime:
        """The instant of a time that has no offset."""
        return _as_instant(self.from_clock(_as_micros(clock.replace(tzinfo=UTC))))

    def onward(self, instant: datetime) -> list[Change]:
        """The changes that state the rules from an instant on."""
        offset = next(offset for since, offset in reversed(self.changes) if since <= max(instant, _DAWN))
        return [(instant, offset), *(change for change in self.changes if change[0] > instant)]

    def part(self, known_at: datetime) -> dict[str, pa.Table]:
        """The part of the chain by which a run vouches for the rules that it used. UTC needs none."""
        rows = [{"since": since, "utc_offset": offset} for since, offset in self.changes if since <= known_at + SETTLED]
        return {} if self.is_utc else {"zone_rules": pa.Table.from_pylist(rows, PARTS["zone_rules"])}

    @cached_property
    def _columns(self) -> tuple[Micros, Micros]:
        starts = [(since - _EPOCH) // _MICROSECOND for since, _ in self.changes]
        return np.array(starts, np.int64), np.array([offset for _, offset in self.changes], np.int64) * 10**6


def edition() -> str:
    """The edition of the published rules, such as 2025b."""
    import tzdata

    return str(tzdata.IANA_VERSION)


def is_time_zone(name: str) -> bool:
    """Whether a name is that of an IANA time zone."""
    return name in files("tzdata").joinpath("zones").read_text(encoding="utf-8").split()


@cache
def published(name: str) -> ZoneRules:
    """The rules as `tzdata` has them, whatever the operating system's are."""
    if not is_time_zone(name):
        return _sampled(name, ZoneInfo(name))  # The first release took any name that the system knew.
    with files("tzdata.zoneinfo").joinpath(name).open("rb") as file:
        return _sampled(name, ZoneInfo.from_file(file))


def inherited(name: str, closes: Iterable[tuple[date, datetime]]) -> ZoneRules:
    """The rules of a book that has stored none, given the day and the last instant of each of its runs.

    The first release went by the operating system's rules, so those hold for sealed time. Where they have changed since
    a day was closed, its run says when it ended.
    """
    if name == "UTC":
        return ZoneRules(name)
    if not (closes := sorted(closes, key=lambda close: close[1])):
        return published(name)
    noon_after_seal = closes[-1][1] + _MICROSECOND + _DAY / 2
    rules = ZoneRules.of(name, [*_sampled(name, ZoneInfo(name)).changes, *published(name).onward(noon_after_seal)])
    for day, known_at in closes:
        midnight, end = datetime.combine(day + _DAY, time()), known_at + _MICROSECOND
        if not end.microsecond and timedelta(0) < abs(rules.instant_of(midnight) - end) <= _MOST_DRIFT:
            as_closed = (end - _DAY / 2, (midnight.replace(tzinfo=UTC) - end) // _SECOND)
            rules = ZoneRules.of(name, [*rules.changes, as_closed, *rules.onward(end + _DAY / 2)])
    return rules


@cache
def _sampled(name: str, zone: ZoneInfo) -> ZoneRules:
    """The changes of a zone, which `zoneinfo` does not list. No zone has changed and changed back within three days."""

    def offset(second: int) -> timedelta:
        return (_DAWN + second * _SECOND).astimezone(zone).utcoffset() or timedelta(0)

    def differs(old: timedelta, second: int) -> bool:
        return offset(second) != old

    seconds = range(0, (_DUSK - _DAWN) // _SECOND, 3 * _DAY // _SECOND)
    changes = [(_DAWN, offset(0) // _SECOND)]
    for (low, before), (high, after) in pairwise(zip(seconds, map(offset, seconds), strict=True)):
        while before != after:
            low += bisect_left(range(low, high), True, key=partial(differs, before))
            before = offset(low)
            changes.append((_DAWN + low * _SECOND, before // _SECOND))
    return ZoneRules(name, tuple(changes))


def _as_micros(instant: datetime) -> Micros:
    return np.array([(instant - _EPOCH) // _MICROSECOND], np.int64)


def _as_instant(micros: Micros) -> datetime:
    return _EPOCH + int(micros[0]) * _MICROSECOND

"""The two ends of a period: days, or the runs that closed them."""

from dataclasses import dataclass
from datetime import date
from typing import Self

import pyarrow as pa
import pyarrow.compute as pc

from backpay_schema.reading import BookReader

from ..common.times import as_day, close_of
from . import runs


def has_hindsight(run: runs.Run, reading: BookReader) -> bool:
    return run.known_at != close_of(run.as_of, "", reading.head.time_zone)


@dataclass(frozen=True)
class Balance:
    """The close of a day. If it is a `run`, `results` are its stored reserves by policy."""

    day: date
    run: runs.Run | None = None
    results: pa.Table = None
    has_hindsight: bool = False

    @classmethod
    def of(cls, reading: BookReader, run: runs.Run, policy: str | None = None) -> Self:
        results = reading.results(run.id)
        results = runs.with_floats(results if policy is None else results.filter(pc.field("policy_id") == policy))
        return cls(run.as_of, run, results, has_hindsight(run, reading))

    @classmethod
    def named(cls, reading: BookReader, name: runs.RunName, option: str, policy: str | None = None) -> Self:
        """A number is a run. A day never has hindsight."""
        if isinstance(name, int) or str(name).strip().isdecimal():
            return cls.of(reading, runs.find(reading, name), policy)
        return cls(as_day(name, option))

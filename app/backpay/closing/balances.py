"""The balances at the two ends of a period, each of which is a day or the run that closed it."""

from dataclasses import dataclass
from datetime import date
from typing import Self

import pyarrow as pa
import pyarrow.compute as pc

from backpay_schema.reading import BookReader

from ..common.times import as_day, close_of
from ..valuing.currencies import ExchangeRates
from . import runs


def has_hindsight(run: runs.Run, reading: BookReader) -> bool:
    """Whether a run knew more than was known at the close of its day."""
    return run.known_at != close_of(run.as_of, "", reading.head.time_zone)


@dataclass(frozen=True)
class Balance:
    """The state of the book at the close of a day. If it is that of a `run`, `results` are its reserves by policy."""

    day: date
    run: runs.Run | None = None
    results: pa.Table = None
    has_hindsight: bool = False
    rates: ExchangeRates | None = None

    @property
    def currency(self) -> str | None:
        """The reporting currency, if the results were converted to one."""
        return self.rates.into if self.rates else None

    @classmethod
    def of(cls, reading: BookReader, run: runs.Run, policy: str | None = None) -> Self:
        """The balance that a run stored, for the whole book or for one policy."""
        results = reading.results(run.id)
        results = runs.with_floats(results if policy is None else results.filter(pc.field("policy_id") == policy))
        return cls(run.as_of, run, results, has_hindsight(run, reading), runs.rates_of(run, reading))

    @classmethod
    def named(cls, reading: BookReader, name: runs.RunName, option: str, policy: str | None = None) -> Self:
        """The balance that a user names. A number is a run, and a day is that day's close without hindsight."""
        if isinstance(name, int) or str(name).strip().isdecimal():
            return cls.of(reading, runs.find(reading, name), policy)
        return cls(as_day(name, option))

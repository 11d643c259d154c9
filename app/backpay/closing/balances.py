"""The balances at the two ends of a period, each of which is a day or the run that closed it."""

from dataclasses import dataclass, field
from datetime import date
from typing import Self

import pyarrow as pa
import pyarrow.compute as pc

from backpay_schema.reading import BookReader
from backpay_schema.standing import Status, standings

from ..common.errors import warn
from ..common.times import as_day, close_of
from ..valuing.currencies import ExchangeRates
from . import acts, runs


def has_hindsight(run: runs.Run, reading: BookReader) -> bool:
    """Whether a run knew more than was known at the close of its day."""
    return run.known_at != close_of(run.as_of, "", reading.head.time_zone)


@dataclass(frozen=True)
class Balance:
    """The state of the book at the close of a day. If it is that of a `run`, `results` are its reserves by policy.

    A run that supersedes another has the results of its day's `first` run too. `adjustments` are the run's manual ones.
    """

    day: date
    run: runs.Run | None = None
    results: pa.Table = None
    has_hindsight: bool = False
    rates: ExchangeRates | None = None
    first: pa.Table = None
    adjustments: pa.Table = field(default_factory=acts.ADJUSTMENTS.empty_table)
    status: Status = "final"

    @property
    def currency(self) -> str | None:
        """The reporting currency, if the results were converted to one."""
        return self.rates.into if self.rates else None

    @classmethod
    def of(cls, reading: BookReader, run: runs.Run, policy: str | None = None) -> Self:
        """The balance that a run stored, for the whole book or for one policy."""

        def chosen(rows: pa.Table) -> pa.Table:
            return rows if policy is None else rows.filter(pc.field("policy_id") == policy)

        standing, number = standings(reading), run.id
        while earlier := standing[number].supersedes:
            number = earlier
        results = runs.with_floats(chosen(reading.results(run.id)))
        first = None if number == run.id else runs.with_floats(chosen(reading.results(number)))
        adjustments = chosen(acts.adjustments(reading, run.id))
        rates, status = runs.rates_of(run, reading), standing[run.id].status
        return cls(run.as_of, run, results, has_hindsight(run, reading), rates, first, adjustments, status)

    @classmethod
    def named(cls, reading: BookReader, name: runs.RunName, option: str, policy: str | None = None) -> Self:
        """The balance that a user names. A number is a run, and a day is that day's close without hindsight.

        That is the day's final run if this books another figure than the model's, by adjustments or by superseding.
        """
        if isinstance(name, int) or str(name).strip().isdecimal():
            return cls.of(reading, runs.find(reading, name), policy)
        day = as_day(name, option)
        run = runs.final_run(reading, day, close_of(day, option, reading.head.time_zone))
        if run and (standings(reading)[run.id].supersedes or acts.adjustments(reading, run.id).num_rows):
            if runs.rates_of(run, reading) is None:
                return cls.of(reading, run, policy)
            warn(f"Run {run.id} is converted to another currency, so its adjustments and corrections are left out.")
        return cls(day)

"""What a report is about: a run, the balance that it is compared with, and the book as the run knew it."""

import math
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Any, Self

import pyarrow as pa

from backpay_etl.snapshots.known_book import KnownBook
from backpay_schema.reading import BookReader
from backpay_schema.standing import standings

from ..closing import acts, audit, runs
from ..closing.balances import Balance, has_hindsight
from ..closing.corrections import Corrections
from ..common.errors import BackpayError
from ..common.times import close_of, on_the_clock
from ..explaining import movements
from ..loading.loads import DEMO_SOURCE
from ..products.catalogue import Products
from ..valuing import valuation
from ..valuing.checking import data_check

_MOST_PERIODS = 8
_YEARS_UNDECIDED = 2


@dataclass(frozen=True)
class ReportedRun:
    """The run that a report is about, with the book as it was `known` then and the `opening` balance to compare with.

    `record` is the run's row of `runs list`, and `days` are the ends of the run-off's periods. `movements_at_hand`
    keeps the movement once it is worked out, so that the run-off need not value that period again.

    The movement and the run-off follow the book as it was `recorded`, with the `recorded_products`. Those lack the
    corrections of a superseding run, which have a line of their own. `acts` are the run's rows of `runs log`.
    """

    known: KnownBook
    products: Products
    closing: Balance
    opening: Balance | None
    days: list[date]
    record: dict[str, Any]
    is_simulated: bool
    recorded: KnownBook
    recorded_products: Products
    acts: pa.Table
    movements_at_hand: dict[tuple[date, date], pa.Table] = field(default_factory=dict)

    @classmethod
    def of(
        cls, reading: BookReader, known: KnownBook, recorded: KnownBook, run: runs.Run, since: runs.RunName | None
    ) -> Self:
        """A run, compared with `since` or with the run before. Later runs play no part, so a report stays as it was."""
        audit.require_intact(audit.evidence_of(reading, run, known))
        standing = standings(reading)
        signed = {number: each.signed_by or math.inf for number, each in standing.items()}
        earlier = [each for each in runs.stored(reading) if signed[each.id] < signed[run.id] and each.as_of < run.as_of]
        # Like is compared with like, if the day before has a run of each kind.
        earlier.sort(key=lambda r: (r.as_of, has_hindsight(r, reading) == has_hindsight(run, reading), r.id))
        products = runs.products_of(run, reading)
        versions = Corrections().versions(reading.before_load(standing[run.id].load), run.as_of)
        uncorrected = Products.of(versions, products.methods) if standing[run.id].supersedes else products
        closing = Balance.of(reading, run)
        opening = Balance.of(reading, earlier[-1]) if earlier and since is None else None
        if opening and opening.currency != closing.currency:
            opening = None
        if since is not None:
            opening = Balance.named(reading, since, "--since")
            if opening.day >= run.as_of:
                raise BackpayError(f"--since {since} is not before the run's day, {run.as_of}. Give an earlier one.")
            if opening.run is None:
                then = recorded.earlier(close_of(opening.day, "--since", known.time_zone))
                opening = replace(opening, results=valuation.value_book(then, uncorrected, opening.day))
        days = sorted({run.as_of, *(each.as_of for each in earlier), *([opening.day] if opening else [])})
        [record] = runs.listed(reading, [run.id]).to_pylist()
        is_simulated = DEMO_SOURCE in reading.loads["source"].to_pylist()
        days, done = days[-1 - _MOST_PERIODS :], acts.listed(reading, run.id)
        return cls(known, products, closing, opening, days, record, is_simulated, recorded, uncorrected, done)

    @property
    def title(self) -> str:
        """The report's heading."""
        status = self.closing.status
        return f"Reserves at {spelled(self.closing.day)}" + ("" if status == "final" else f" ({status})")

    @property
    def subtitle(self) -> str:
        """The line that names the runs and the products."""
        ends = ", compared with run ".join(self._named(end) for end in (self.closing, self.opening) if end and end.run)
        converted = f". Amounts are in {self.closing.rates}" if self.closing.rates else ""
        simulated = ". The policies and claims are simulated" if self.is_simulated else ""
        return f"Run {ends}. Products: {', '.join(self.products.names)}{simulated}{converted}."

    @property
    def decimals(self) -> int:
        """The decimals to show. They follow absolute sizes, for reserves of both signs may net to little."""
        ends = (end.results for end in (self.closing, self.opening) if end)
        size = max(abs(results[name].to_numpy()).sum() for results in ends for name in ("reserve", "naive"))
        if size >= 1e5:
            return 0
        # Actuaries often value benefits of 1, where cents would hide the figure.
        return 6 if 0 < size < 50 else 2

    @property
    def on_the_day(self) -> KnownBook:
        """The book as it was known at the close of the run's day, without hindsight."""
        return self.known.earlier(close_of(self.closing.day, "", self.known.time_zone))

    @cached_property
    def movement(self) -> pa.Table:
        """Each policy's movement from the opening balance to the run."""
        assert self.opening is not None
        period = self.opening.day, self.closing.day
        known, products = self.recorded.earlier(self.on_the_day.known_at), self.recorded_products
        by_policy = self.movements_at_hand[period] = movements.by_policy(known, products, *period)
        return movements.as_booked(by_policy, known, products, self.opening, self.closing)

    def oddities(self) -> pa.Table:
        """The data check of the book as the run knew it."""
        return data_check(self.known, self.products.held_at(self.closing.day), _YEARS_UNDECIDED)

    def _named(self, end: Balance) -> str:
        """The number of a balance's run, and how far its hindsight reaches if it has any."""
        assert end.run is not None
        known_to, _ = on_the_clock(end.run.known_at, self.known.time_zone)
        return f"{end.run.id} (with hindsight to {spelled(known_to)})" if end.has_hindsight else str(end.run.id)


def spelled(day: date) -> str:
    """A day as 31 Dec 2024."""
    return f"{day.day} {day:%b %Y}"

"""How a `Book` reaches its store, and answers a question from one consistent read of it."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import date, datetime

import pyarrow as pa

from backpay_etl.snapshots.known_book import KnownBook, known_book
from backpay_schema.location import Location
from backpay_schema.reading import BookReader
from backpay_schema.store import Store

from .common.cluster import working_on
from .common.errors import BackpayError, warn
from .common.times import Instant, close_of, on_the_clock, today
from .common.warming import warm_up
from .products.catalogue import FilePath, Products
from .valuing.trials import Trial


@dataclass(frozen=True)
class Access:
    location: Location
    cluster: str | None

    def store(self) -> Store:
        return Store(self.location.database())

    def reading(self) -> AbstractContextManager[BookReader]:
        return self.store().reading()

    def working(self) -> AbstractContextManager[None]:
        return working_on(self.cluster)

    def ask(
        self,
        known_at: Instant | None,
        policy: str | None,
        answer: Callable[[BookReader, KnownBook], pa.Table],
        option: str = "--known-at",
        is_valuation: bool = False,
    ) -> pa.Table:
        """An answer from what was known at a time, or is now. Its metadata says whether it is `provisional`."""
        if is_valuation:
            warm_up()
        with self.reading() as reading:
            head = reading.head
            instant = reading.now if known_at is None else close_of(known_at, option, head.time_zone)
            with known_book(reading, instant, policy) as known:
                is_provisional = head.sealed_until is None or instant >= head.sealed_until
                table = answer(reading, known)
        return table.replace_schema_metadata(
            (table.schema.metadata or {}) | {"provisional": str(is_provisional).lower()}
        )

    def study(self, known_at: Instant, answer: Callable[[KnownBook, Products], pa.Table]) -> pa.Table:
        with self.working():
            return self.ask(known_at, None, lambda reading, known: answer(known, Products.in_book(reading)))

    def value(
        self,
        day: date,
        policy: str | None,
        answer: Callable[[Trial, KnownBook], pa.Table],
        model: FilePath | None = None,
        scenario: FilePath | None = None,
        known_at: Instant | None = None,
    ) -> pa.Table:
        def on_its_basis(reading: BookReader, known: KnownBook) -> pa.Table:
            last_known(day, known_at, known.time_zone)
            if (last := on_the_clock(known.known_at, known.time_zone)[0]) > today(known.time_zone):
                warn(f"{last} is in the future. The figures assume that nothing more is learned until then.")
            return answer(Trial.of(Products.in_book(reading), day, model, scenario), known)

        with self.working():
            return self.ask(day if known_at is None else known_at, policy, on_its_basis, is_valuation=True)


def last_known(day: date, known_at: Instant | None, zone: str) -> datetime:
    close = close_of(day, "--as-of", zone)
    instant = close if known_at is None else close_of(known_at, "--known-at", zone)
    if instant < close:
        raise BackpayError(f"--known-at {known_at} is before the close of {day}. Hindsight needs a later time.")
    return instant

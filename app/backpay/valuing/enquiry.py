"""Opens a book for a question about one time, so that the whole answer comes from one consistent read."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, datetime
from functools import cached_property

import pyarrow as pa

from backpay_etl.snapshots.known_book import KnownBook, known_book
from backpay_schema.reading import BookReader
from backpay_schema.zones import ZoneRules

from ..common.backend import Backend
from ..common.errors import BackpayError, warn
from ..common.times import Instant, close_of, on_the_clock, today
from ..common.warming import warm_up
from ..products.catalogue import Products


@dataclass(frozen=True)
class Enquiry:
    """A book that is open for one question: the `reading` of its store, and what was `known` at the time asked."""

    reading: BookReader
    known: KnownBook

    @cached_property
    def products(self) -> Products:
        """The book's products, with all versions of their models."""
        return Products.in_book(self.reading)

    def answer(self, table: pa.Table) -> pa.Table:
        """The table with the metadata `provisional`, which is "true" until the time asked about is sealed."""
        sealed_until = self.reading.head.sealed_until
        is_provisional = sealed_until is None or self.known.known_at >= sealed_until
        metadata = (table.schema.metadata or {}) | {"provisional": str(is_provisional).lower()}
        return table.replace_schema_metadata(metadata)


@contextmanager
def as_known(
    backend: Backend,
    known_at: Instant | None,
    policy: str | None = None,
    option: str = "--known-at",
    with_cash: bool = True,
) -> Iterator[Enquiry]:
    """Opens the book, or one policy of it, as known at a time or now. A refusal of the time names the `option`."""
    with backend.reading() as reading:
        instant = reading.now if known_at is None else close_of(known_at, option, reading.head.time_zone)
        with known_book(reading, instant, policy, with_cash=with_cash) as known:
            yield Enquiry(reading, known)


@contextmanager
def for_estimation(backend: Backend, known_at: Instant) -> Iterator[Enquiry]:
    """Opens the book as known at a time, with the workers that an estimation needs."""
    with backend.working(), as_known(backend, known_at, with_cash=False) as enquiry:
        yield enquiry


@contextmanager
def for_valuation(
    backend: Backend, day: date, policy: str | None = None, known_at: Instant | None = None, with_cash: bool = True
) -> Iterator[Enquiry]:
    """Opens the book as known at the close of a day, or later, with the workers and the engine of a valuation."""
    with backend.working():
        warm_up()
        with as_known(backend, day if known_at is None else known_at, policy, with_cash=with_cash) as enquiry:
            zone = enquiry.known.time_zone
            last_day, _ = on_the_clock(last_instant_known(day, known_at, zone), zone)
            warn_if_in_the_future(last_day, zone)
            yield enquiry


def warn_if_in_the_future(day: date, zone: ZoneRules) -> None:
    if day > today(zone):
        warn(f"{day} is in the future. The figures assume that nothing more is learned until then.")


def last_instant_known(day: date, known_at: Instant | None, zone: ZoneRules) -> datetime:
    """The close of a day or, with hindsight, the later time `known_at`. An earlier one is refused."""
    close = close_of(day, "--as-of", zone)
    instant = close if known_at is None else close_of(known_at, "--known-at", zone)
    if instant < close:
        raise BackpayError(f"--known-at {known_at} is before the close of {day}. Hindsight needs a later time.")
    return instant

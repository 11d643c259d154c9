"""Closes the book: values it, stores the run, and seals the time that the run knew."""

from collections.abc import Iterator
from datetime import date, datetime
from importlib.metadata import version

import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.files.sources import Source
from backpay_etl.snapshots.known_book import known_book
from backpay_schema.chain import AMOUNTS, OF_CLAIMS, as_results
from backpay_schema.writing import BookWriter

from ..common.backend import Backend
from ..common.errors import BackpayError, refusals
from ..common.tables import with_columns
from ..common.times import Instant
from ..common.warming import warm_up
from ..products.catalogue import Products
from ..products.methods import methods_of
from ..valuing.currencies import WITH_RATES, ExchangeRates, in_reporting_currency, kept_apart
from ..valuing.enquiry import last_instant_known
from ..valuing.valuation import value_book
from . import runs, schedule

_LARGEST_AMOUNT = 1e17


def close(backend: Backend, day: date, known_at: Instant | None = None, rates: Source | None = None) -> pa.Table:
    """Closes a day, and gives its row of `runs list`. The metadata `new` is "false" if it was closed before."""
    store = backend.store()
    with backend.working(), store.writing(upgrade=True) as writing:
        number, is_new = _store_run(
            writing, day, last_instant_known(day, known_at, writing.before.head.time_zone), rates
        )
    with store.reading() as reading:
        return runs.listed(reading, [number]).replace_schema_metadata({"new": str(is_new).lower()})


def close_due(backend: Backend, needs_calendar: bool) -> Iterator[pa.Table]:
    """Closes each date that the calendar has due, and gives its run. One that another process closed is left out."""
    with refusals(), backend.reading() as reading:
        if needs_calendar and reading.schedule is None:
            raise BackpayError("The book has no calendar. Give it one: backpay schedule set --every month --start DAY")
        due = schedule.due(reading)
    for day in due:
        try:
            with refusals():
                run = close(backend, day)
        except BackpayError as error:
            raise BackpayError(f"{day} was not closed, nor any date after it. {error}") from None
        if run.schema.metadata[b"new"] == b"true":
            yield run


def _store_run(writing: BookWriter, day: date, known_at: datetime, rate_file: Source | None) -> tuple[int, bool]:
    """The number of the run for a day as known at an instant, and whether it is new."""
    book = writing.before
    if known_at >= writing.now:
        raise BackpayError(
            f"{book.head.time_zone.day_of(known_at)} has not ended in the book's time zone, "
            f"{book.head.time_zone}. Close it once it has; until then, `value` gives a provisional figure."
        )
    stored = runs.stored(book)
    if same := [run for run in stored if (run.as_of, run.known_at) == (day, known_at)]:
        if rate_file is not None:
            with known_book(book, known_at, with_cash=False) as known:
                if ExchangeRates.read(rate_file, known, day) != runs.rates_of(same[0], book):
                    raise BackpayError(f"Run {same[0].id} closed {day} with other rates, or none. Leave out --rates.")
        return same[0].id, False

    versions, methods = runs.versions_used(book.model_versions, day), methods_of(book)
    warm_up()
    with known_book(book, known_at) as known:
        products = Products.of(versions, methods)
        rates = None if rate_file is None else ExchangeRates.read(rate_file, known, day)
        if rates is None:
            kept_apart(known, products, day, WITH_RATES)
        results, snapshot = in_reporting_currency(value_book(known, products, day), known, rates), known.snapshot()
    results = _as_stored(results, day)
    run = runs.Run(
        id=max((run.id for run in stored), default=0) + 1,
        as_of=day,
        known_at=known_at,
        snapshot=snapshot.digest,
        models=runs.described(versions, methods),
        release=version("backpay"),
        method=max(methods.values()),
        policies=results.num_rows,
        reserve=pc.sum(results["reserve"]).as_py(),
        naive=pc.sum(results["naive"]).as_py(),
    )
    writing.begin_load("close", f"run {run.id}, as of {day}")
    writing.seal_through(known_at)
    writing.add_run(vars(run), results)
    if rates:
        writing.add_rates(rates.rows)
    return run.id, True


def _as_stored(results: pa.Table, day: date) -> pa.Table:
    """Reserves by policy in the store's columns and decimals. It refuses those that must not or cannot be stored."""
    if not results.num_rows:
        raise BackpayError(
            f"The book knew no policy on {day}, and a seal cannot be undone. Close a later day, or first load "
            "the policies with their own `entered`."
        )
    if sum(pc.sum(pc.abs(results[name])).as_py() for name in AMOUNTS) > _LARGEST_AMOUNT:
        raise BackpayError(f"The reserves exceed {_LARGEST_AMOUNT:.0e}, and cannot be stored. Check the amounts.")
    absent = {name: pa.nulls(results.num_rows, pa.float64()) for name in OF_CLAIMS if name not in results.column_names}
    return as_results(with_columns(results, absent))

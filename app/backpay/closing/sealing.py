"""Closes the book: values it, stores the run, and seals the time that the run knew unless it is a draft."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from importlib.metadata import version

import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.files.sources import Source
from backpay_schema.chain import AMOUNTS, OF_CLAIMS, as_results
from backpay_schema.reading import BookReader
from backpay_schema.standing import standings
from backpay_schema.writing import BookWriter

from ..common.backend import Backend
from ..common.errors import BackpayError, refusals
from ..common.tables import with_columns
from ..common.times import Instant
from ..common.warming import warm_up
from ..products.catalogue import FilePath, Products
from ..products.methods import methods_of
from ..valuing.currencies import WITH_RATES, ExchangeRates, in_reporting_currency, kept_apart
from ..valuing.enquiry import last_instant_known
from ..valuing.valuation import value_book
from . import acts, runs, schedule, signing
from .corrections import Corrections
from .superseding import corrected, is_repeated

_LARGEST_AMOUNT = 1e17


@dataclass(frozen=True)
class CloseRequest:
    """The options of one close. `Book.close` describes them."""

    known_at: Instant | None = None
    draft: bool = False
    supersede: bool = False
    reason: str | None = None
    models: Sequence[FilePath] = ()
    loads: Sequence[int] = ()
    rates: Source | None = None


def close(backend: Backend, day: date, request: CloseRequest | None = None) -> pa.Table:
    """Closes a day, and gives its row of `runs list`. The metadata `new` is "false" if that run was stored before."""
    request, store = request or CloseRequest(), backend.store()
    request = replace(request, reason=acts.as_reason(request.reason, "--supersede" if request.supersede else None))
    if (request.models or request.loads) and not request.supersede:
        raise BackpayError("--model and --load correct a day that is closed. Give --supersede too, or leave them out.")
    with backend.working(), store.writing(upgrade=True) as writing:
        known_at = last_instant_known(day, request.known_at, writing.before.head.time_zone)
        number, is_new = _close(writing, day, known_at, request)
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


def _close(writing: BookWriter, day: date, known_at: datetime, request: CloseRequest) -> tuple[int, bool]:
    """The number of the run for a day as known at an instant, and whether it is new."""
    book = writing.before
    if known_at >= writing.now:
        raise BackpayError(
            f"{book.head.time_zone.day_of(known_at)} has not ended in the book's time zone, "
            f"{book.head.time_zone}. Close it once it has; until then, `value` gives a provisional figure."
        )
    final, standing = runs.final_run(book, day, known_at), standings(book)
    if final is not None and not request.supersede:
        if not _has_rates(book, final, request.rates):
            raise BackpayError(f"Run {final.id} closed {day} with other rates, or none. Leave out --rates.")
        return final.id, False
    is_draft, corrections = request.draft or book.demands_approval, Corrections()
    if request.supersede:
        if final is None:
            raise BackpayError(
                f"{day} has no final run to supersede. Close it without --supersede, or give the --known-at of its run."
            )
        if is_repeated(book, final, request.reason, request.models, request.loads) and _has_rates(
            book, final, request.rates
        ):
            return final.id, False
        corrections = corrected(book, final, request.models, request.loads)
    supersedes, rates = (None, None) if final is None else (final.id, runs.rates_of(final, book))
    if request.rates is not None:
        with corrections.book(book, known_at) as known:
            rates = ExchangeRates.read(request.rates, known, day)
    drafts = [
        draft
        for draft in runs.with_status(book, "draft")
        if (draft.as_of, draft.known_at, standing[draft.id].supersedes) == (day, known_at, supersedes)
    ]
    for draft in drafts[::-1] if is_draft else ():
        is_alike = Corrections.of(book, standing[draft.id]).is_like(corrections) and runs.rates_of(draft, book) == rates
        if is_alike and not signing.changes_since(book, draft):
            return draft.id, False

    run, results = _valued(book, day, known_at, corrections, rates)
    source = f"run {run.id}, as of {day}" + (", a draft" if is_draft else "")
    source += f", in place of run {supersedes}" if supersedes else ""
    writing.begin_load("close", acts.with_reason(source, request.reason))
    if is_draft or supersedes:
        loads = json.dumps(corrections.loads)
        writing.add_act("preparations", request.reason, is_draft=is_draft, supersedes=supersedes, loads=loads)
        writing.add_corrected_models(corrections.models)
    if not is_draft:
        writing.seal_through(known_at)
    writing.add_run(vars(run), results)
    if rates:
        writing.add_rates(rates.rows)
    signing.warn_of_lost_adjustments(book, drafts[-1].id if drafts else supersedes, run.id)
    return run.id, True


def _has_rates(book: BookReader, run: runs.Run, file: Source | None) -> bool:
    """Whether a run was converted by the rates in a file, if one is given."""
    if file is None:
        return True
    with runs.known_to(book, run) as known:
        return ExchangeRates.read(file, known, run.as_of) == runs.rates_of(run, book)


def _valued(
    book: BookReader, day: date, known_at: datetime, corrections: Corrections, rates: ExchangeRates | None
) -> tuple[runs.Run, pa.Table]:
    """The record and the results of the run that the book's next load is to store."""
    next_load = book.loads.num_rows + 1
    corrections = replace(corrections, models=tuple(replace(each, load=next_load) for each in corrections.models))
    versions, methods = corrections.versions(book, day), methods_of(book)
    warm_up()
    with corrections.book(book, known_at) as known:
        products = Products.of(versions, methods)
        if rates is None:
            kept_apart(known, products, day, WITH_RATES)
        results, snapshot = in_reporting_currency(value_book(known, products, day), known, rates), known.snapshot()
    results = _as_stored(results, day)
    run = runs.Run(
        id=max((run.id for run in runs.stored(book)), default=0) + 1,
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
    return run, results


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

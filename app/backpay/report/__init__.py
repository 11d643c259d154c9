"""The report on a run, as one page of HTML or as a workbook."""

import logging
import warnings
from collections.abc import Collection, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from pathlib import Path

from backpay_etl.snapshots.known_book import KnownBook, known_book
from backpay_schema.reading import BookReader
from backpay_schema.standing import standings
from backpay_valuation.errors import suggestion

from ..closing import runs
from ..common.archives import can_write, whole_file
from ..common.errors import BackpayError, BackpayWarning
from ..common.warming import warm_up
from ..products.catalogue import FilePath
from . import page, sections, workbook
from .reported_run import ReportedRun

log = logging.getLogger("backpay")

_WRITERS = {".html": page.write, ".htm": page.write, ".xlsx": workbook.write}
_VALUED_AGAIN = {"movement": sections.movement, "cashflow": sections.cash_flow, "backtest": sections.run_off}


def write_report(
    reading: BookReader, run: runs.Run, files: Sequence[FilePath], since: runs.RunName | None, without: Collection[str]
) -> None:
    """Writes the report on a run to some files, `without` some of the sections that need the book valued again."""
    paths = list({Path(file).resolve(): Path(file) for file in files}.values())
    check_files(paths)
    if unknown := [name for name in without if name not in _VALUED_AGAIN]:
        raise BackpayError(f"--without {unknown[0]}: there is no such part. {suggestion(unknown[0], _VALUED_AGAIN)}")
    if _VALUED_AGAIN.keys() - without:
        warm_up()
    with ExitStack() as stack:
        # Opened together, so that no file appears unless all are whole.
        streams = [stack.enter_context(whole_file(path)) for path in paths]
        with warnings.catch_warnings(record=True) as caught, runs.known_to(reading, run) as known:
            warnings.simplefilter("always", BackpayWarning)
            recorded = stack.enter_context(_as_recorded(reading, run, known))
            reported = ReportedRun.of(reading, known, recorded, run, since)
            _check_currencies(reported, without)
            parts = [sections.balance_sheet(reported), sections.categories(reported), *sections.ledger(reported)]
            parts += [sections.sign_off(reported)] if reported.acts.num_rows else []
            for name in (name for name in _VALUED_AGAIN if name not in without):
                log.info("Working out the report: %s", name)
                parts.append(_VALUED_AGAIN[name](reported))
            parts.append(sections.largest_changes(reported, "movement" not in without))
            oddities = reported.oddities()
        doubts = list(dict.fromkeys(str(each.message) for each in caught if each.category is BackpayWarning))
        parts += [sections.data_warnings(oddities, doubts), sections.digests(reported)]
        for path, stream in zip(paths, streams, strict=True):
            _WRITERS[path.suffix.lower()](reported, parts, stream)
    for each in {str(each.message): each for each in caught}.values():
        warnings.warn(each.message, stacklevel=2)


def _check_currencies(run: ReportedRun, without: Collection[str]) -> None:
    """Refuses a report that would set amounts in different currencies side by side."""
    if run.closing.rates and _VALUED_AGAIN.keys() - without:
        raise BackpayError(
            f"The run is converted to {run.closing.rates.into}, and the parts that value the book again are not. "
            f"Give {' '.join(f'--without {name}' for name in _VALUED_AGAIN)}."
        )
    if run.opening and run.opening.currency != run.closing.currency:
        raise BackpayError(
            f"The run and the balance at {run.opening.day} are not converted to one currency. "
            "Give --since the number of a run that is like it in that."
        )


def _as_recorded(reading: BookReader, run: runs.Run, known: KnownBook) -> AbstractContextManager[KnownBook]:
    """The book without the later loads that correct a superseding run. For any other run it is the one `known`."""
    return known_book(reading, run.known_at) if standings(reading)[run.id].corrections else nullcontext(known)


def check_files(paths: Sequence[Path]) -> None:
    """Refuses files in which a report cannot be written."""
    if not paths:
        raise BackpayError("The report needs a file. Name an .html or an .xlsx file, or both.")
    if path := next((path for path in paths if path.suffix.lower() not in _WRITERS), None):
        raise BackpayError(f"Cannot write {path} in that format. Name an .html or .xlsx file. The first prints to PDF.")
    if path := next((path for path in paths if not can_write(path)), None):
        raise BackpayError(f"Cannot write {path}. Name a file in a folder that exists and can be written.")

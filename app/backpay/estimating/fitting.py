"""Fits a model to a book, and compares a model with what the book has seen."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pyarrow as pa
import tomlkit

from backpay_etl.snapshots.known_book import KnownBook
from backpay_schema.reading import MODEL_FILE
from backpay_valuation.errors import ModelError
from backpay_valuation.estimation import doubts
from backpay_valuation.estimation.experience import BANDS, Experience, experience
from backpay_valuation.estimation.fit import Fit
from backpay_valuation.estimation.observed import Observed
from backpay_valuation.estimation.waiting import truncated
from backpay_valuation.model import clock
from backpay_valuation.model.product import ProductModel
from backpay_valuation.numerics import workers
from backpay_valuation.numerics.arrays import batches

from ..common import output
from ..common.errors import BackpayError, warn
from ..products.catalogue import FilePath, ModelFiles, Products
from ..valuing.trials import read_for_book
from .observation import ObservationWindow, last_day_known

log = logging.getLogger("backpay")

_SAMPLES_IN_A_TASK = 5
_EXPERIENCE = pa.schema(
    dict.fromkeys(("product", "move", "by"), pa.string())
    | dict.fromkeys(("from", "till", "exposure", "actual", "expected", "ratio"), pa.float64())
)


def fit(
    known: KnownBook,
    products: Products,
    file: FilePath,
    fitted: FilePath,
    window: ObservationWindow,
    bootstrap: int,
    seed: int,
) -> pa.Table:
    """Estimates the free parameters of a model `file`, writes the `fitted` one, and gives the table of `Book.fit`."""
    files = ModelFiles.read(file)
    model = read_for_book(products, files, last_day_known(known))
    if not model.free:
        raise BackpayError(f"{file} has nothing to fit. Name parameters under [free], with their starting values.")
    if len(files.files) > 1 and Path(fitted).resolve().parent != Path(file).resolve().parent:
        raise BackpayError(f"{file} names files beside it. Write {Path(fitted).name} to the same folder.")
    if bootstrap < 0 or bootstrap == 1 or seed < 0:
        raise BackpayError("--bootstrap takes two samples or more, and --seed a whole number from 0 up.")
    [(segment, _, observed)] = window.observe(known, products.replacing(model), model.name)
    observed = _corrected(observed)
    parse = partial(files.parse, method=model.method)
    corrected = segment.fit_type(observed, parse({}), parse, segment.paid, clock.start_of(window.since or date.min))
    log.info("Fitting %s policies", f"{len(segment.lives):,}")
    estimates = corrected.estimates(model.free)
    for doubt in doubts.about_fit(observed, parse(estimates)):
        warn(doubt)
    log.info("Working out the standard errors")
    covariance = _bootstrapped(corrected, estimates, bootstrap, seed) if bootstrap else corrected.covariance(estimates)
    errors = np.sqrt(np.diag(covariance))
    names, unreported = corrected.names, corrected.unreported(estimates)
    steps = [step.label for step in corrected.steps for _ in step.names]
    uncorrected = replace(corrected, corrected=False)
    del corrected  # Its terms are large, and the naive fit builds its own.
    log.info("Fitting as if the data were complete")
    naive = _naive(uncorrected, estimates)

    note = _note_on_data(known, window, observed, model, len(segment.lives))
    note["standard_error"] = dict(zip(names, map(_brief, errors), strict=True))
    note["unreported"] = {move: _brief(count) for move, count in unreported.items()}
    output.write(_with_estimates(files, estimates, note | segment.fit_notes(names, covariance)), Path(fitted))
    return pa.table(
        {
            "parameter": names,
            "step": steps,
            "estimate": [estimates[name] for name in names],
            "standard_error": errors,
            "naive": pa.array([naive.get(name) for name in names], pa.float64()),
        }
    )


def actual_against_expected(
    known: KnownBook, products: Products, window: ObservationWindow, file: FilePath | None
) -> pa.Table:
    """The table of `Book.experience`: for the book's own models, or for one product under the model in `file`."""
    model = None if file is None else read_for_book(products, ModelFiles.read(file), last_day_known(known))
    tables = [_EXPERIENCE.empty_table()]
    if model:
        products = products.replacing(model)
    for segment, _, observed in window.observe(known, products, model.name if model else None):
        tables += (_experience_table(segment.model, comparison) for comparison in experience(_corrected(observed)))
    return pa.concat_tables(tables)


def _experience_table(model: ProductModel, comparison: Experience) -> pa.Table:
    """The rows for one move on one time scale: a row for each band in which anything was observed."""
    edges, actual, expected = BANDS[comparison.by], comparison.actual, comparison.expected
    ratio = np.divide(actual, expected, out=np.full(len(edges), np.nan), where=expected > 0)
    figures = (edges, np.r_[edges[1:], np.nan], comparison.exposure, actual, expected, ratio)
    bands = np.flatnonzero((comparison.exposure > 0) | (actual > 0))
    move = f"{model.states[comparison.origin]} -> {model.states[comparison.target]}"
    labels = [pa.repeat(label, len(bands)) for label in (model.name, move, comparison.by)]
    return pa.table([*labels, *(pa.array(figure[bands], from_pandas=True) for figure in figures)], schema=_EXPERIENCE)


def _note_on_data(
    known: KnownBook, window: ObservationWindow, observed: Observed, model: ProductModel, policies: int
) -> dict[str, object]:
    """What a fitted model records of the data that it was fitted to."""
    note: dict[str, object] = {"known_at": known.known_at, "snapshot": known.snapshot().digest, "policies": policies}
    note |= {name: value for name, value in vars(window).items() if value}
    note["release"] = version("backpay")
    if len(observed.extracts):
        note["extracts"] = len(observed.extracts)
    if observed.unfiled:
        note["unfiled"] = [model.states[state] for state in observed.unfiled]
    return note


def _corrected(observed: Observed) -> Observed:
    """The observations through the last extract, allowing for claims that were never filed. It warns of other gaps."""
    asked, observed = observed.until, truncated(observed.through_last_extract())
    if observed.until < asked:
        last = np.datetime64(int(observed.extracts.day[-1]), "D")
        warn(f"The history of {observed.model.name} ends with the extract of {last}, so no later day is watched.")
    if count := len(observed.extracts):
        log.info(
            "Taking %s days of entry as extracts, whose news came since the one before", count, extra={"now": True}
        )
    for doubt in doubts.about_data(observed):
        warn(doubt)
    return observed


def _bootstrapped(fit: Fit, estimates: Mapping[str, float], samples: int, seed: int) -> np.ndarray:
    """The covariance of the estimates over bootstrap samples of the policies."""
    tasks = batches(np.arange(samples), _SAMPLES_IN_A_TASK)
    drawn = np.vstack(list(workers.each(partial(fit.resampled, estimates, seed), tasks)))
    if failed := int(np.isnan(drawn[:, 0]).sum()):
        raise BackpayError(f"{failed} bootstrap samples have too few events to be fitted. Leave out --bootstrap.")
    return np.atleast_2d(np.cov(drawn, rowvar=False))


def _naive(fit: Fit, estimates: Mapping[str, float]) -> dict[str, float]:
    """The estimates of a fit that takes the data as complete. If that fit fails, it warns and gives none."""
    try:
        return fit.estimates(estimates)
    except ModelError as error:
        warn(f"There is no naive fit to compare with. {error}")
        return {}


def _with_estimates(files: ModelFiles, estimates: Mapping[str, float], note: Mapping[str, object]) -> str:
    """The model's own text, comments and all, with the estimates in place and a `[fitted]` note at its end."""
    document = tomlkit.parse(files.files[MODEL_FILE].decode())
    for name in list(document.item("free").value):
        document["free"][name] = estimates[name.lower()]
    document.pop("fitted", None)
    return f"{tomlkit.dumps(document).rstrip()}\n\n{tomlkit.dumps({'fitted': note})}"


def _brief(figure: float) -> float:
    """A figure rounded to four significant digits."""
    return float(f"{figure:.4g}")

"""Fits a model to a book, and compares a model with what the book has seen."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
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
from backpay_valuation.estimation import experience as comparison
from backpay_valuation.estimation.extracts import Extracts
from backpay_valuation.estimation.fit import ClaimsFit, Fit
from backpay_valuation.estimation.observed import ClaimBeliefs, Observed, Reports
from backpay_valuation.estimation.waiting import truncated
from backpay_valuation.model import clock
from backpay_valuation.numerics import workers
from backpay_valuation.numerics.arrays import batches

from ..common import output
from ..common.errors import BackpayError, warn
from ..common.times import Day, as_day, on_the_clock
from ..products.catalogue import FilePath, ModelFiles, Products
from ..products.portfolio import Part, Portfolio, as_years
from ..valuing.trials import read_for

log = logging.getLogger("backpay")

_SAMPLES_IN_A_TASK = 5
_EXPERIENCE = pa.schema(
    dict.fromkeys(("product", "move", "by"), pa.string())
    | dict.fromkeys(("from", "till", "exposure", "actual", "expected", "ratio"), pa.float64())
)


@dataclass(frozen=True)
class Watch:
    """Lives are watched on the days from `since` through `until`, and by default only once the book knew them."""

    since: date | None = None
    until: date | None = None
    from_cover_start: bool = False

    @classmethod
    def of(cls, since: Day | None, until: Day | None, from_cover_start: bool) -> "Watch":
        first, last = (
            None if day is None else as_day(day, option) for day, option in ((since, "--since"), (until, "--until"))
        )
        return cls(first, last, from_cover_start)

    def parts(self, known: KnownBook, products: Products, product: str | None = None) -> list[tuple[Part, Observed]]:
        portfolio = Portfolio.at_close(known, products, _last_day(known))
        found = [(part, self._observed(known, part)) for part in portfolio.parts if product in (None, part.model.name)]
        if not found:
            raise BackpayError(
                f"The book knew no policy{f' of {product}' * bool(product)} then. Give a later --known-at."
            )
        return found

    def _observed(self, known: KnownBook, part: Part) -> Observed:
        entries, reports, beliefs, by_day = known.courses(part.version)
        extracts = Extracts.among(*(by_day[name].to_numpy().astype(np.int64) for name in ("day", "count")))
        entered = clock.day_of(as_years(entries, "entered")) / clock.DAYS_PER_YEAR
        since = np.maximum(part.lives.latest.cover_start, clock.start_of(self.since) if self.since else -np.inf)
        since = since if self.from_cover_start else np.maximum(since, entered)
        life = np.searchsorted(part.views, reports["view"].to_numpy())
        first_reports = Reports(life, *(as_years(reports, name) for name in ("start", "reported", "restated")))
        course = ClaimBeliefs(
            np.searchsorted(part.views, beliefs["view"].to_numpy()),
            as_years(beliefs, "onset"),
            as_years(beliefs, "time"),
            beliefs["state"].to_numpy().astype(np.int64),
            *(beliefs[name].to_numpy().astype(bool) for name in ("final", "has_end")),
        )
        until = min(clock.close_of(self.until) if self.until else np.inf, part.discount.origin)
        return Observed(part.knowledge, part.recorded, since, until, entered, first_reports, course, extracts)


def fit(
    known: KnownBook, products: Products, file: FilePath, fitted: FilePath, watch: Watch, bootstrap: int, seed: int
) -> pa.Table:
    files = ModelFiles.read(file)
    model = read_for(products, files, _last_day(known))
    if not model.free:
        raise BackpayError(f"{file} has nothing to fit. Name parameters under [free], with their starting values.")
    if len(files.files) > 1 and Path(fitted).resolve().parent != Path(file).resolve().parent:
        raise BackpayError(f"{file} names files beside it. Write {Path(fitted).name} to the same folder.")
    if bootstrap < 0 or bootstrap == 1 or seed < 0:
        raise BackpayError("--bootstrap takes two samples or more, and --seed a whole number from 0 up.")
    [(part, observed)] = watch.parts(known, products.replacing(model), model.name)
    observed = _corrected(observed)
    parse = partial(files.parse, method=model.method)
    corrected = (ClaimsFit if model.development else Fit)(
        observed, parse({}), parse, part.paid, clock.start_of(watch.since or date.min)
    )
    log.info("Fitting %s policies", f"{len(part.views):,}")
    estimates = corrected.estimates(model.free)
    for doubt in doubts.about_fit(observed, parse(estimates)):
        warn(doubt)
    log.info("Working out the standard errors")
    covariance = _bootstrapped(corrected, estimates, bootstrap, seed) if bootstrap else corrected.covariance(estimates)
    errors = np.sqrt(np.diag(covariance))
    names, unreported = corrected.names, corrected.unreported(estimates)
    steps = [step.label for step in corrected.steps for _ in step.names]
    corrected = replace(corrected, corrected=False)
    log.info("Fitting as if the data were complete")
    naive = _naive(corrected, estimates)

    note = {"known_at": known.known_at, "snapshot": known.snapshot().digest, "policies": len(part.views)}
    note |= {name: value for name, value in vars(watch).items() if value} | {"release": version("backpay")}
    found = {"extracts": len(observed.extracts), "unfiled": [model.states[state] for state in observed.unfiled]}
    note |= {name: value for name, value in found.items() if value}
    note |= {"standard_error": dict(zip(names, map(_brief, errors), strict=True))}
    note |= {"unreported": {move: _brief(count) for move, count in unreported.items()}}
    if model.development:
        note["covariance"] = dict(zip(names, covariance.tolist(), strict=True))
    output.write(_with_estimates(files, estimates, note), Path(fitted))
    figures = {"estimate": [estimates[name] for name in names], "standard_error": errors}
    return pa.table(
        {"parameter": names, "step": steps, **figures, "naive": pa.array([naive.get(n) for n in names], pa.float64())}
    )


def experience(known: KnownBook, products: Products, watch: Watch, file: FilePath | None) -> pa.Table:
    model = None if file is None else read_for(products, ModelFiles.read(file), _last_day(known))
    tables = [_EXPERIENCE.empty_table()]
    for part, observed in watch.parts(
        known, products.replacing(model) if model else products, model.name if model else None
    ):
        for found in comparison.experience(_corrected(observed)):
            rows, edges = np.flatnonzero((found.exposure > 0) | (found.actual > 0)), comparison.BANDS[found.by]
            move = " -> ".join(part.model.states[state] for state in (found.origin, found.target))
            ratio = np.divide(found.actual, found.expected, out=np.full(len(edges), np.nan), where=found.expected > 0)
            figures = (edges, np.r_[edges[1:], np.nan], found.exposure, found.actual, found.expected, ratio)
            columns = [pa.repeat(label, len(rows)) for label in (part.model.name, move, found.by)]
            tables.append(
                pa.table(columns + [pa.array(f[rows], from_pandas=True) for f in figures], schema=_EXPERIENCE)
            )
    return pa.concat_tables(tables)


def _corrected(observed: Observed) -> Observed:
    """Allows for the claims that were never filed, and says what else the data lack."""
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
    tasks = batches(np.arange(samples), _SAMPLES_IN_A_TASK)
    drawn = np.vstack(list(workers.each(partial(fit.resampled, estimates, seed), tasks)))
    if failed := int(np.isnan(drawn[:, 0]).sum()):
        raise BackpayError(f"{failed} bootstrap samples have too few events to be fitted. Leave out --bootstrap.")
    return np.atleast_2d(np.cov(drawn, rowvar=False))


def _naive(fit: Fit, estimates: Mapping[str, float]) -> dict[str, float]:
    try:
        return fit.estimates(estimates)
    except ModelError as error:
        warn(f"There is no naive fit to compare with. {error}")
        return {}


def _last_day(known: KnownBook) -> date:
    return on_the_clock(known.known_at, known.time_zone)[0]


def _with_estimates(files: ModelFiles, estimates: Mapping[str, float], note: Mapping[str, object]) -> str:
    """The model's own text, comments and all."""
    document = tomlkit.parse(files.files[MODEL_FILE].decode())
    for name in list(document.item("free").value):
        document["free"][name] = estimates[name.lower()]
    document.pop("fitted", None)
    return f"{tomlkit.dumps(document).rstrip()}\n\n{tomlkit.dumps({'fitted': note})}"


def _brief(figure: float) -> float:
    return float(f"{figure:.4g}")

"""Landmark estimates of probabilities and reserves, which need no Markov assumption, from a file or from a book."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypedDict, Unpack

import numpy as np
import pyarrow as pa

from backpay_etl.files.mapping import MappingSource, code
from backpay_etl.files.sources import Source
from backpay_etl.files.sources.text_table import column_name
from backpay_etl.snapshots.known_book import KnownBook
from backpay_valuation.errors import suggestion
from backpay_valuation.estimation.landmark.figures import CLOCK, Due, Sample
from backpay_valuation.model.formula import Formula

from ..common.arguments import as_number
from ..common.errors import BackpayError, refusals, warn
from ..products.catalogue import Products
from .cohorts import Cohort
from .observation import ObservationWindow

_WAITING = "{} (waiting)"


class LandmarkOptions(TypedDict, total=False):
    """The optional keywords of a landmark estimate. `landmark` describes them."""

    duration: float | None
    width: float
    where: Mapping[str, object]
    markov: bool
    details: bool
    hazards: bool
    pay: Mapping[str, str | float]
    waiting: Mapping[str, float]
    rate: float


@refusals()
def landmark(
    spells: Source,
    *,
    at: float,
    state: str,
    times: float | Iterable[float],
    mapping: MappingSource | None = None,
    **options: Unpack[LandmarkOptions],
) -> pa.Table:
    """Estimates, for those in `state` at the time `at`, the probability of each state at earlier and later `times`.

    duration, width: only those whose time in the state rounds down to the same multiple of `width`
    where: only those with these values in further columns
    markov: estimate from everybody, as if the process were Markov
    details: add standard errors, the mean time in each state, and the Markov estimate
    hazards: give cumulative hazards instead
    pay, rate: give reserves instead, for amounts keyed "state", "state -> state" or "state @ time"
    waiting: by state, the time at its start that counts as another state, "state (waiting)"

    Four people are sick at the time 1. One recovers at 2, and one is lost from sight at 3. One of the other two
    recovers at 4, so the chance of still being sick at 5 is 3/4 * 1/2:

    >>> import pyarrow as pa
    >>> spells = pa.table({
    ...     "id": [1, 2, 3, 4], "from_state": ["sick"] * 4, "to_state": ["well", None, "well", None],
    ...     "entry": [0, 0, 0, 0], "exit": [2, 3, 4, 6],
    ... })
    >>> [(row["state"], row["probability"]) for row in landmark(spells, at=1, state="sick", times=5).to_pylist()]
    [('sick', 0.375), ('well', 0.625)]
    """
    query = LandmarkQuery(at, state, times, **options)
    return query.answer(Cohort.of_file(spells, query.columns, mapping))


def of_book(
    known: KnownBook,
    products: Products,
    query: "LandmarkQuery",
    window: ObservationWindow,
    scale: str,
    product: str | None,
) -> pa.Table:
    """The landmark estimates from the histories in a book."""
    return query.answer(Cohort.of_book(known, products, window, scale, product, query.columns))


@dataclass(frozen=True)
class LandmarkQuery:
    """What a user asks of a landmark estimate. `landmark` describes the fields."""

    at: float
    state: str
    times: float | Iterable[float]
    duration: float | None = None
    width: float = 1.0
    where: Mapping[str, object] = field(default_factory=dict)
    markov: bool = False
    details: bool = False
    hazards: bool = False
    pay: Mapping[str, str | float] = field(default_factory=dict)
    waiting: Mapping[str, float] = field(default_factory=dict)
    rate: float = 0.0

    @property
    def columns(self) -> list[str]:
        """The further columns that the query reads."""
        return [column_name(name) for name in self.where]

    def answer(self, cohort: Cohort) -> pa.Table:
        """The table of probabilities, hazards or reserves. Its metadata has the number of `people` at the landmark."""
        given = self.times if isinstance(self.times, Iterable) and not isinstance(self.times, str) else [self.times]
        times, at = [as_number(time, "times") for time in given], as_number(self.at, "at")
        if not times or (self.pay and self.hazards):
            raise BackpayError("Give one or more --times, and at most one of --pay and --hazards.")
        cohort = self._prepared(cohort, looks_back=min(times) < at)
        spells, state = cohort.spells, cohort.state(self.state)
        for name, value in zip(self.columns, self.where.values(), strict=True):
            cohort = replace(cohort, fits=cohort.fits & cohort.having(name, code(str(value))))
        fits = cohort.fits[spells.row]
        everybody = Sample(
            spells if fits.all() else spells[fits], len(cohort.states), state, at, min(times), max(times)
        )
        sample, people = (everybody, None) if self.markov else self._at_the_landmark(everybody, cohort)
        if max(times) > (seen := sample.spells.exit[np.isfinite(sample.spells.exit)].max(initial=at)):
            warn(f"Nobody in the sample is watched after {seen:g}. The estimates stay as they were then.")
        if self.pay:
            rows = self._reserves(sample, everybody, cohort, times)
        elif self.hazards:
            rows = _hazards(sample, cohort, times)
        else:
            rows = [
                self._probability(sample, everybody, cohort.states, t, s)
                for t in times
                for s in range(len(cohort.states))
            ]
        return pa.Table.from_pylist(rows).replace_schema_metadata({} if people is None else {"people": str(people)})

    def _prepared(self, cohort: Cohort, looks_back: bool) -> Cohort:
        """The cohort with waiting periods split off as states, and with spells in absorbing states if needed."""
        for name, waiting in self.waiting.items():
            state = cohort.state(name)
            spells = cohort.spells.split(state, as_number(waiting, "waiting", 0), len(cohort.states))
            cohort = replace(cohort, spells=spells, states=[*cohort.states, _WAITING.format(cohort.states[state])])
        absorbing = np.bincount(cohort.spells.state, minlength=len(cohort.states)) == 0
        if looks_back or absorbing[cohort.state(self.state)]:
            return replace(cohort, spells=cohort.spells.with_last_states(absorbing))
        return cohort

    def _at_the_landmark(self, everybody: Sample, cohort: Cohort) -> tuple[Sample, int]:
        """The sample of the people who are in the state at the landmark, and their number."""
        spells, at = everybody.spells, everybody.at
        chosen = (spells.state == everybody.state) & (spells.entry <= at) & (at < spells.exit)
        if self.duration is not None:
            if (width := as_number(self.width, "width")) <= 0:
                raise BackpayError("--width must be above 0. Give the length of a band of durations.")
            chosen &= np.floor((at - spells.onset) / width + 1e-9) == math.floor(
                as_number(self.duration, "duration") / width + 1e-9
            )
        if not chosen.any():
            nobody = "Nobody who fits" if self.duration is not None or self.where else "Nobody"
            raise BackpayError(
                f"{nobody} is watched in {self.state!r} "
                f"at {at:g}. Choose another --at, or give --markov to estimate from everybody."
            )
        return replace(
            everybody,
            spells=cohort.spells.of_people(np.isin(cohort.spells.person, spells.person[chosen], kind="table")),
        ), int(chosen.sum())

    def _probability(
        self, sample: Sample, everybody: Sample, states: Sequence[str], time: float, state: int
    ) -> dict[str, Any]:
        """The row for the probability of one state at one time."""
        row = {"time": time, "state": states[state], "probability": sample.probabilities(time)[state]}
        if self.details:
            estimate, stay = sample.probability(time, state), sample.reserve(time, [Due(state, Formula("", 1.0))], 0.0)
            row |= {"standard_error": estimate.error, "greenwood_error": estimate.greenwood_error}
            row |= {
                "mean_time": stay.value,
                "mean_time_error": stay.error,
                "markov": everybody.probabilities(time)[state],
            }
        return row

    def _reserves(self, sample: Sample, everybody: Sample, cohort: Cohort, times: list[float]) -> list[dict[str, Any]]:
        """A row for the reserve through each time, beside the Markov estimate from everybody."""
        if abs(rate := as_number(self.rate, "rate")) >= 1:
            raise BackpayError(f"--rate {rate:g} is 100% or more. Write 3% as 0.03.")
        payments, rows = [_due(cohort, key, amount) for key, amount in self.pay.items()], []
        for time in times:
            own, markov = (each.reserve(time, payments, math.log1p(rate)) for each in (sample, everybody))
            row = {"time": time, "kind": "prospective" if time >= sample.at else "retrospective"}
            rows.append(
                row
                | {
                    "reserve": own.value,
                    "standard_error": own.error,
                    "markov": markov.value,
                    "markov_error": markov.error,
                }
            )
        return rows


def _hazards(sample: Sample, cohort: Cohort, times: list[float]) -> list[dict[str, Any]]:
    """A row for the cumulative hazard of each observed move at each time."""
    spells, names = cohort.spells, cohort.states
    moves = np.unique((spells.state * len(names) + spells.target)[spells.target >= 0])
    return [
        {"time": time, "from_state": names[j], "to_state": names[k], "cumulative_hazard": hazards[j, k]}
        for time, hazards in zip(times, map(sample.cumulative_hazards, times), strict=True)
        for j, k in zip(*np.divmod(moves, len(names)), strict=True)
    ]


def _due(cohort: Cohort, key: str, amount: str | float) -> Due:
    """The payment that a key of `pay` gives: "state", "state -> state" or "state @ time"."""
    formula = Formula.parse(f"--pay {key}", str(amount))
    if unknown := sorted(formula.names - {"time"}):
        raise BackpayError(f"--pay {key}: {unknown[0]!r} is not known. {suggestion(unknown[0], ['time'])}")
    formula = formula.substituted({"time": CLOCK})
    if dated := re.fullmatch(r"(.+)@\s*([-+]?\d+\.?\d*)\s*", key):
        return Due(cohort.state(dated[1]), formula, time=float(dated[2]))
    origin, arrow, target = key.partition("->")
    return Due(cohort.state(origin), formula, cohort.state(target) if arrow else None)

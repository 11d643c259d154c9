"""The public interface for pricing and reserving one life, with no database."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import product
from numbers import Real

import numpy as np
import pyarrow as pa

from backpay_valuation.analysis import one_life, safe_side
from backpay_valuation.analysis.cash_flow import YEARS_SHOWN, CashFlow
from backpay_valuation.errors import suggestion
from backpay_valuation.kinds import segment_type
from backpay_valuation.model.batch import Batch
from backpay_valuation.model.checks import probe
from backpay_valuation.model.interest import Discount
from backpay_valuation.model.product import FIRST, ProductModel
from backpay_valuation.model.scenario import DRAW, Scenario
from backpay_valuation.numerics.arrays import Floats
from backpay_valuation.reserves.projection import Projection

from ..common.arguments import as_number, months_in
from ..common.errors import BackpayError, refusals, warn
from ..products.catalogue import FilePath
from ..products.examples import model_named, scenario_named
from ..valuing import distributions
from .life import Life

Years = float | Iterable[float]
_MOST_POINTS = 10_000
_OLDEST_SHOWN = 110


class Model:
    """A product's model, for pricing and reserving one life with no book.

    `file` is a model file or the name of an example. So is the `scenario` under which it is put, if one is given.
    Times are years since the start of a life's cover, from which a curve and a scenario count as well. By default
    they are the whole years of the term. Every method raises BackpayError if it refuses.

    The methods' examples are for a whole life insurance of 1,000, with a force of mortality mu = 0.02 and a force of
    interest delta = 0.03. Its single premium is 1000 * mu / (mu + delta) = 400.

    >>> from pathlib import Path
    >>> _ = Path("whole-life.toml").write_text('''
    ... name = "whole-life"
    ... states = ["alive", "dead"]
    ... dead = ["dead"]
    ... interest.force = 0.03
    ... hazard.alive.dead = 0.02
    ... payment = [
    ...     {on = "alive -> dead", amount = "benefit", cover = "during"},
    ...     {while = "alive", amount = "-premium", cover = "during"},
    ... ]
    ... ''')
    >>> model, paid_up = Model("whole-life.toml"), Life(40, benefit=1000, premium=0)
    """

    @refusals()
    def __init__(self, file: FilePath, *, scenario: FilePath | None = None) -> None:
        # Claims are known at once for a life that is only imagined.
        self._base = replace(model_named(file).parse(), reporting={}, later_reporting={}, stages={})
        self._scenario = None if scenario is None else scenario_named(scenario)
        for doubt in (*probe(self._base), *(self._scenario.check([self._base]) if self._scenario else ())):
            warn(doubt)

    def __repr__(self) -> str:
        return f"<Model {self._base.name!r}, with the states {', '.join(self._base.states)}>"

    @refusals()
    def premium(self, life: Life, *, column: str = "premium", expenses: bool = True) -> float:
        """Gives the value of a column at which the reserve at the start is zero. Without `expenses` it is the net one.

        A continuous premium just pays for the risk, 1000 * mu:

        >>> round(model.premium(Life(40, benefit=1000)), 2)
        20.0
        """
        model = self._model(life)
        if not expenses:
            model = replace(model, payments=tuple(payment for payment in model.payments if not payment.expense))
        return _equivalence(model, life, column.strip().lower())

    @refusals()
    def reserves(
        self, life: Life, *, times: Years | None = None, state: str | None = None, durations: Years | None = None
    ) -> pa.Table:
        """Gives the reserve V(t, u) in each state, with the variance and the third central moment of the present value.

        By default the first state has lasted since the start, and any other has just begun.

        The variance is 1000^2 * mu / (mu + 2 * delta) - 400^2 = 300^2:

        >>> [row] = model.reserves(paid_up, times=10).to_pylist()
        >>> round(row["reserve"], 2), round(row["standard_deviation"], 2)
        (400.0, 300.0)
        """
        points, batch = self._points(life, times, state, durations)
        values = one_life.with_unpaid(batch, points, one_life.reserves(batch, points))
        if batch.model.bounds:
            moments = np.full((2, len(values)), np.nan)
        else:
            moments = one_life.moments(batch, points, segment_type(batch.model).central_moments)
        spread = {"standard_deviation": np.sqrt(moments[0]), "variance": moments[0], "third_moment": moments[1]}
        return _table(life, batch, points, reserve=values, **spread)

    @refusals()
    def sums_at_risk(
        self, life: Life, *, times: Years | None = None, state: str | None = None, durations: Years | None = None
    ) -> pa.Table:
        """Gives what each move would cost: its lump sum, plus the reserve after it, less the reserve before.

        >>> round(model.sums_at_risk(paid_up, times=10)["sum_at_risk"][0].as_py(), 2)
        600.0
        """
        points, batch = self._points(life, times, state, durations)
        point, target, values = one_life.sums_at_risk(batch, points)
        return _table(life, batch, points[point], to=np.array(batch.model.states)[target], sum_at_risk=values)

    @refusals()
    def probabilities(
        self, life: Life, *, times: Years | None = None, state: str | None = None, duration: float = 0
    ) -> pa.Table:
        """Gives the probability of each state at each time, for a life that starts `duration` years into `state`.

        The chance of living for ten years is exp(-10 * mu):

        >>> [round(each, 4) for each in model.probabilities(paid_up, times=10)["probability"].to_pylist()]
        [0.8187, 0.1813]
        """
        model, years = one_life.occupancy(self._model(life)), _times(life, times)
        batch = _batch(model, life, np.zeros_like(years), {one_life.YEARS: years})
        by_state = one_life.probabilities(
            batch, self._state(state) if state else FIRST, as_number(duration, "duration", 0, 200)
        )
        time, states = np.repeat(years, len(model.states)), list(model.states) * len(years)
        return pa.table({"time": time, "age": life._age + time, "state": states, "probability": by_state.ravel()})

    @refusals()
    def cashflow(self, life: Life, *, every: str = "year", state: str | None = None, duration: float = 0) -> pa.Table:
        """Gives the expected payments in `every` period, for a life that starts `duration` years into `state`.

        The first year is expected to cost 1000 * (1 - exp(-mu)):

        >>> round(model.cashflow(paid_up)["amount"][0].as_py(), 2)
        19.8
        """
        years = np.arange(0, 12 * YEARS_SHOWN + 1, months_in(every)) / 12
        projection = self._projection(self._model(life), life, state, duration)
        batch, known = projection.batch, projection.known
        unpaid = one_life.unpaid(batch, one_life.StatePoints(known.life, known.state, known.start - known.entry))
        edges = life._origin + years
        cash_flow = CashFlow.of_projections(batch.model, [projection], edges).with_accrued(unpaid, edges)
        expected = cash_flow.expected_payments()
        return pa.table(
            {
                "from": years[expected.period],
                "till": pa.array([*years[1:], None], pa.float64()).take(expected.period),
                "payment": pa.array(cash_flow.names, pa.string()).take(expected.payment),
                "amount": pa.array(expected.amount, from_pandas=True),
                "present_value": expected.present_value,
            }
        )

    @refusals()
    def safe_side(self, life: Life, against: "Model") -> pa.Table:
        """Gives each condition under which this basis has reserves at least as large as another, and where it fails.

        Death costs money, so a basis with too low a mortality is not safe:

        >>> _ = Path("heavier.toml").write_text(Path("whole-life.toml").read_text().replace("0.02", "0.025"))
        >>> model.safe_side(paid_up, Model("heavier.toml")).select(["condition", "safe"]).to_pylist()
        [{'condition': 'alive -> dead', 'safe': False}, {'condition': 'interest in alive', 'safe': True}]
        """
        other = against._model(life)
        projection = self._projection(safe_side.compared(self._model(life), other), life)
        model, breaches = projection.batch.model, safe_side.breaches(projection, _discount(other, life))
        failed = {
            key: row for row, key in enumerate(zip(breaches.state.tolist(), breaches.target.tolist(), strict=True))
        }
        paying = [state for state in range(len(model.states)) if model.payments_from(state)]
        tried = [(state, target) for state in paying for target in (*model.hazards[state], safe_side.INTEREST)]
        names = [
            f"interest in {model.states[j]}" if k < 0 else f"{model.states[j]} -> {model.states[k]}" for j, k in tried
        ]
        where = pa.table(
            {"time": breaches.time - life._origin, "duration": breaches.duration, "at_risk": breaches.at_risk}
        )
        table = where.take(pa.array([failed.get(key) for key in tried], pa.int64()))
        return table.add_column(0, "condition", [names]).add_column(1, "safe", [[key not in failed for key in tried]])

    @refusals()
    def distribution(
        self, life: Life, *, draws: int = distributions.DRAWS, seed: int = 0, each: bool = False
    ) -> pa.Table:
        """Gives the statistics of the reserve at the start under the random scenario, or its value in `each` draw.

        >>> first = Model("whole-life.toml", scenario="random-hazards").distribution(paid_up).to_pylist()[0]
        >>> first["statistic"], round(first["reserve"], 2)
        ('base', 400.0)
        """
        distributions.check_draws(draws, seed)
        columns, random = self._balanced(life), distributions.require_random(self._scenario).draws(draws, seed)
        base = one_life.at_start(_batch(self._base, life, np.zeros(1), columns))
        drawn = _batch(self._model(life, random), life, np.zeros(draws), {**columns, DRAW: np.arange(float(draws))})
        return distributions.distribution_table(float(base[0]), one_life.at_start(drawn), each)

    def _model(self, life: Life, scenario: Scenario | None = None) -> ProductModel:
        """The model under a scenario, or under its own, from the start of a life's cover."""
        scenario = scenario or self._scenario
        return scenario.applied(self._base, life._origin) if scenario else self._base

    def _balanced(self, life: Life) -> dict[str, float]:
        """The values of the life's columns that are set by equivalence. They are set before any scenario strikes."""
        return {column: _equivalence(self._base, life, column) for column in life._balanced}

    def _state(self, name: str) -> int:
        """The number of the state with a name."""
        states = [state.lower() for state in self._base.states]
        if name.strip().lower() not in states:
            raise BackpayError(f"{self._base.source} has no state {name!r}. {suggestion(name, self._base.states)}")
        return states.index(name.strip().lower())

    def _projection(self, model: ProductModel, life: Life, state: str | None = None, duration: float = 0) -> Projection:
        """The life at the start of its cover, `duration` years into a state."""
        batch = _batch(model, life, np.zeros(1), self._balanced(life))
        entry = batch.now - as_number(duration, "duration", 0, 200)
        return Projection.certain(batch, np.array([self._state(state) if state else FIRST]), entry)

    def _points(
        self, life: Life, times: Years | None, state: str | None, durations: Years | None
    ) -> tuple[one_life.StatePoints, Batch]:
        """A point for each time, state and duration that is asked for, and the batch with a copy of the life at each
        time.
        """
        model, years = self._model(life), _times(life, times)
        paying = [state for state in range(len(model.states)) if model.payments_from(state)]
        states = [self._state(state)] if state else paying or [FIRST]
        lengths = [np.nan] if durations is None else _years(durations, "durations")
        if len(years) * len(states) * len(lengths) > _MOST_POINTS:
            raise BackpayError(f"That makes more than {_MOST_POINTS:,} reserves. Ask for fewer times or durations.")
        copy, chosen, length = map(np.array, zip(*product(range(len(years)), states, lengths), strict=True))
        length = np.where(np.isnan(length), np.where(chosen == FIRST, years[copy], 0.0), length)
        return one_life.StatePoints(copy, chosen, length), _batch(model, life, years, self._balanced(life))


def _discount(model: ProductModel, life: Life) -> Discount:
    """The model's discount to the start of a life's cover."""
    return Discount.at(life._origin, [(-np.inf, model.interest)])


def _batch(model: ProductModel, life: Life, years: Floats, columns: Mapping[str, Floats | float]) -> Batch:
    """A batch with a copy of the life at each time."""
    return Batch(model, life._copies(model, len(years), columns), _discount(model, life), life._origin + years)


def _equivalence(model: ProductModel, life: Life, column: str) -> float:
    """The value of a column at which the life's reserve at the start is zero."""
    if column not in model.columns:
        raise BackpayError(f"No formula of {model.source} reads {column!r}. {suggestion(column, model.columns)}")
    return one_life.equivalence(lambda values: _batch(model, life, np.zeros_like(values), {column: values}), column)


def _times(life: Life, times: Years | None) -> Floats:
    """The times that are given, or else each whole year of the term and its end."""
    if times is not None:
        return _years(times, "times")
    last = life._term if np.isfinite(life._term) else max(_OLDEST_SHOWN - life._age, 0) // 1
    return np.unique(np.r_[np.arange(last), last]).astype(np.float64)


def _years(given: Years, name: str) -> Floats:
    """One or more numbers of years that a user gives, as an array."""
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str | Real) else [given]
    if not 0 < len(values) <= _MOST_POINTS:
        raise BackpayError(f"There are {len(values):,} {name}. Give from 1 to {_MOST_POINTS:,}.")
    return np.array([as_number(value, name, 0, 200) for value in values])


def _table(life: Life, batch: Batch, points: one_life.StatePoints, **figures: np.ndarray) -> pa.Table:
    """Some figures beside the time, age, state and duration of their points."""
    time = np.round(batch.now[points.life] - life._origin, 12)
    labels = {"time": time, "age": life._age + time, "state": np.array(batch.model.states)[points.state]}
    columns = labels | {"duration": points.duration} | figures
    return pa.table({name: pa.array(values, from_pandas=True) for name, values in columns.items()})

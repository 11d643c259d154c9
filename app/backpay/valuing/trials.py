"""Values a book on another basis than its own: by a trial model, under a scenario, or both."""

from dataclasses import dataclass, replace
from datetime import date
from itertools import chain

import numpy as np
import pyarrow as pa

from backpay_etl.snapshots.known_book import KnownBook
from backpay_valuation.analysis import safe_side
from backpay_valuation.errors import suggestion
from backpay_valuation.model import clock
from backpay_valuation.model.checks import probe
from backpay_valuation.model.product import ProductModel
from backpay_valuation.model.scenario import Scenario
from backpay_valuation.numerics import workers
from backpay_valuation.numerics.arrays import Floats

from ..common.errors import BackpayError, warn
from ..products.catalogue import FilePath, ModelFiles, Products
from ..products.examples import scenario_named
from ..products.portfolio import Portfolio
from . import forecasts, prediction, valuation

_MANY_FOR_THE_REFERENCE = 1000  # policies


@dataclass(frozen=True)
class Trial:
    products: Products
    day: date
    scenario: Scenario | None

    @classmethod
    def of(cls, products: Products, day: date, model: FilePath | None, scenario: FilePath | None) -> "Trial":
        if model is not None:
            products = products.replacing(read_for(products, ModelFiles.read(model), day))
        changes = None if scenario is None else scenario_named(scenario)
        for doubt in changes.check(products.in_force(day)) if changes else ():
            warn(doubt)
        return cls(products, day, changes)

    def shocked(self) -> Products:
        if (scenario := self.scenario) is None:
            return self.products
        return self.products.changed(lambda model: scenario.applied(model, clock.close_of(self.day)))

    def reserves(self, known: KnownBook, variance: bool, safe_against: FilePath | None, exact: bool) -> pa.Table:
        """By policy, with the further columns that were asked for."""
        if self.scenario or variance or safe_against:
            other = None if safe_against is None else read_for(self.products, ModelFiles.read(safe_against), self.day)
            table = valuation.by_partition(known, lambda part: self._compared(part, variance, other, exact))
        else:
            table = valuation.reserves_known(known, self.products, self.day, exact)
        return prediction.with_shifts(table, known, self.shocked(), self.day)

    def _compared(self, known: KnownBook, variance: bool, other: ProductModel | None, exact: bool) -> pa.Table:
        products = compared = self.shocked()
        if other:
            tested = [model for model in products.in_force(self.day) if model.name == other.name]
            compared = products.changed(lambda m: safe_side.compared(m, other) if m is tested[0] else m)
        widest = Portfolio.at_close(known, compared, self.day).checked()
        portfolio = widest.under(products) if other else widest
        _warn_if_slow(widest, "The safe-side test" if other else "The worst case within the scenario's bounds")
        table = valuation.reserves_by_policy(portfolio, exact)
        columns: dict[str, Floats | pa.Array] = {}
        if self.scenario:
            base = _reserves(portfolio.under(self.products), exact)
            columns |= {"base": base, "change": table["reserve"].to_numpy() - base}
        if variance:
            columns["variance"] = valuation.variances(portfolio)
        if other:
            theirs = products.changed(lambda model: replace(model, interest=other.interest))
            columns["unsafe"] = valuation.unsafe(widest, widest.under(theirs), other.name)
        return valuation.with_columns(table, columns)

    def distribution(self, known: KnownBook, draws: int, seed: int, each: bool) -> pa.Table:
        forecasts.check_draws(draws, seed)
        random = forecasts.require_random(self.scenario).draws(draws, seed)

        def drawn(number: int) -> Products:
            return replace(self, scenario=random.in_draw(number)).shocked()

        totals = np.zeros(1 + draws)
        for part in known.partitions():
            portfolio = Portfolio.at_close(part, drawn(0), self.day).checked()
            bases = chain([self.products], map(drawn, range(draws)))
            totals += list(workers.each(_total, map(portfolio.under, bases)))
        return forecasts.distribution(float(totals[0]), totals[1:], each)


def _warn_if_slow(portfolio: Portfolio, task: str) -> None:
    count = sum(len(part.views) for part in portfolio.parts if part.model.bounds and not part.model.development)
    if count >= _MANY_FOR_THE_REFERENCE:
        warn(
            f"{task} needs the reference solver, which takes from milliseconds to seconds for each of "
            f"{count:,} policies. To see how long, try one with --policy first."
        )


def _total(portfolio: Portfolio) -> float:
    return float(_reserves(portfolio).sum())


def _reserves(portfolio: Portfolio, exact: bool = False) -> Floats:
    return np.asarray(valuation.reserves_by_policy(portfolio, exact)["reserve"].to_numpy())


def read_for(products: Products, files: ModelFiles, day: date) -> ProductModel:
    """A model for one of the book's products, under the method of a day."""
    model = files.parse(method=products.method_on(day))
    if model.name not in products.names:
        hint = suggestion(model.name, products.names)
        raise BackpayError(f"{files.source}: name: the book has no product {model.name!r}. {hint}")
    for doubt in probe(model):
        warn(doubt)
    return model

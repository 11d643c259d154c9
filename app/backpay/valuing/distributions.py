"""The distribution of a reserve under a scenario with random variables."""

from dataclasses import replace
from itertools import chain

import numpy as np
import pyarrow as pa

from backpay_etl.snapshots.known_book import KnownBook
from backpay_valuation.analysis.distribution import statistics
from backpay_valuation.model.scenario import Scenario
from backpay_valuation.numerics import workers
from backpay_valuation.numerics.arrays import Floats

from ..common.arguments import check_seed
from ..common.errors import BackpayError
from ..products.catalogue import Products
from ..products.portfolio import Portfolio
from .currencies import kept_apart
from .trials import TrialBasis
from .valuation import reserve_figures

DRAWS, MOST_DRAWS = 200, 100_000


def book_distribution(known: KnownBook, basis: TrialBasis, draws: int, seed: int, each: bool) -> pa.Table:
    """Values the book on its own basis and on each drawn one, and gives the `distribution_table` of the totals."""
    check_draws(draws, seed)
    kept_apart(known, basis.products, basis.day, "Give --policy, or keep each currency in a book of its own.")
    scenario = require_random(basis.scenario).draws(draws, seed)

    def in_draw(number: int) -> Products:
        return replace(basis, scenario=scenario.in_draw(number)).under_scenario()

    totals = np.zeros(1 + draws)
    for snapshot in known.partitions():
        portfolio = Portfolio.at_close(snapshot, in_draw(0), basis.day)
        portfolio.warn_of_doubts(snapshot)
        bases = chain([basis.products], map(in_draw, range(draws)))
        totals += list(workers.each(_total_reserve, map(portfolio.under, bases)))
    return distribution_table(float(totals[0]), totals[1:], each)


def check_draws(draws: int, seed: int) -> None:
    """Refuses a number of draws or a seed that is out of range."""
    if not 2 <= draws <= MOST_DRAWS:
        raise BackpayError(f"--draws {draws} is out of range. Give a number from 2 to {MOST_DRAWS:,}.")
    check_seed(seed)


def require_random(scenario: Scenario | None) -> Scenario:
    """The scenario, which is refused unless it has random variables."""
    if not (scenario and scenario.random):
        raise BackpayError("A distribution needs a scenario with [random] variables. Try --scenario random-hazards.")
    return scenario


def distribution_table(base: float, drawn: Floats, each: bool) -> pa.Table:
    """The reserve in `each` draw, or else their statistics after the `base` reserve."""
    if each:
        return pa.table({"draw": np.arange(1, len(drawn) + 1), "reserve": drawn})
    figures = {"base": base, **statistics(drawn)}
    return pa.table({"statistic": list(figures), "reserve": list(figures.values())})


def _total_reserve(portfolio: Portfolio) -> float:
    """A portfolio's whole reserve. This is one worker's task."""
    return float(reserve_figures(portfolio)["reserve"].sum())

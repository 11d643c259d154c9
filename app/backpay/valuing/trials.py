"""Values a book on another basis than its own: by a trial model, under a scenario, or both."""

import warnings
from dataclasses import dataclass, replace
from datetime import date
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.files.sources import Source
from backpay_etl.snapshots.known_book import KnownBook
from backpay_schema.chain import AMOUNTS, OF_LEDGER
from backpay_valuation.analysis import safe_side
from backpay_valuation.errors import suggestion
from backpay_valuation.model import clock
from backpay_valuation.model.checks import probe
from backpay_valuation.model.product import ProductModel
from backpay_valuation.model.scenario import Scenario

from ..common.errors import BackpayError, BackpayWarning, refusals, warn
from ..common.tables import amounts_of, with_columns, with_metadata
from ..common.times import Instant
from ..products.catalogue import FilePath, ModelFiles, Products
from ..products.examples import scenario_named
from ..products.portfolio import Portfolio
from . import grouping, prediction, valuation
from .currencies import WITH_RATES, ExchangeRates, in_reporting_currency, kept_apart
from .ledger import with_outstanding

_MANY_FOR_THE_REFERENCE = 1000  # policies


@dataclass(frozen=True)
class TrialBasis:
    """The basis on which a user asks for the reserves of a day.

    `products` are the book's own, of which one may have a trial model. The `scenario` is not yet applied to them.
    With a trial model, `own` are the products without it.
    """

    products: Products
    day: date
    scenario: Scenario | None
    own: Products | None = None

    @classmethod
    def of(cls, products: Products, day: date, model: FilePath | None, scenario: FilePath | None) -> Self:
        """The basis that `--model` and `--scenario` name. With neither, it is the book's own."""
        own = None if model is None else products
        if model is not None:
            products = products.replacing(read_for_book(products, ModelFiles.read(model), day))
        if scenario is None:
            return cls(products, day, None, own)
        changes = scenario_named(scenario)
        for doubt in changes.check(products.in_force(day)):
            warn(doubt)
        return cls(products, day, changes, own)

    def under_scenario(self) -> Products:
        """The products with the scenario applied from the close of the day."""
        if (scenario := self.scenario) is None:
            return self.products
        return self.products.changed(lambda model: scenario.applied(model, clock.close_of(self.day)))


def check_hindsight(
    known_at: Instant | None, scenario: FilePath | None, variance: bool, safe_against: FilePath | None
) -> None:
    """Refuses hindsight together with the options that have no meaning with it."""
    if known_at is not None and (scenario or variance or safe_against):
        raise BackpayError("--known-at cannot go with --scenario, --variance or --safe-against. Leave one out.")


def reserves_on(
    basis: TrialBasis,
    known: KnownBook,
    by: grouping.By,
    variance: bool,
    safe_against: FilePath | None,
    exact: bool,
    rate_file: Source | None,
) -> pa.Table:
    """The table of `Book.value`: the reserves on a basis, grouped, with the further columns that were asked for."""
    names = grouping.columns(by, known)
    rates = None if rate_file is None else ExchangeRates.read(rate_file, known, basis.day)
    remedy = f"{WITH_RATES} Or give --by currency."
    currencies = {"rates": str(rates)} if rates else kept_apart(known, basis.products, basis.day, remedy, names)
    if basis.scenario or variance or safe_against:
        other = None
        if safe_against is not None:
            other = read_for_book(basis.products, ModelFiles.read(safe_against), basis.day)
        tables = [_with_comparisons(basis, snapshot, variance, other, exact) for snapshot in known.partitions()]
        by_policy = with_outstanding(valuation.join_partitions(tables), known, basis.products, basis.day)
    else:
        by_policy = valuation.value_book(known, basis.products, basis.day, exact)
    by_policy = prediction.with_shifts(by_policy, known, basis.under_scenario(), basis.day)
    own = None if basis.scenario else basis.own
    if own is not None:
        by_policy = _beside_base(by_policy, own, known, basis.day, exact)
    table = grouping.grouped(in_reporting_currency(by_policy, known, rates), names, known)
    if own is not None:
        # The released columns keep their places.
        last = [name for name in ("base", "change", *OF_LEDGER) if name in table.column_names]
        table = table.select([*(name for name in table.column_names if name not in last), *last])
    return with_metadata(table, currencies)


def _beside_base(trial: pa.Table, own: Products, known: KnownBook, day: date, exact: bool) -> pa.Table:
    """The reserves under a trial model, with the `base` by the book's own models and the `change` from that."""
    try:
        with refusals(), warnings.catch_warnings(action="ignore", category=BackpayWarning):
            base = valuation.value_book(known, own, day, exact)
    except BackpayError as error:
        warn(f"There is no base to compare with, for the book's own model cannot value it. {error}")
        return trial
    # A model that starts its claims later has fewer months of unreported ones.
    if (dropped := base.filter(pc.invert(pc.is_in(base["policy_id"], trial["policy_id"])))).num_rows:
        zeros = dict.fromkeys(AMOUNTS, np.zeros(dropped.num_rows))
        dropped = with_columns(dropped.select(["policy_id", "product", "category"]), zeros)
        trial = pa.concat_tables([trial, dropped], promote_options="default").sort_by("policy_id")
    before = amounts_of(trial["policy_id"], base, "reserve")
    return with_columns(trial, {"base": before, "change": trial["reserve"].to_numpy() - before})


def read_for_book(products: Products, files: ModelFiles, day: date) -> ProductModel:
    """Reads a model for one of the book's products, under the method that holds on a day."""
    model = files.parse(method=products.method_on(day))
    if model.name not in products.names:
        hint = suggestion(model.name, products.names)
        raise BackpayError(f"{files.source}: name: the book has no product {model.name!r}. {hint}")
    for doubt in probe(model):
        warn(doubt)
    return model


def _with_comparisons(
    basis: TrialBasis, snapshot: KnownBook, variance: bool, other: ProductModel | None, exact: bool
) -> pa.Table:
    """One partition's reserves, with the change from the base, the variance, and the safe-side test against `other`."""
    products = compared = basis.under_scenario()
    if other:
        tested = [model for model in products.in_force(basis.day) if model.name == other.name]
        compared = products.changed(lambda model: safe_side.compared(model, other) if model is tested[0] else model)
    # These models read the columns of both bases, so the same lives serve for each.
    with_bounds = Portfolio.at_close(snapshot, compared, basis.day)
    with_bounds.warn_of_doubts(snapshot)
    _warn_if_slow(with_bounds, "The safe-side test" if other else "The worst case within the scenario's bounds")
    portfolio = with_bounds.under(products) if other else with_bounds

    figures = valuation.reserve_figures(portfolio, exact)
    if basis.scenario:
        figures["base"] = valuation.reserve_figures(portfolio.under(basis.products), exact)["reserve"]
        figures["change"] = figures["reserve"] - figures["base"]
    if variance:
        figures["variance"] = valuation.variances(portfolio)
    table = valuation.reserve_table(portfolio, figures)
    return with_columns(table, {"unsafe": _unsafe(with_bounds, products, other)}) if other else table


def _unsafe(compared: Portfolio, products: Products, other: ProductModel) -> pa.Array:
    """For each policy of the other model's product, 1 if the safe-side test against it fails, and else 0."""
    discount = products.changed(lambda model: replace(model, interest=other.interest)).discount(
        other.name, compared.day
    )
    tested, failed = np.zeros((2, len(compared.ids)), dtype=bool)
    for segment in compared.segments:
        if segment.model.name == other.name:
            tested[segment.rows], failed[segment.rows] = segment.safe_side_failures(discount)
    return pa.array(failed.astype(np.int64), mask=~tested)


def _warn_if_slow(portfolio: Portfolio, task: str) -> None:
    """Warns if a task needs the reference solver for many policies."""
    count = sum(segment.count_for_reference_solver() for segment in portfolio.segments)
    if count >= _MANY_FOR_THE_REFERENCE:
        warn(
            f"{task} needs the reference solver, which takes from milliseconds to seconds for each of "
            f"{count:,} policies. To see how long, try one with --policy first."
        )

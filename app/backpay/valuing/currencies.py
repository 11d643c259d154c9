"""Keeps amounts in different currencies from being added up, and converts reserves where rates are given.

A policy's amounts are in the currency that its column `currency` names. Reserves are converted once they are valued,
for a model may have amounts of its own, or be other than linear in the policy's.
"""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.errors import InputError
from backpay_etl.files.rate_files import read_rates
from backpay_etl.files.sources import Source
from backpay_etl.snapshots.known_book import UNREPORTED, KnownBook
from backpay_schema.chain import AMOUNTS, OF_LEDGER, PARTS

from ..common.errors import BackpayError, warn
from ..common.tables import name_policies, with_columns, with_metadata
from ..products.catalogue import Products

CURRENCY = "currency"
BY_CURRENCY = "Give --by currency."
WITH_RATES = "Give --rates FILE with the columns date, currency, rate and reporting_currency."
BY_PRODUCT = "Give --product, for a product that has one currency."
_OLDEST_RATE = timedelta(days=7)  # Enough for a close that falls in the holidays.
# The power of the rate by which each figure is multiplied.
_POWERS = dict.fromkeys((*AMOUNTS, *OF_LEDGER, "base", "change", "benefit", "premium"), 1) | {"variance": 2}


def kept_apart(
    known: KnownBook, products: Products, day: date, remedy: str, by: Collection[str] = (), product: str | None = None
) -> dict[str, str]:
    """Refuses a result that would add up currencies, though it is grouped `by` some columns or is of one `product`.

    It gives the result's metadata, in which `currencies` lists them if there are several. A day that the first release
    sealed is answered as it was then.
    """
    held = {name: each for name, each in known.currencies().items() if product in (None, name)}
    named = sorted(set().union(*held.values()))
    if len(named) < 2:
        return {}
    # Unreported claims belong to no policy, so only their product says what their currency is.
    pooled = set[str]().union(*(held.get(name, ()) for name in _with_pools(products, day)))
    if "policy_id" in by or (CURRENCY in by and len(pooled) < 2):
        return {"currencies": ",".join(named)}
    if "product" in by and all(len(each) == 1 for each in held.values()):
        return {"currencies": ",".join(named)}
    mixed = f"The policies are in {', '.join(named[:-1])} and {named[-1]}"
    if products.method_on(day).number == 1:
        warn(f"{mixed}. An earlier release sealed {day}, so their amounts are added up as they were then.")
        return {}
    remedy = "Give --by product, and each product of claims one currency." if CURRENCY in by else remedy
    raise BackpayError(f"{mixed}, which cannot be added up. {remedy}")


def marked(by_policy: pa.Table, known: KnownBook) -> pa.Table:
    """A table whose rows are each of one policy, with the metadata of `kept_apart`."""
    named = sorted(set().union(*known.currencies().values()))
    return with_metadata(by_policy, {"currencies": ",".join(named)}) if len(named) > 1 else by_policy


@dataclass(frozen=True)
class ExchangeRates:
    """The rates by which one valuation is converted, as `rows` of the table `run_rates` in order of currency."""

    rows: list[dict[str, Any]]

    @classmethod
    def read(cls, source: Source, known: KnownBook, day: date) -> Self:
        """From a file, the latest rate on or before a day for each currency that the policies have."""
        try:
            quotes, problems = read_rates(source)
        except InputError as error:
            raise BackpayError(
                f"{error}\nA file of rates takes none of the options of a load. Its plain form is a header and rows "
                "such as 2024-12-31,DKK,0.1341,EUR."
            ) from None
        for doubt in problems.warnings:
            warn(doubt)
        if not quotes.num_rows:
            raise BackpayError(f"The rates have no rows. {WITH_RATES}")
        into = quotes["reporting_currency"][0].as_py()
        latest = {row[CURRENCY]: row for row in quotes.filter(pc.field("date") <= day).to_pylist()}
        latest[into] = {"date": day, CURRENCY: into, "rate": 1.0, "reporting_currency": into}
        needed = sorted({into}.union(*known.currencies().values()))
        if lacking := [name for name in needed if name not in latest or latest[name]["date"] < day - _OLDEST_RATE]:
            raise BackpayError(
                f"The rates have none for {', '.join(lacking)} from {day - _OLDEST_RATE} to {day}. Add that day's."
            )
        return cls([latest[name] for name in needed])

    @classmethod
    def stored(cls, rows: pa.Table) -> Self | None:
        """The rates that a run stored, if it did."""
        return cls(rows.select(PARTS["run_rates"].names).to_pylist()) if rows.num_rows else None

    @property
    def into(self) -> str:
        """The reporting currency."""
        return str(self.rows[0]["reporting_currency"])

    def of(self, currency: str) -> float:
        """The worth of one unit of a currency, or NaN if there is no rate for it."""
        return next((float(row["rate"]) for row in self.rows if row[CURRENCY] == currency), np.nan)

    def __str__(self) -> str:
        others = (row for row in self.rows if row[CURRENCY] != self.into)
        quotes = ", ".join(f"{row['rate']:.10g} for one {row[CURRENCY]} on {row['date']}" for row in others)
        return f"{self.into}, at {quotes}" if quotes else self.into

    def converted(self, by_policy: pa.Table, known: KnownBook) -> pa.Table:
        """Reserves by policy in the reporting currency."""
        ids = by_policy["policy_id"]
        own = pc.utf8_upper(pc.utf8_trim_whitespace(known.column(CURRENCY, ids)))
        if "claims" in by_policy.column_names:
            own = pc.if_else(pc.equal(by_policy["category"], UNREPORTED), self.into, own)
            if len(foreign := ids.filter(pc.and_(by_policy["claims"].is_valid(), pc.not_equal(own, self.into)))):
                raise BackpayError(
                    f"Claims with random payments cannot be converted, and the currency is not {self.into} for "
                    f"{name_policies(foreign)}. Report in their currency, or keep them in a book of their own."
                )
        place = pc.index_in(own, pa.array([row[CURRENCY] for row in self.rows]))
        if place.null_count:
            raise BackpayError(
                f"There is no currency with a rate for {name_policies(ids.filter(place.is_null()))}. "
                "Give each policy a `currency`."
            )
        rate = np.array([row["rate"] for row in self.rows])[place.to_numpy()]
        names = [name for name in _POWERS if name in by_policy.column_names]
        return with_columns(by_policy, {name: pc.multiply(by_policy[name], rate ** _POWERS[name]) for name in names})


def in_reporting_currency(by_policy: pa.Table, known: KnownBook, rates: ExchangeRates | None) -> pa.Table:
    """Reserves by policy, converted if there are rates."""
    return by_policy if rates is None else rates.converted(by_policy, known)


def _with_pools(products: Products, day: date) -> list[str]:
    return [model.name for model in products.in_force(day) if model.kind.has_pool]

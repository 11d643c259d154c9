"""The policy ledger beside what fell due: gathers both as arrays, and gives what is payable and recoverable."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.snapshots.known_book import KnownBook
from backpay_etl.snapshots.ledger import LedgerScope, ledger_cash, ledger_scopes
from backpay_schema.chain import OF_LEDGER
from backpay_valuation.analysis.reconciliation import AS_ONE, AccountBalances, Accounts, Cash
from backpay_valuation.model import clock
from backpay_valuation.model.payment_names import payment_names, premium_names
from backpay_valuation.numerics.arrays import Bools, Ints, ends_run, starts_run
from backpay_valuation.payments.backpay import BelievedHistories

from ..common.errors import warn
from ..common.tables import amounts_of, name_policies, require_finite, with_columns
from ..common.times import close_of
from ..products.catalogue import Products
from ..products.portfolio import Portfolio
from .payments import believed_histories, since_going_live

_NO_LEDGER = LedgerScope(frozenset(), None, date.min, None)


@dataclass(frozen=True)
class PolicyLedger:
    """What fell due to one partition's policies through a day, and what its ledger paid.

    ids, product: those of the policies, in the order in which the `accounts` number them
    is_premium: for each product and each of the accounts' names, whether it is that of a premium
    strays: the rows of the ledger whose policy the book did not hold
    """

    ids: pa.ChunkedArray
    product: pa.Array
    accounts: Accounts
    is_premium: Bools
    beliefs: list[BelievedHistories]
    cash: Cash
    strays: pa.Table

    @classmethod
    def of(cls, known: KnownBook, products: Products, day: date, scopes: Mapping[str, LedgerScope]) -> Self:
        """With hindsight, the ledger is as it is `known` later. What was due stays that of the day.

        The reserve with hindsight holds the backpay that was learned since.
        """
        portfolio = Portfolio.over_time(known.earlier(close_of(day, "--as-of", known.time_zone)), products, day)
        policy = portfolio.views["policy"].to_numpy()
        ids, last_version = (
            portfolio.ids.filter(starts_run(policy)),
            portfolio.views["version"].filter(ends_run(policy)),
        )
        beliefs = since_going_live(believed_histories(portfolio, np.cumsum(starts_run(policy)) - 1), scopes, day)

        names = products.names
        product = np.array([names.index(each.model.name) for each in products.versions])[last_version.to_numpy()]
        models = [[each.model for each in products.versions if each.model.name == name] for name in names]
        own = [scopes.get(name, _NO_LEDGER) for name in names]
        opening = np.array([clock.start_of(scope.opening) if scope.opening else -np.inf for scope in own])
        accounts = Accounts.of(product, models, [scope.payments for scope in own], opening)
        is_premium = np.array([np.isin(accounts.names, list(premium_names(each))) for each in models])

        rows = ledger_cash(known, day)
        holder = _places(rows["policy_id"], ids)
        strays, rows = rows.filter(holder < 0), rows if (holder >= 0).all() else rows.filter(holder >= 0)
        name = pc.index_in(rows["payment"], pa.array(accounts.names)).fill_null(0).to_numpy()
        time = rows["paid_on"].cast(pa.int32()).to_numpy() / clock.DAYS_PER_YEAR
        cash = accounts.cash(holder[holder >= 0], name, time, rows["amount"].to_numpy())
        if openings := [scope.opening for scope in own if scope.opening]:
            strays = strays.filter(pc.field("paid_on") >= min(openings))
        return cls(ids, pa.array(names).take(product), accounts, is_premium, beliefs, cash, strays)

    @cached_property
    def balances(self) -> AccountBalances:
        """What fell due on each account since the opening, and what was paid."""
        balances = AccountBalances.of(self.accounts, self.beliefs, self.cash)
        require_finite(self.accounts.by_policy(balances.due), self.ids)
        return balances

    def are_premiums(self, account: Ints) -> Bools:
        """Whether each of some accounts is for a premium."""
        policy, name = np.divmod(account, len(self.accounts.names))
        return np.asarray(self.is_premium[self.accounts.product[policy], name])

    def outstanding(self) -> pa.Table:
        """Each policy's `payable` and `recoverable`."""
        amounts = map(self.accounts.by_policy, self.balances.outstanding())
        return pa.table({"policy_id": self.ids} | dict(zip(OF_LEDGER, amounts, strict=True)))


def policy_ledgers(known: KnownBook, products: Products, day: date) -> Iterator[PolicyLedger]:
    """The ledger of each partition of a book. There is none if the book knew no ledger."""
    scopes = ledger_scopes(known)
    # An opening alone is no ledger, but cash for unknown policies is one.
    if scopes and (any(scope.payments for scope in scopes.values()) or ledger_cash(known, date.max).num_rows):
        for name, scope in scopes.items():
            own = payment_names(each.model for each in products.versions if each.model.name == name)
            if name in products.names and (lost := sorted(scope.payments - {AS_ONE, *own})):
                warn(
                    f"The ledger of {name} has cash for {lost[0]!r}, but no model in force has a payment of that name."
                )
        yield from (PolicyLedger.of(snapshot, products, day, scopes) for snapshot in known.partitions())


def with_outstanding(by_policy: pa.Table, known: KnownBook, products: Products, day: date) -> pa.Table:
    """Reserves by policy with their `payable` and `recoverable`, if the book knew a ledger."""
    parts = [(ledger.outstanding(), ledger.strays) for ledger in policy_ledgers(known, products, day)]
    if not parts:
        return by_policy
    outstanding, strays = map(pa.concat_tables, zip(*parts, strict=True))
    if abs(total := pc.sum(strays["amount"], min_count=0).as_py()) > 0.005:
        warn(
            f"The ledger paid {total:,.2f} on {name_policies(pc.unique(strays['policy_id']))} that the book did not "
            f"hold on {day}. That is not in `recoverable`; `backpay reconcile` lists it."
        )
    return with_columns(by_policy, {name: amounts_of(by_policy["policy_id"], outstanding, name) for name in OF_LEDGER})


def _places(ordered: pa.ChunkedArray, ids: pa.ChunkedArray) -> Ints:
    """The place among `ids` of each of some ids that are in order, or -1. Each is looked up once."""
    is_first = np.ones(len(ordered), dtype=bool)
    is_first[1:] = pc.not_equal(ordered[1:], ordered[:-1]).to_numpy()
    places = pc.index_in(ordered.filter(is_first), ids).fill_null(-1).to_numpy().astype(np.int64)
    return np.asarray(places[np.cumsum(is_first) - 1])

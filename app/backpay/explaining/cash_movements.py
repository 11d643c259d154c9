"""Ties a movement to the policy ledger: what fell due becomes the cash that was paid, and what is still outstanding."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.snapshots.known_book import KnownBook
from backpay_etl.snapshots.ledger import LedgerScope, ledger_scopes
from backpay_valuation.analysis import cash_movement
from backpay_valuation.analysis.cash_movement import CASH_LINES
from backpay_valuation.model import clock
from backpay_valuation.model.payment_names import premium_names

from ..common.tables import amounts_of, with_columns
from ..common.times import close_of
from ..products.catalogue import Products
from ..valuing.ledger import PolicyLedger, policy_ledgers


def with_cash(table: pa.Table, known: KnownBook, products: Products, since: date, until: date) -> pa.Table:
    """A movement by policy with the CASH_LINES, if the book knew a ledger. They take the place of what it covers."""
    scopes = ledger_scopes(known)
    if any(scope.takeover and since < scope.takeover for scope in scopes.values()):
        for snapshot in known.partitions():
            table = _taken_over(
                table, PolicyLedger.of(snapshot, products, until, scopes), scopes, products, since, until
            )

    closing = [part for ledger in policy_ledgers(known, products, until) for part in _closing(ledger, products, since)]
    if not closing:
        return table
    then = known.earlier(close_of(since, "--since", known.time_zone))
    opening = [
        pa.table({"policy_id": ledger.ids} | cash_movement.at_opening(ledger.accounts, ledger.balances))
        for ledger in policy_ledgers(then, products, since)
    ]
    table = _with_rows_for(table, pa.concat_tables(part.select(["policy_id"]) for part in closing)["policy_id"])
    place = table.column_names.index("expenses")
    for name in reversed(CASH_LINES):
        table = table.add_column(place, name, [np.zeros(table.num_rows)])
    for part in (*closing, *opening):
        table = _plus(table, part)
    return table


def _closing(ledger: PolicyLedger, products: Products, since: date) -> list[pa.Table]:
    """What the ledger at the close of the period adds to the lines: for policies, and for cash without a policy."""
    is_premium = ledger.are_premiums(ledger.cash.account)
    lines = cash_movement.at_close(
        ledger.accounts, ledger.beliefs, ledger.balances, ledger.cash, is_premium, clock.close_of(since)
    )
    strays = ledger.strays.filter(pc.field("paid_on") > since)
    premiums = pa.array(premium_names(version.model for version in products.versions), pa.string())
    ids = pc.unique(strays["policy_id"])
    unmatched = cash_movement.without_policy(
        pc.index_in(strays["policy_id"], ids).to_numpy().astype(np.int64),
        strays["amount"].to_numpy(),
        pc.is_in(strays["payment"], premiums).to_numpy(),
    )
    return [pa.table({"policy_id": ledger.ids} | lines), pa.table({"policy_id": ids} | unmatched)]


def _taken_over(
    table: pa.Table,
    ledger: PolicyLedger,
    scopes: Mapping[str, LedgerScope],
    products: Products,
    since: date,
    until: date,
) -> pa.Table:
    """The movement in which the past that a first extract brought is neither backpay nor a cost of the period."""
    was = {name: amounts_of(ledger.ids, table, name) for name in ("payments", "backpay")}
    for name, scope in scopes.items():
        if scope.takeover and since < scope.takeover and name in products.names:
            to_close = replace(products.discount(name, since), origin=clock.close_of(until))
            lines = cash_movement.taken_over(
                ledger.accounts,
                [held for held in ledger.beliefs if held.model.name == name],
                was,
                clock.close_of(since),
                float(to_close(np.array(clock.start_of(scope.takeover)))),
                "new_business" if scope.takeover == scope.first_policy else "claims",
            )
            table = _plus(table, pa.table({"policy_id": ledger.ids} | lines).filter(pc.equal(ledger.product, name)))
    return table


def _plus(table: pa.Table, part: pa.Table) -> pa.Table:
    """A movement by policy with further amounts on some of its lines."""
    more = part.take(pc.index_in(table["policy_id"], part["policy_id"]))
    sums = {name: table[name].to_numpy() + more[name].fill_null(0).to_numpy() for name in part.column_names[1:]}
    return with_columns(table, sums)


def _with_rows_for(table: pa.Table, ids: pa.ChunkedArray) -> pa.Table:
    """A movement by policy with a row of zeros for each of some ids that it lacks."""
    if not len(absent := ids.filter(pc.invert(pc.is_in(ids, table["policy_id"])))):
        return table
    zeros = [np.zeros(len(absent))] * (table.num_columns - 2)
    rows = pa.table([absent, pa.nulls(len(absent), pa.string()), *zeros], schema=table.schema)
    return pa.concat_tables([table, rows]).sort_by("policy_id")

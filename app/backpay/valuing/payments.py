"""All that has fallen due in a book: running payments, lump sums, and backpay with its interest."""

from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.snapshots.known_book import KnownBook
from backpay_etl.snapshots.ledger import LedgerScope, ledger_scopes
from backpay_valuation.model import clock
from backpay_valuation.numerics.arrays import Ints
from backpay_valuation.payments.backpay import KINDS, BelievedHistories, fallen_due

from ..common.tables import as_dates, as_years, require_finite
from ..products.catalogue import Products
from ..products.portfolio import Portfolio


def payments_made(known: KnownBook, products: Products, day: date, split: bool = False) -> pa.Table:
    """A row for each payment through the close of a day: `policy_id, kind, from, till, amount, payment`.

    Backpay is one row for each instant. With `split`, or once the book has a ledger, it is one for each payment.
    """
    scopes = ledger_scopes(known)
    split = split or any(scope.payments for scope in scopes.values())
    return pa.concat_tables(_of_partition(snapshot, products, day, scopes, split) for snapshot in known.partitions())


def believed_histories(over_time: Portfolio, policy: Ints) -> list[BelievedHistories]:
    """The histories in a `Portfolio.over_time` from which payments follow. `policy` numbers each view's policy."""
    since, until = as_years(over_time.views, "held_from"), as_years(over_time.views, "held_till")
    return [
        histories
        for segment in over_time.segments
        for histories in segment.believed_histories(policy[segment.rows], since[segment.rows], until[segment.rows])
    ]


def since_going_live(
    beliefs: Sequence[BelievedHistories], scopes: Mapping[str, LedgerScope], day: date
) -> list[BelievedHistories]:
    """Some histories until the close of a day, in which the first extract of a product with an opening is no news."""
    days = {name: scope.takeover for name, scope in scopes.items() if scope.takeover and scope.takeover <= day}
    taken_over = (
        held.taken_over(clock.close_of(takeover)) if (takeover := days.get(held.model.name)) else held
        for held in beliefs
    )
    return [held for held in taken_over if len(held.policy)]


def _of_partition(
    known: KnownBook, products: Products, day: date, scopes: Mapping[str, LedgerScope], split: bool
) -> pa.Table:
    """The payments that follow from the believed histories, and those that were loaded for claims."""
    portfolio = Portfolio.over_time(known, products, day)
    policy = portfolio.views["policy"].to_numpy()
    beliefs = since_going_live(believed_histories(portfolio, policy), scopes, day)
    entries, names = fallen_due(beliefs, by_name=split)
    ids = portfolio.ids.take(np.searchsorted(policy, entries.policy))
    require_finite(entries.amount, ids)
    columns = {
        "kind": pa.array(KINDS).take(entries.kind),
        "from": as_dates(entries.start),
        "till": as_dates(entries.stop),
    }
    payment = pa.array(names, pa.string()).take(entries.name)
    due = pa.table({"policy_id": ids, **columns, "amount": entries.amount, "payment": payment})

    loaded = known.payments(with_ledger=False).filter(pc.field("paid_on") <= day)
    if not loaded.num_rows:
        return due
    kind, paid_on = pa.repeat("lump", loaded.num_rows), loaded["paid_on"]
    lumps = pa.table(
        [loaded["policy_id"], kind, paid_on, paid_on, loaded["amount"], loaded["payment"]], schema=due.schema
    )
    return pa.concat_tables([due, lumps]).sort_by("policy_id")

"""All that a book has paid: running payments, lump sums, and backpay with its interest."""

from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.snapshots.known_book import KnownBook
from backpay_valuation.numerics.arrays import Ints
from backpay_valuation.payments.backpay import KINDS, BelievedHistories, ledger

from ..common.tables import as_dates, as_years
from ..products.catalogue import Products
from ..products.portfolio import Portfolio
from .valuation import require_finite


def payments_made(known: KnownBook, products: Products, day: date) -> pa.Table:
    """A row for each payment through the close of a day: `policy_id, kind, from, till, amount`."""
    return pa.concat_tables(_of_partition(snapshot, products, day) for snapshot in known.partitions())


def believed_histories(over_time: Portfolio, policy: Ints) -> list[BelievedHistories]:
    """The histories in a `Portfolio.over_time` from which payments follow. `policy` numbers each view's policy."""
    since, until = as_years(over_time.views, "held_from"), as_years(over_time.views, "held_till")
    return [
        histories
        for segment in over_time.segments
        for histories in segment.believed_histories(policy[segment.rows], since[segment.rows], until[segment.rows])
    ]


def _of_partition(known: KnownBook, products: Products, day: date) -> pa.Table:
    """The payments that follow from the believed histories, and those that were loaded."""
    portfolio = Portfolio.over_time(known, products, day)
    policy = portfolio.views["policy"].to_numpy()
    entries = ledger(believed_histories(portfolio, policy))
    ids = portfolio.ids.take(np.searchsorted(policy, entries.policy))
    require_finite(entries.amount, ids)
    days = {"from": as_dates(entries.start), "till": as_dates(entries.stop)}
    due = pa.table({"policy_id": ids, "kind": pa.array(KINDS).take(entries.kind), **days, "amount": entries.amount})

    loaded = known.payments().filter(pc.field("paid_on") <= day)
    if not loaded.num_rows:
        return due
    kind, paid_on = pa.repeat("lump", loaded.num_rows), loaded["paid_on"]
    lumps = pa.table([loaded["policy_id"], kind, paid_on, paid_on, loaded["amount"]], schema=due.schema)
    return pa.concat_tables([due, lumps]).sort_by("policy_id")

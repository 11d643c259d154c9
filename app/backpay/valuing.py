"""A portfolio's reserves and payments, as tables."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_valuation import projection, reserves, safe_side
from backpay_valuation.arrays import Floats
from backpay_valuation.ledger import KINDS, Beliefs, ledger
from backpay_valuation.situation import CATEGORIES

from .errors import BackpayError
from .portfolio import Portfolio, as_dates, as_years, named

AMOUNTS = ("reserve", "cbni", "ibnr", "rbns", "naive")
_EXTRAS = ("base", "change", "variance", "unsafe")
SUMMED = ("policies", *AMOUNTS, "gap", *_EXTRAS)


def reserves_by_policy(portfolio: Portfolio) -> pa.Table:
    count = portfolio.views.num_rows
    figures = {name: np.full(count, np.nan) for name in (*AMOUNTS, "revision_probability")}
    product, category = np.zeros((2, count), dtype=np.int64)
    for place, part in enumerate(portfolio.parts):
        found = reserves.value(part.situation)
        _require_finite(found.reserve + found.naive, part.ids)
        product[part.views], category[part.views] = place, part.situation.category
        for name, column in figures.items():
            column[part.views] = getattr(found, name)
    labels = {
        "policy_id": portfolio.views["policy_id"],
        "product": pa.array([part.model.name for part in portfolio.parts], pa.string()).take(product),
        "category": pa.array(CATEGORIES).take(category),
    }
    # Adding zero turns -0.0 into 0.0.
    return pa.table(labels | {name: pa.array(column + 0.0, mask=np.isnan(column)) for name, column in figures.items()})


def variances(portfolio: Portfolio) -> Floats:
    """The variance of each policy's present value, given what is known."""
    variance = np.zeros(portfolio.views.num_rows)
    for part in portfolio.parts:
        for life, outlook in part.situation.outlooks():
            variance[part.views[life]] = projection.moments(outlook, 2)[1]
    _require_finite(variance, portfolio.views["policy_id"])
    return variance


def unsafe(compared: Portfolio, other: Portfolio, product: str) -> pa.Array:
    """For each policy of a product, 1 if the safe-side test against another basis fails, and else 0."""
    failed, tested = np.zeros((2, compared.views.num_rows), dtype=np.int64)
    for part, theirs in zip(compared.parts, other.parts, strict=True):
        for life, outlook in part.situation.outlooks() if part.model.name == product else ():
            tested[part.views[life]] = 1
            failed[part.views[life[safe_side.breaches(outlook, theirs.discount).life]]] = 1
    return pa.array(failed, mask=tested == 0)


def with_columns(table: pa.Table, columns: Mapping[str, Floats | pa.Array]) -> pa.Table:
    return pa.table({**dict(zip(table.column_names, table.columns, strict=True)), **columns})


def totals_by(name: str, keys: pa.ChunkedArray, by_policy: pa.Table) -> pa.Table:
    """Sums in the order of the policies, so that they come out the same to the last bit."""
    distinct = pc.unique(keys).sort()
    group = pc.index_in(keys, distinct).to_numpy()

    def sums(*names: str) -> dict[str, pa.Array]:
        columns = {name: by_policy[name].fill_null(0) for name in names if name in by_policy.column_names}
        return {name: pa.array(np.bincount(group, c.to_numpy())).cast(c.type) for name, c in columns.items()}

    amounts = sums(*AMOUNTS)
    gap = pc.subtract(amounts["reserve"], amounts["naive"])
    return pa.table({name: distinct, "policies": np.bincount(group), **amounts, "gap": gap, **sums(*_EXTRAS)})


def payments(portfolio: Portfolio) -> pa.Table:
    views = portfolio.views
    policy, since, until = views["policy"].to_numpy(), as_years(views, "held_from"), as_years(views, "held_till")
    entries = ledger(
        Beliefs(p.model, p.discount, p.lives, p.recorded, policy[p.views], since[p.views], until[p.views])
        for p in portfolio.parts
    )
    ids = views["policy_id"].take(np.searchsorted(policy, entries.policy))
    _require_finite(entries.amount, ids)
    days = {"from": as_dates(entries.start), "till": as_dates(entries.stop)}
    return pa.table({"policy_id": ids, "kind": pa.array(KINDS).take(entries.kind), **days, "amount": entries.amount})


def _require_finite(amounts: Floats, ids: pa.ChunkedArray) -> None:
    if not np.isfinite(amounts).all():
        faulty = pc.unique(ids.filter(~np.isfinite(amounts)))
        raise BackpayError(f"The model gives no finite value for {named(faulty)}. Check the dates and amounts.")

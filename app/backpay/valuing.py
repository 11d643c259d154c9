"""A portfolio's reserves and payments, as tables."""

from collections.abc import Mapping
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.snapshots import Rollback
from backpay_etl.sources.grid import column_name
from backpay_schema.chain import AMOUNTS
from backpay_valuation import clock, projection, reserves, safe_side
from backpay_valuation.arrays import Floats
from backpay_valuation.contract import flows
from backpay_valuation.errors import suggestion
from backpay_valuation.ledger import KINDS, Beliefs, ledger
from backpay_valuation.situation import CATEGORIES, CBNR

from .errors import BackpayError
from .portfolio import Portfolio, as_dates, as_years, named
from .products import Products
from .times import close_of

_TERMS = ("product", "birth_date", "sex", "cover_start", "cover_end", "benefit", "premium")
_EXTRAS = ("base", "original", "change", "variance", "unsafe")
SUMMED = ("policies", *AMOUNTS, "gap", *_EXTRAS)


def reserves_known(known: Rollback, products: Products, day: date) -> pa.Table:
    """Each policy's reserve at the close of a day. If more is known than was then, it is one with hindsight.

    That is the later reserve and all payments along the later belief, valued on the day, less what had been paid.
    """
    close = close_of(day, "--as-of", known.time_zone)
    if known.known_at == close:
        return reserves_by_policy(Portfolio.at_close(known, products, day).checked())
    then = Portfolio.at_close(known.earlier(close), products, day)
    later = Portfolio.at_close(known, products, day).checked()
    table, worth = reserves_by_policy(later), np.ones(later.views.num_rows)
    for part in later.parts:
        worth[part.views] = 1 / part.discount(np.array(clock.close_of(day)))
    since = worth * _paid(later)
    since[pc.index_in(then.views["policy_id"], later.views["policy_id"]).to_numpy()] -= _paid(then)
    silent = pc.equal(table["category"], CATEGORIES[CBNR]).to_numpy()
    shares = {"reserve": 1, "cbni": silent, "ibnr": 0, "rbns": ~silent, "naive": 1}
    return with_columns(table, {name: worth * table[name].to_numpy() + since * share for name, share in shares.items()})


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


def grouping(by: str | None, known: Rollback) -> str:
    """The policy column that `by` names, or "policy", or "category"."""
    name = "category" if by is None else column_name(by)
    if name in ("policy", "policy_id"):
        return "policy"
    if name in SUMMED:
        raise BackpayError(f"--by {by}: the result has a column of that name. Rename the policies' column.")
    if name not in ("category", *_TERMS) and name not in known.column_names():
        choices = ["policy", "category", *_TERMS, *known.column_names()]
        raise BackpayError(f"--by {by}: the policies have no such column. {suggestion(name, choices)}")
    return name


def grouped(by_policy: pa.Table, by: str | None, known: Rollback) -> pa.Table:
    """`known` holds the views that were valued. A policy column named `category` counts only if it is asked for."""
    if (name := grouping(by, known)) == "policy":
        return by_policy
    is_own = name != "category" or (by is not None and name in known.column_names())
    return totals_by(name, known.column(name) if is_own else by_policy["category"], by_policy)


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


def _paid(portfolio: Portfolio) -> Floats:
    """The payments along each believed history, with interest."""
    paid = np.zeros(portfolio.views.num_rows)
    for part in portfolio.parts:
        now = part.situation.book.now
        paid[part.views] = flows(part.model, part.lives, part.situation.path, now - np.inf, now, part.discount).total(
            len(now)
        )
    return paid


def _require_finite(amounts: Floats, ids: pa.ChunkedArray) -> None:
    if not np.isfinite(amounts).all():
        faulty = pc.unique(ids.filter(~np.isfinite(amounts)))
        raise BackpayError(f"The model gives no finite value for {named(faulty)}. Check the dates and amounts.")

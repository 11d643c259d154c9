"""A portfolio's reserves and payments, as tables."""

from collections.abc import Callable, Mapping
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.snapshots.known_book import UNREPORTED, KnownBook
from backpay_schema.chain import AMOUNTS, OF_CLAIMS
from backpay_valuation import reserves
from backpay_valuation.analysis import safe_side
from backpay_valuation.model import clock
from backpay_valuation.numerics.arrays import Floats, totals
from backpay_valuation.payments.backpay import KINDS, BelievedHistories, ledger
from backpay_valuation.payments.contract import flows
from backpay_valuation.reserves import projection
from backpay_valuation.reserves import random_payments as development
from backpay_valuation.reserves.knowledge import CATEGORIES, CBNR, SETTLED

from ..common.errors import BackpayError
from ..common.times import close_of
from ..products.catalogue import Products
from ..products.portfolio import Portfolio, as_dates, as_years, named

_CATEGORIES = [*CATEGORIES, "RBNS", UNREPORTED]


def reserves_known(known: KnownBook, products: Products, day: date, exact: bool = False) -> pa.Table:
    return by_partition(known, lambda part: _reserves_known(part, products, day, exact))


def by_partition(known: KnownBook, by_policy: Callable[[KnownBook], pa.Table]) -> pa.Table:
    """The policies are in order already, but the months of unreported claims come after those of the first part."""
    tables = list(map(by_policy, known.partitions()))
    table = pa.concat_tables(sorted(tables, key=lambda each: -each.num_columns), promote_options="default")
    return table.sort_by("policy_id") if OF_CLAIMS[0] in table.column_names else table


def _reserves_known(known: KnownBook, products: Products, day: date, exact: bool) -> pa.Table:
    """Each policy's reserve at the close of a day. If more is known than was then, it is one with hindsight.

    That is the later reserve and all payments along the later belief, valued on the day, less what had been paid.
    """
    close = close_of(day, "--as-of", known.time_zone)
    if known.known_at == close:
        return reserves_by_policy(Portfolio.at_close(known, products, day).checked(), exact)
    then = Portfolio.at_close(known.earlier(close), products, day)
    later = Portfolio.at_close(known, products, day).checked()
    table, worth = reserves_by_policy(later, exact), np.ones(later.views.num_rows)
    for part in later.parts:
        worth[part.views] = 1 / part.discount(np.array(clock.close_of(day)))
    for pool, views in later.pools:
        worth[views] = 1 / pool.discount(np.array(clock.close_of(day)))
    since, earlier = worth * paid(later), pc.index_in(then.views["policy_id"], later.views["policy_id"])
    since[earlier.to_numpy()] -= paid(then)
    silent = pc.equal(table["category"], CATEGORIES[CBNR]).to_numpy()
    shares = {"reserve": 1, "cbni": silent, "ibnr": 0, "rbns": ~silent, "naive": 1}
    columns = {name: worth * table[name].to_numpy() + since * share for name, share in shares.items()}
    errors = {name: pc.multiply(table[name], worth) for name in OF_CLAIMS[1:] if name in table.column_names}
    return with_columns(table, columns | errors)


def labels(portfolio: Portfolio) -> pa.Table:
    """`policy_id, product, category`, in the order of the views."""
    product, category = np.zeros((2, portfolio.views.num_rows), dtype=np.int64)
    names: list[str] = []
    for part in portfolio.parts:
        product[part.views], category[part.views] = len(names), part.knowledge.category
        names.append(part.model.name)
        if part.model.development:
            category[part.views[part.knowledge.category != SETTLED]] = _CATEGORIES.index("RBNS")
    for pool, views in portfolio.pools:
        product[views], category[views] = len(names), _CATEGORIES.index(UNREPORTED)
        names.append(pool.model.name)
    columns = (
        portfolio.views["policy_id"],
        pa.array(names, pa.string()).take(product),
        pa.array(_CATEGORIES).take(category),
    )
    return pa.table(list(columns), names=["policy_id", "product", "category"])


def reserves_by_policy(portfolio: Portfolio, exact: bool = False) -> pa.Table:
    """In the order of the views. If `exact`, by the reference solver."""
    count = portfolio.views.num_rows
    figures = {name: np.zeros(count) for name in AMOUNTS} | {"revision_probability": np.full(count, np.nan)}
    of_claims = {name: np.full(count, np.nan) for name in OF_CLAIMS}
    for part in portfolio.parts:
        if part.model.development:
            current = part.knowledge.current
            mean, square = development.moments(
                part.model, part.discount, part.lives.latest.birth, current.state, current.entry
            )
            found = dict.fromkeys(("reserve", "rbns", "naive"), mean)
            found |= {"claims": np.ones(len(mean)), "prediction_error": np.sqrt(np.maximum(square - mean**2, 0))}
        else:
            valued = reserves.value(part.knowledge, exact=exact)
            found = {name: getattr(valued, name) for name in figures}
        for name, values in found.items():
            (figures | of_claims)[name][part.views] = values
    for pool, views in portfolio.pools:
        of_claims["claims"][views], figures["ibnr"][views], variance = pool.totals()
        figures["reserve"][views], of_claims["prediction_error"][views] = figures["ibnr"][views], np.sqrt(variance)
    _require_finite(figures["reserve"] + figures["naive"], portfolio.views["policy_id"])
    figures |= {} if np.isnan(of_claims["claims"]).all() else of_claims
    # Adding zero turns -0.0 into 0.0.
    columns = {name: pa.array(column + 0.0, mask=np.isnan(column)) for name, column in figures.items()}
    return with_columns(labels(portfolio), columns)


def variances(portfolio: Portfolio) -> Floats:
    """The variance of each policy's present value, given what is known."""
    variance = np.zeros(portfolio.views.num_rows)
    for part in portfolio.parts:
        variance[part.views] = projection.variance(part.knowledge)
    for pool, views in portfolio.pools:
        variance[views] = pool.totals()[2]
    _require_finite(variance, portfolio.views["policy_id"])
    return variance


def unsafe(compared: Portfolio, other: Portfolio, product: str) -> pa.Array:
    """For each policy of a product, 1 if the safe-side test against another basis fails, and else 0."""
    failed, tested = np.zeros((2, compared.views.num_rows), dtype=np.int64)
    for part, theirs in zip(compared.parts, other.parts, strict=True):
        for life, outlook in projection.outlooks(part.knowledge) if part.model.name == product else ():
            tested[part.views[life]] = 1
            failed[part.views[life[safe_side.breaches(outlook, theirs.discount).life]]] = 1
    return pa.array(failed, mask=tested == 0)


def with_columns(table: pa.Table, columns: Mapping[str, Floats | pa.Array]) -> pa.Table:
    return pa.table({**dict(zip(table.column_names, table.columns, strict=True)), **columns})


def payments(known: KnownBook, products: Products, day: date) -> pa.Table:
    return pa.concat_tables(_payments(part, products, day) for part in known.partitions())


def _payments(known: KnownBook, products: Products, day: date) -> pa.Table:
    portfolio = Portfolio.over_time(known, products, day)
    views = portfolio.views
    policy, since, until = views["policy"].to_numpy(), as_years(views, "held_from"), as_years(views, "held_till")
    entries = ledger(
        BelievedHistories(p.model, p.discount, p.lives, p.recorded, policy[p.views], since[p.views], until[p.views])
        for p in portfolio.parts
        if not p.model.development
    )
    ids = views["policy_id"].take(np.searchsorted(policy, entries.policy))
    _require_finite(entries.amount, ids)
    days = {"from": as_dates(entries.start), "till": as_dates(entries.stop)}
    due = pa.table({"policy_id": ids, "kind": pa.array(KINDS).take(entries.kind), **days, "amount": entries.amount})
    made = known.payments().filter(pc.field("paid_on") <= day)
    columns = [made["policy_id"], pa.repeat("lump", made.num_rows), made["paid_on"], made["paid_on"], made["amount"]]
    return pa.concat_tables([due, pa.table(columns, schema=due.schema)]).sort_by("policy_id") if made.num_rows else due


def paid(portfolio: Portfolio) -> Floats:
    """The payments along each believed history, with interest."""
    total = np.zeros(portfolio.views.num_rows)
    for part in portfolio.parts:
        now, count = part.knowledge.batch.now, len(part.views)
        if part.model.development:
            total[part.views] = totals(part.paid.life, part.paid.amount * part.discount(part.paid.time), count)
        else:
            total[part.views] = flows(
                part.model, part.lives, part.knowledge.path, now - np.inf, now, part.discount
            ).total(count)
    return total


def _require_finite(amounts: Floats, ids: pa.ChunkedArray) -> None:
    if not np.isfinite(amounts).all():
        faulty = pc.unique(ids.filter(~np.isfinite(amounts)))
        raise BackpayError(f"The model gives no finite value for {named(faulty)}. Check the dates and amounts.")

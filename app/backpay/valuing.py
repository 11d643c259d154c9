"""A portfolio's reserves and payments, as tables."""

from collections.abc import Callable, Mapping, Sequence
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.snapshots import UNREPORTED, Rollback
from backpay_etl.sources.grid import column_name
from backpay_schema.chain import AMOUNTS, OF_CLAIMS
from backpay_schema.reading import Reading
from backpay_valuation import clock, development, projection, reserves, safe_side, workers
from backpay_valuation.arrays import Floats, totals
from backpay_valuation.contract import flows
from backpay_valuation.errors import suggestion
from backpay_valuation.ledger import KINDS, Beliefs, ledger
from backpay_valuation.situation import CATEGORIES, CBNR, SETTLED

from .errors import BackpayError
from .portfolio import Portfolio, as_dates, as_years, named
from .products import Products
from .times import close_of

_TERMS = ("product", "birth_date", "sex", "cover_start", "cover_end", "benefit", "premium")
_OCCURRENCE = ("occurrence_year", "occurrence_quarter", "occurrence_month")
DERIVED = ("category", *_OCCURRENCE)
_EXTRAS = ("claims", "base", "original", "change", "variance", "unsafe")
SUMMED = ("policies", *AMOUNTS, "gap", "prediction_error", *_EXTRAS)


def reserves_known(known: Rollback, products: Products, day: date) -> pa.Table:
    return by_partition(known, lambda part: _reserves_known(part, products, day))


def by_partition(known: Rollback, by_policy: Callable[[Rollback], pa.Table]) -> pa.Table:
    """The policies are in order already, but the months of unreported claims come after those of the first part."""
    tables = list(map(by_policy, known.partitions()))
    table = pa.concat_tables(sorted(tables, key=lambda each: -each.num_columns), promote_options="default")
    return table.sort_by("policy_id") if OF_CLAIMS[0] in table.column_names else table


def warm_up(reading: Reading) -> None:
    """For a large book, before its rows are read."""
    if reading.size() > reserves.MANY_LIVES:
        workers.prepare()


def _reserves_known(known: Rollback, products: Products, day: date) -> pa.Table:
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
    for pool, views in later.pools:
        worth[views] = 1 / pool.discount(np.array(clock.close_of(day)))
    since, earlier = worth * _paid(later), pc.index_in(then.views["policy_id"], later.views["policy_id"])
    since[earlier.to_numpy()] -= _paid(then)
    silent = pc.equal(table["category"], CATEGORIES[CBNR]).to_numpy()
    shares = {"reserve": 1, "cbni": silent, "ibnr": 0, "rbns": ~silent, "naive": 1}
    columns = {name: worth * table[name].to_numpy() + since * share for name, share in shares.items()}
    errors = {name: pc.multiply(table[name], worth) for name in OF_CLAIMS[1:] if name in table.column_names}
    return with_columns(table, columns | errors)


def reserves_by_policy(portfolio: Portfolio) -> pa.Table:
    """In the order of the views."""
    count, categories = portfolio.views.num_rows, [*CATEGORIES, "RBNS", UNREPORTED]
    figures = {name: np.zeros(count) for name in AMOUNTS} | {"revision_probability": np.full(count, np.nan)}
    of_claims = {name: np.full(count, np.nan) for name in OF_CLAIMS}
    product, category = np.zeros((2, count), dtype=np.int64)
    names: list[str] = []
    for part in portfolio.parts:
        product[part.views], category[part.views] = len(names), part.situation.category
        names.append(part.model.name)
        if part.model.development:
            current, is_open = part.situation.current, category[part.views] != SETTLED
            mean, square = development.moments(
                part.model, part.discount, part.lives.latest.birth, current.state, current.entry
            )
            category[part.views[is_open]] = categories.index("RBNS")
            found = dict.fromkeys(("reserve", "rbns", "naive"), mean)
            found |= {"claims": np.ones(len(mean)), "prediction_error": np.sqrt(np.maximum(square - mean**2, 0))}
        else:
            valued = reserves.value(part.situation)
            found = {name: getattr(valued, name) for name in figures}
        for name, values in found.items():
            (figures | of_claims)[name][part.views] = values
    for pool, views in portfolio.pools:
        product[views], category[views] = len(names), categories.index(UNREPORTED)
        names.append(pool.model.name)
        of_claims["claims"][views], figures["ibnr"][views], variance = pool.totals()
        figures["reserve"][views], of_claims["prediction_error"][views] = figures["ibnr"][views], np.sqrt(variance)
    _require_finite(figures["reserve"] + figures["naive"], portfolio.views["policy_id"])
    figures |= {} if np.isnan(of_claims["claims"]).all() else of_claims
    labels = {
        "policy_id": portfolio.views["policy_id"],
        "product": pa.array(names, pa.string()).take(product),
        "category": pa.array(categories).take(category),
    }
    # Adding zero turns -0.0 into 0.0.
    return pa.table(labels | {name: pa.array(column + 0.0, mask=np.isnan(column)) for name, column in figures.items()})


def variances(portfolio: Portfolio) -> Floats:
    """The variance of each policy's present value, given what is known."""
    variance = np.zeros(portfolio.views.num_rows)
    for part in portfolio.parts:
        for life, found in workers.each(projection.variance, part.situation.outlooks()):
            variance[part.views[life]] = found
    for pool, views in portfolio.pools:
        variance[views] = pool.totals()[2]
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


def grouping(by: str | None, known: Rollback, derived: Sequence[str] = DERIVED) -> str:
    """The policy column that `by` names, or "policy", or one of those `derived` from a valuation."""
    name = "category" if by is None else column_name(by)
    if name in ("policy", "policy_id"):
        return "policy"
    if name in SUMMED:
        raise BackpayError(f"--by {by}: the result has a column of that name. Rename the policies' column.")
    if name not in (*derived, *_TERMS) and name not in known.column_names():
        choices = ["policy", *derived, *_TERMS, *known.column_names()]
        raise BackpayError(f"--by {by}: the policies have no such column. {suggestion(name, choices)}")
    return name


def grouped(by_policy: pa.Table, by: str | None, known: Rollback) -> pa.Table:
    """A policy column named `category` counts only if it is asked for."""
    if (name := grouping(by, known)) == "policy":
        return by_policy
    ids = by_policy["policy_id"]
    if name in _OCCURRENCE and name not in known.column_names():
        return totals_by(name, _occurrence(by_policy, known.column("birth_date", ids), name), by_policy)
    is_own = name not in ("category", "product") or (by is not None and name in known.column_names())
    return totals_by(name, known.column(name, ids) if is_own else by_policy[name], by_policy)


def _occurrence(by_policy: pa.Table, days: pa.ChunkedArray, name: str) -> pa.ChunkedArray:
    """As 2024, 2024-Q4 or 2024-12. A policy has none."""
    if OF_CLAIMS[0] not in by_policy.column_names:
        raise BackpayError(f"--by {name}: the book has no claims with random payments. Choose another column.")
    month = pc.coalesce(pc.strftime(days, "%Y-%m"), pc.utf8_slice_codeunits(by_policy["policy_id"], -7))
    month = pc.if_else(by_policy[OF_CLAIMS[0]].is_valid(), month, None)
    year = pc.utf8_slice_codeunits(month, 0, 4)
    quarter = pc.divide(pc.add(pc.utf8_slice_codeunits(month, 5).cast(pa.int64()), 2), 3).cast(pa.string())
    return dict(zip(_OCCURRENCE, (year, pc.binary_join_element_wise(year, quarter, "-Q"), month), strict=True))[name]


def totals_by(name: str, keys: pa.ChunkedArray, by_policy: pa.Table) -> pa.Table:
    """Sums in the order of the policies, so that they come out the same to the last bit."""
    distinct = pc.unique(keys).sort()
    group = pc.index_in(keys, distinct).to_numpy()

    def sums(*names: str) -> dict[str, pa.Array]:
        columns = {name: by_policy[name].fill_null(0) for name in names if name in by_policy.column_names}
        return {name: pa.array(np.bincount(group, c.to_numpy())).cast(c.type) for name, c in columns.items()}

    amounts = sums(*AMOUNTS)
    gap = pc.subtract(amounts["reserve"], amounts["naive"])
    counts = np.bincount(group[pc.not_equal(by_policy["category"], UNREPORTED).to_numpy()], minlength=len(distinct))
    table = {name: distinct, "policies": counts, **amounts, "gap": gap, **sums(*_EXTRAS)}
    if "prediction_error" in by_policy.column_names:
        # Claims are independent. A group with none has no error to show.
        errors = np.sqrt(np.bincount(group, by_policy["prediction_error"].fill_null(0).to_numpy() ** 2))
        table["prediction_error"] = pa.array(errors, mask=table["claims"].to_numpy() == 0)
    return pa.table(table)


def payments(known: Rollback, products: Products, day: date) -> pa.Table:
    return pa.concat_tables(_payments(part, products, day) for part in known.partitions())


def _payments(known: Rollback, products: Products, day: date) -> pa.Table:
    portfolio = Portfolio.over_time(known, products, day)
    views = portfolio.views
    policy, since, until = views["policy"].to_numpy(), as_years(views, "held_from"), as_years(views, "held_till")
    entries = ledger(
        Beliefs(p.model, p.discount, p.lives, p.recorded, policy[p.views], since[p.views], until[p.views])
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


def _paid(portfolio: Portfolio) -> Floats:
    """The payments along each believed history, with interest."""
    paid = np.zeros(portfolio.views.num_rows)
    for part in portfolio.parts:
        now, count = part.situation.book.now, len(part.views)
        if part.model.development:
            paid[part.views] = totals(part.paid.life, part.paid.amount * part.discount(part.paid.time), count)
        else:
            paid[part.views] = flows(
                part.model, part.lives, part.situation.path, now - np.inf, now, part.discount
            ).total(count)
    return paid


def _require_finite(amounts: Floats, ids: pa.ChunkedArray) -> None:
    if not np.isfinite(amounts).all():
        faulty = pc.unique(ids.filter(~np.isfinite(amounts)))
        raise BackpayError(f"The model gives no finite value for {named(faulty)}. Check the dates and amounts.")

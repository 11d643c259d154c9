"""The movement of a book's reserves between two days or runs, as tables.

Its arithmetic is in `backpay_valuation.analysis.movement` and `claim_movement`.
"""

from collections.abc import Sequence
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.snapshots.known_book import KnownBook
from backpay_etl.snapshots.ledger import ledger_scopes
from backpay_valuation.analysis.movement import EXPERIENCE, LINES, transfers
from backpay_valuation.model.method import ACCURACY, LATEST
from backpay_valuation.numerics.arrays import Bools, Floats, totals

from ..closing.balances import Balance
from ..common.errors import BackpayError, warn
from ..common.tables import amounts_of, name_policies, with_columns
from ..common.times import close_of
from ..products.catalogue import Products
from ..products.methods import rules
from ..products.portfolio import Portfolio
from ..valuing import grouping, valuation
from .booked_ends import with_adjustments, with_stored_reserves
from .cash_movements import with_cash
from .claim_movements import of_claims
from .policy_movements import MovementRows, of_policies

EXPECTED = tuple(f"expected_{name}" for name in EXPERIENCE[:-1])
COLUMNS = (*LINES, "closing", *EXPECTED)
_FOR_BACKTESTS = ("paid", "martingale", "naive", "accrual", "events")
TITLES = {
    "opening": "Opening reserve",
    "transfers": "Transfers",
    "new_business": "New business",
    "interest": "Interest",
    "payments": "Running payments",
    "backpay": "Backpay",
    "benefits_paid": "Benefits paid",
    "premiums_received": "Premiums received",
    "payable": "Change in payable",
    "recoverable": "Change in recoverable",
    "earlier_cash": "Cash of earlier periods",
    "rounding": "Rounding in the ledger",
    "unmatched": "Cash without a policy",
    "expenses": "Expenses",
    "terms": "Changed policy terms",
    "claims": "Newly reported claims",
    "decisions": "Awards and rejections",
    "recoveries": "Recoveries",
    "deaths": "Deaths",
    "revisions": "Revised history",
    "basis": "Change of basis",
    "method": "Change of method",
    "curve": "Change of curve",
    "hindsight": "Change in hindsight",
    "superseding_runs": "Corrections by superseding runs",
    "released_adjustments": "Opening adjustments released",
    "manual_adjustments": "Manual adjustments",
    "closing": "Closing reserve",
}


def as_booked(table: pa.Table, known: KnownBook, products: Products, opening: Balance, closing: Balance) -> pa.Table:
    """The movement `by_policy` between the days of two balances, fitted to those balances.

    Each end is what its run booked. Hindsight, superseding and adjustments each have a line for what they change.
    """
    table = with_cash(table.drop(["is_pool", *_FOR_BACKTESTS]), known, products, opening.day, closing.day)
    if not any(opening.day < day <= closing.day for day in products.methods):
        table = table.drop("method")
    ends = {"opening": opening, "closing": closing}
    for name, end in ends.items():
        is_revalued = end.run is not None and not end.has_hindsight and end.first is None
        if end.run and is_revalued and not _is_as_booked(end, known, table["policy_id"], table[name].to_numpy()):
            why = "It is a draft that later loads have outdated." if end.status == "draft" else ""
            why = why or f"`backpay audit {end.run.id}` says why."
            warn(f"The {name} reserve is not quite that of run {end.run.id}. {why}")
    return with_adjustments(with_stored_reserves(table, ends), ends)


def by_policy(known: KnownBook, products: Products, since: date, until: date, by_cause: bool = True) -> pa.Table:
    """Each policy's movement between the closes of two days: the `COLUMNS`, and what a back-test needs.

    That is `paid` with its interest, the reserve's `martingale` term and the `naive` one's, the period's `accrual`, and
    1 for any `events`. Without `by_cause` those are the same, but `closing` may keep the opening curve.
    """
    check_order(since, until)
    tables: list[pa.Table] = []
    scopes = ledger_scopes(known)
    for snapshot in known.partitions():
        # The two kinds of product need different snapshots, so each gathers its own.
        tables += map(_as_table, of_policies(snapshot, products, since, until, by_cause, scopes))
        tables += map(_as_table, of_claims(snapshot, products, since, until))
    table = pa.concat_tables(tables).sort_by("policy_id")
    lines = np.array([table[name].to_numpy() for name in LINES])
    missing = np.abs(lines.sum(axis=0) - table["closing"].to_numpy())
    if (is_off := ~_agree(missing, np.zeros_like(missing), np.abs(lines).sum(axis=0))).any():
        warn(
            f"For {name_policies(table['policy_id'].filter(is_off))}, the movement misses the closing reserve, by "
            f"{missing[is_off].sum():,.2f} in all. The model gives a stay almost no chance: check its hazards."
        )
    return table


def columns(by: grouping.By, known: KnownBook) -> list[str]:
    """The columns that `by` names for a movement. Policies may have one called `method`, as a line is."""
    taken = {*grouping.SUMMED, *TITLES, *EXPECTED} - {"method"}
    return grouping.columns(by, known, taken, derived=["category"])


def grouped(
    table: pa.Table, names: Sequence[str], known: KnownBook, products: Products, ends: Sequence[Balance]
) -> pa.Table:
    """The movement with a row for each group or, with no names, its `statement`.

    A policy that changes its group takes its opening reserve with it, as a transfer.
    """
    if not names:
        return statement(table)
    if "method" in names and "method" in table.column_names:
        table = table.rename_columns({"method": "change_of_method"})
    ids, then = table["policy_id"], known.earlier(close_of(ends[0].day, "--since", known.time_zone))
    was_known, former, keys = then.column("product", ids).is_valid(), {}, {}
    for name in names:
        if name == "category" and name not in known.column_names():
            first, last = (_categories(end, known, products, ids) for end in ends)
            former[name], keys[name] = pc.coalesce(first, last), pc.coalesce(last, first)
        elif name != grouping.POLICY:
            keys[name] = table[name] if name == "product" else known.column(name, ids)
            former[name] = pc.if_else(was_known, then.column(name, ids), keys[name])
    if grouping.POLICY in names:
        return grouping.beside_ids(table, keys)
    both = {name: pa.chunked_array([*former[name].chunks, *key.chunks], key.type) for name, key in keys.items()}
    distinct, group = grouping.numbered(both)
    old, new = np.split(group, 2)
    opening, count = table["opening"].to_numpy(), len(distinct)
    sums = {"opening": totals(old, opening, count), "transfers": transfers(opening, old, new, count)}
    sums |= {each: totals(new, table[each].to_numpy(), count) for each in table.column_names[3:]}
    return with_columns(distinct, sums)


def statement(table: pa.Table) -> pa.Table:
    """The whole movement with a row for each line: `line, actual, expected, amount`.

    Only the lines of experience have an actual and an expected amount, and their amount is the difference.
    """
    sums = {name: float(table[name].to_numpy().sum()) + 0.0 for name in table.column_names[2:]}
    expected = {name: sums.get(f"expected_{name}", 0.0) for name in EXPERIENCE}
    lines = [name for name in TITLES if name in sums]
    return pa.table(
        {
            "line": [TITLES[name] for name in lines],
            "actual": [sums[name] + expected[name] if name in expected else None for name in lines],
            "expected": [expected.get(name) for name in lines],
            "amount": [sums[name] for name in lines],
        }
    )


def _as_table(rows: MovementRows) -> pa.Table:
    """Some rows of the movement by policy. A line that their kind of product lacks is zero."""
    zeros: Floats = np.zeros(len(rows.ids))
    # Adding zero turns -0.0 into 0.0.
    columns = {name: rows.figures.get(name, zeros) + 0.0 for name in (*COLUMNS, *_FOR_BACKTESTS)}
    return pa.table({"policy_id": rows.ids, "product": rows.product, "is_pool": rows.is_pool} | columns)


def check_order(since: date, until: date) -> None:
    """Refuses a period that does not end after it begins."""
    if since == until:
        raise BackpayError(
            f"--since and --until are both at {since}. Give two days; `backpay changes` compares what was known of one."
        )
    if since > until:
        raise BackpayError(f"--since ({since}) is not before --until ({until}). Give the earlier day first.")


def _agree(one: Floats, other: Floats, scale: Floats | None = None) -> Bools:
    """Whether amounts agree to within half a cent plus a millionth of their `scale`, which by default is the first."""
    return np.asarray(np.abs(one - other) <= 0.005 + 1e-6 * (np.abs(one) if scale is None else scale))


def _is_as_booked(end: Balance, known: KnownBook, ids: pa.ChunkedArray, reserves: Floats) -> bool:
    """Whether the reserves at one end of the movement are those that its run stored."""
    assert end.run is not None
    booked = amounts_of(ids, end.results, "reserve")
    agrees = _agree(booked, reserves)
    if end.run.method != LATEST.number:
        # That run's engine and today's each have an error of their own.
        of_value, of_benefit = np.add(ACCURACY[rules(end.run.method).number], ACCURACY[LATEST.number])
        benefit = known.earlier(end.run.known_at).column("benefit", ids).fill_null(0).to_numpy()
        agrees |= np.abs(booked - reserves) <= of_value * np.abs(booked) + of_benefit * np.abs(benefit)
    return bool(agrees.all())


def _categories(end: Balance, known: KnownBook, products: Products, ids: pa.ChunkedArray) -> pa.ChunkedArray:
    """Each policy's category at one end of the period, if it was in the book then."""
    labels = end.results
    if labels is None:
        then = known.earlier(close_of(end.day, "", known.time_zone))
        labels = pa.concat_tables(
            valuation.labels(Portfolio.at_close(snapshot, products, end.day)) for snapshot in then.partitions()
        )
    return labels["category"].take(pc.index_in(ids, labels["policy_id"]))

"""The table of `reconcile`: who was underpaid or overpaid, and the likely cause."""

import math
from datetime import date
from numbers import Real

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.snapshots.known_book import KnownBook, known_book
from backpay_schema.chain import OF_LEDGER
from backpay_valuation.analysis.causes import likely_causes
from backpay_valuation.analysis.reconciliation import AS_ONE, HALF_A_CENT, due_by_account, of_policies
from backpay_valuation.numerics.arrays import totals

from ..common.backend import Backend
from ..common.errors import BackpayError, warn
from ..common.tables import with_columns, with_metadata
from ..common.times import close_of
from ..products.catalogue import Products
from ..products.portfolio import Portfolio
from . import grouping, valuation
from .currencies import BY_CURRENCY, kept_apart
from .enquiry import Enquiry, warn_if_in_the_future
from .ledger import PolicyLedger, policy_ledgers

BENEFITS = "benefits"  # What users call the benefits that are reconciled as one.
UNKNOWN_POLICY = "unknown policy"
SUMMED = ("policies", "due", "paid", "difference", *OF_LEDGER)

_COLUMNS = pa.schema(
    dict.fromkeys(("policy_id", "payment"), pa.string())
    | dict.fromkeys(("due", "paid", "difference"), pa.float64())
    | {"cause": pa.string()}
)


def reconcile(
    backend: Backend, day: date, policy: str | None, tolerance: float, by: grouping.By, causes: bool
) -> pa.Table:
    """The table of `Book.reconcile`."""
    if isinstance(tolerance, bool) or not isinstance(tolerance, Real) or not 0 <= float(tolerance) < math.inf:
        raise BackpayError(f"--tolerance {tolerance!r} is not an amount. Give one from 0 up, such as 1.")
    with backend.reading() as reading:
        warn_if_in_the_future(day, reading.head.time_zone)
        with known_book(reading, close_of(day, "--as-of", reading.head.time_zone), policy, or_payee=True) as known:
            enquiry = Enquiry(reading, known)
            names = grouping.columns(by, known, SUMMED, derived=("category", "payment", "cause"))
            names += ["cause"] if names and causes and "cause" not in names else []
            currencies = kept_apart(known, enquiry.products, day, BY_CURRENCY, names or [grouping.POLICY])
            table = differences(known, enquiry.products, day, tolerance, causes or "cause" in names)
            if table is None:
                warn(
                    f"The book knew no policy ledger on {day}, so all counts as paid when due. `load payments` takes "
                    "one. Its rows are known from their `entered`, or else from the time of the load."
                )
                table = _COLUMNS.empty_table()
            table = table if causes or "cause" in names else table.drop("cause")
            table = _grouped(table, names, known, enquiry.products, day) if names else table
            return enquiry.answer(with_metadata(table, currencies))


def differences(
    known: KnownBook, products: Products, day: date, tolerance: float = HALF_A_CENT, causes: bool = True
) -> pa.Table | None:
    """Each difference at the close of a day, in order of policy. It is None if the book knew no ledger."""
    tables = [
        table
        for ledger in policy_ledgers(known, products, day)
        for table in (_of_policies(ledger, tolerance, causes), _of_strays(ledger.strays, tolerance))
    ]
    return pa.concat_tables(tables).sort_by([("policy_id", "ascending"), ("payment", "ascending")]) if tables else None


def _of_policies(ledger: PolicyLedger, tolerance: float, with_causes: bool) -> pa.Table:
    """The differences of one partition's policies."""
    accounts, balances = ledger.accounts, ledger.balances
    chosen = np.flatnonzero(balances.differs(tolerance))
    policy, name = np.divmod(chosen, len(accounts.names))
    due, paid, beliefs = balances.due[chosen], balances.paid[chosen], of_policies(ledger.beliefs, policy)
    difference, causes = due - paid, pa.nulls(len(chosen), pa.string())
    if len(chosen) and np.isfinite(accounts.opening).any():
        # What fell due before the opening is on both sides, so it is worked out for these few alone.
        in_all = due_by_account(accounts, beliefs, -np.inf)[chosen]
        due, paid = in_all, paid + np.where(np.isfinite(accounts.opens(policy)), in_all - due, 0)
    if len(chosen) and with_causes:
        found = likely_causes(accounts, beliefs, ledger.cash, chosen, difference, ledger.are_premiums(chosen))
        causes = pa.array(found, pa.string())
    labels = ledger.ids.take(policy), _shown(pa.array(accounts.names)).take(name)
    return pa.table([*labels, due + 0.0, paid + 0.0, difference, causes], schema=_COLUMNS)


def _of_strays(strays: pa.Table, tolerance: float) -> pa.Table:
    """The cash that went to policies which the book did not hold."""
    sums = strays.group_by(["policy_id", "payment"], use_threads=False).aggregate([("amount", "sum")])
    sums = sums.filter(pc.greater(pc.abs(sums["amount_sum"]), max(tolerance, 1e-7)))
    paid, count = sums["amount_sum"].to_numpy(), sums.num_rows
    columns = sums["policy_id"], _shown(sums["payment"]), np.zeros(count), paid, -paid, pa.repeat(UNKNOWN_POLICY, count)
    return pa.table(list(columns), schema=_COLUMNS)


def _shown(names: pa.Array) -> pa.Array:
    """The names of some accounts as users see them."""
    return pc.if_else(pc.equal(names, AS_ONE), BENEFITS, names)


def _grouped(table: pa.Table, names: list[str], known: KnownBook, products: Products, day: date) -> pa.Table:
    """The totals of the differences for each combination of some columns or, by policy, each with those columns."""
    ids = table[grouping.POLICY]

    def key(name: str) -> pa.ChunkedArray:
        if name in table.column_names:
            return table[name]
        if name != "category" or name in known.column_names():
            return known.column(name, ids)
        labels = pa.concat_tables(
            valuation.labels(Portfolio.at_close(each, products, day)) for each in known.partitions()
        )
        return labels["category"].take(pc.index_in(ids, labels[grouping.POLICY]))

    keys = {name: key(name) for name in names}
    if grouping.POLICY in names:
        return grouping.beside_ids(table, keys)
    distinct, group = grouping.numbered(keys)
    pairs = pa.table({"group": group, "id": ids}).group_by(["group", "id"]).aggregate([])
    amounts = {name: table[name].to_numpy() for name in ("due", "paid", "difference")}
    amounts |= {"payable": np.maximum(amounts["difference"], 0), "recoverable": np.maximum(-amounts["difference"], 0)}
    sums = {name: totals(group, values, len(distinct)) for name, values in amounts.items()}
    policies = pa.array(np.bincount(pairs["group"].to_numpy(), minlength=len(distinct)))
    return with_columns(distinct, {"policies": policies} | sums)

"""Groups results by the columns that `--by` names."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.files.sources.text_table import column_name
from backpay_etl.snapshots.known_book import UNREPORTED, KnownBook
from backpay_etl.snapshots.ledger import ledger_scopes
from backpay_schema.chain import AMOUNTS, OF_CLAIMS, OF_LEDGER
from backpay_valuation.analysis.cash_movement import CASH_LINES
from backpay_valuation.analysis.prediction_error import ERRORS
from backpay_valuation.errors import suggestion
from backpay_valuation.numerics.arrays import Ints

from ..common.errors import BackpayError
from .prediction import with_errors

By = str | Sequence[str] | None
Keys = Mapping[str, pa.ChunkedArray]

POLICY = "policy_id"
_TERMS = ("product", "birth_date", "sex", "cover_start", "cover_end", "benefit", "premium")
_OCCURRENCE = ("occurrence_year", "occurrence_quarter", "occurrence_month")
_DERIVED = ("category", *_OCCURRENCE)
_EXTRAS = ("claims", "base", "original", "change", "variance", "unsafe")
SUMMED = ("policies", *AMOUNTS, "gap", *ERRORS, *_EXTRAS, *OF_LEDGER)


def columns(by: By, known: KnownBook, taken: Collection[str] = SUMMED, derived: Sequence[str] = _DERIVED) -> list[str]:
    """The columns that `by` names, each once. Commas part the names, unless a column has that very name."""
    names = []
    for text in [by] if isinstance(by, str) else by or ():
        if not isinstance(text, str):
            raise BackpayError(f"--by {text!r} is not the name of a column. Give text, such as 'product'.")
        is_list = "," in text and column_name(text) not in known.column_names()
        names += [column(each, known, taken, derived) for each in (text.split(",") if is_list else [text])]
    return list(dict.fromkeys(names))


def column(text: str, known: KnownBook, taken: Collection[str] = SUMMED, derived: Sequence[str] = _DERIVED) -> str:
    """The name of a column of the policies, or of one that is `derived` from a valuation.

    It refuses a column that does not exist, and one whose name the result has `taken` for itself.
    """
    name = column_name(text)
    if name in ("policy", POLICY):
        return POLICY
    if name not in (*derived, *_TERMS) and name not in known.column_names():
        choices = ["policy", *derived, *_TERMS, *known.column_names()]
        raise BackpayError(f"--by {text}: the policies have no such column. {suggestion(name, choices)}")
    # A book without a ledger has none of its figures, so its policies may go on using their names.
    if name in taken and (name not in (*OF_LEDGER, *CASH_LINES) or ledger_scopes(known)):
        raise BackpayError(f"--by {text}: the result has a column of that name. Rename the policies' column.")
    return name


def keys(names: Sequence[str], by_policy: pa.Table, known: KnownBook) -> Keys:
    """Each row's value in some columns. A column of the policies is preferred to a derived one of the same name."""

    def key(name: str) -> pa.ChunkedArray:
        if name not in (POLICY, "product", *_DERIVED) or (name in _DERIVED and name in known.column_names()):
            return known.column(name, by_policy[POLICY])
        if name in _OCCURRENCE:
            return _occurrence(by_policy, known.column("birth_date", by_policy[POLICY]), name)
        return by_policy[name]

    return {name: key(name) for name in names}


def numbered(row_keys: Keys) -> tuple[pa.Table, Ints]:
    """The distinct combinations of some keys, in order with missing values last, and each row's place among them."""
    group = np.zeros(0, dtype=np.int64)
    for place, key in enumerate(row_keys.values()):
        distinct = pc.unique(key).sort()
        code = pc.index_in(key, distinct).to_numpy().astype(np.int64)
        group = np.unique(group * len(distinct) + code, return_inverse=True)[1] if place else code
    member = np.zeros(group.max(initial=-1) + 1, dtype=np.int64)
    member[group] = np.arange(len(group))
    return pa.table(row_keys).take(member), group


def beside_ids(by_policy: pa.Table, row_keys: Keys) -> pa.Table:
    """A table by policy, with further keys put after its ids."""
    own = dict(zip(by_policy.column_names, by_policy.columns, strict=True))
    order = [POLICY, *(name for name in row_keys if name not in own), *by_policy.column_names[1:]]
    return pa.table({**own, **row_keys}).select(order)


def grouped(by_policy: pa.Table, names: Sequence[str], known: KnownBook) -> pa.Table:
    """Reserves grouped by some columns or, with none, by category."""
    if not names:
        return by_category(by_policy)
    row_keys = keys(names, by_policy, known)
    return each_policy(beside_ids(by_policy, row_keys)) if POLICY in names else _totals(row_keys, by_policy)


def each_policy(by_policy: pa.Table) -> pa.Table:
    """Reserves by policy as users see them, with their prediction errors."""
    return _ledger_last(with_errors(by_policy, by_policy, np.arange(by_policy.num_rows)))


def by_category(by_policy: pa.Table) -> pa.Table:
    """The total reserves of each category."""
    return _totals({"category": by_policy["category"]}, by_policy)


def _occurrence(by_policy: pa.Table, days: pa.ChunkedArray, name: str) -> pa.ChunkedArray:
    """The year, quarter or month in which each claim occurred, as 2024, 2024-Q4 or 2024-12. A policy has none."""
    if OF_CLAIMS[0] not in by_policy.column_names:
        raise BackpayError(f"--by {name}: the book has no claims with random payments. Choose another column.")
    month = pc.coalesce(pc.strftime(days, "%Y-%m"), pc.utf8_slice_codeunits(by_policy[POLICY], -7))
    month = pc.if_else(by_policy[OF_CLAIMS[0]].is_valid(), month, None)
    year = pc.utf8_slice_codeunits(month, 0, 4)
    quarter = pc.divide(pc.add(pc.utf8_slice_codeunits(month, 5).cast(pa.int64()), 2), 3).cast(pa.string())
    return dict(zip(_OCCURRENCE, (year, pc.binary_join_element_wise(year, quarter, "-Q"), month), strict=True))[name]


def _totals(row_keys: Keys, by_policy: pa.Table) -> pa.Table:
    """The totals for each combination of keys, summed in order of policy so that their last bits never vary."""
    distinct, group = numbered(row_keys)

    def sums(*names: str) -> dict[str, pa.Array]:
        summed = {name: by_policy[name].fill_null(0) for name in names if name in by_policy.column_names}
        return {name: pa.array(np.bincount(group, c.to_numpy())).cast(c.type) for name, c in summed.items()}

    amounts = sums(*AMOUNTS)
    gap = pc.subtract(amounts["reserve"], amounts["naive"])
    counts = np.bincount(group[pc.not_equal(by_policy["category"], UNREPORTED).to_numpy()], minlength=len(distinct))
    table = {**{name: distinct[name] for name in row_keys}, "policies": counts, **amounts, "gap": gap, **sums(*_EXTRAS)}
    return _ledger_last(with_errors(pa.table(table | sums(*OF_LEDGER)), by_policy, group))


def _ledger_last(table: pa.Table) -> pa.Table:
    """A table of reserves with what is payable and recoverable at its end."""
    figures = [name for name in OF_LEDGER if name in table.column_names and pa.types.is_floating(table[name].type)]
    return table.select(sorted(table.column_names, key=lambda name: name in figures))

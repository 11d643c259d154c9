"""Checks a sample of a run's stored results against the reference solver."""

import numpy as np
import pyarrow as pa

from backpay_schema.chain import AMOUNTS
from backpay_valuation.model.method import ACCURACY, LATEST
from backpay_valuation.numerics.arrays import Ints

from ...valuing import grouping
from .. import runs
from .evidence import Evidence
from .revaluing import by_reference, numbers

_LAST_DECIMAL = 1e-10  # of what is stored
_GOLDEN_RATIO = (1 + 5**0.5) / 2


def compared(evidence: Evidence, count: int) -> tuple[bool, str]:
    """Whether `count` policies agree within the fast engine's accuracy, and a sentence on the largest difference."""
    results = runs.with_floats(evidence.results)
    rows = sample(results, count)
    stored = results.take(rows)
    reference = pa.concat_tables(table for _, table in by_reference(evidence, results, rows))
    # A policy with no benefit may have a reserve near zero, which says nothing of the size of its payments.
    _, product = grouping.numbered({"product": results["product"]})
    typical = np.bincount(product, np.abs(numbers(results["reserve"]))) / np.bincount(product)
    benefit, premium = (np.abs(numbers(reference[name])) for name in ("benefit", "premium"))
    scale = np.where(benefit > 0, benefit, np.maximum(premium, typical[product[rows]]))

    of_value, of_benefit = ACCURACY[LATEST.number]
    exact, booked = (np.array([numbers(table[name]) for name in AMOUNTS]) for table in (reference, stored))
    difference, allowed = np.abs(booked - exact), of_value * np.abs(exact) + of_benefit * scale + _LAST_DECIMAL
    is_beyond = ~(difference <= allowed)
    largest = np.argmax(difference * is_beyond if is_beyond.any() else difference)
    column, row = np.unravel_index(largest, difference.shape)
    failed = int(is_beyond.any(axis=0).sum())
    verdict = f"{failed:,} of {len(rows):,} policies are not" if failed else f"{len(rows):,} policies are"
    return not failed, (
        f"{verdict} within {of_value:g} of the reference solver's value plus {of_benefit:g} of the benefit; the "
        f"largest difference{' among those' if failed else ''} is {difference[column, row]:,.6f}, in the "
        f"{AMOUNTS[column]} of policy {stored['policy_id'][int(row)].as_py()!r}, "
        f"where {allowed[column, row]:,.6f} is allowed"
    )


def sample(results: pa.Table, count: int) -> Ints:
    """The rows of `count` policies, the same each time.

    First comes the largest reserve of each category of each product. Half of the rest are the largest others, and
    half are spread evenly over the policies.
    """
    by_size = np.argsort(-np.abs(numbers(results["reserve"])), kind="stable")
    kinds, kind = grouping.numbered({name: results[name] for name in ("product", "category")})
    leaders = by_size[np.sort(np.unique(kind[by_size], return_index=True)[1])].tolist()
    labels = {row: set(kinds.slice(kind[row], 1).to_pylist()[0].items()) for row in leaders}
    chosen, covered = list[int](), set[tuple[str, str]]()
    while leaders:
        # A sample that is too small for every pair still covers as many products and categories as it can.
        chosen.append(max(leaders, key=lambda row: len(labels[row] - covered)) if chosen else leaders[0])
        covered |= labels[chosen[-1]]
        leaders.remove(chosen[-1])
    largest = by_size[~np.isin(by_size, chosen)][: max(count - len(chosen) + 1, 0) // 2]
    spread = np.argsort(np.arange(results.num_rows) * _GOLDEN_RATIO % 1)
    first = np.r_[chosen, largest].astype(np.int64)
    return np.asarray(np.r_[first, spread[~np.isin(spread, first)]][:count])

"""Restates a past run as it would have been without the errors that later loads corrected.

Buchardt, Furrer and Sandqvist (2023), section 2, say why insurers must be able to.
"""

import warnings
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.snapshots.known_book import known_book_of
from backpay_schema.chain import AMOUNTS
from backpay_schema.reading import BookReader
from backpay_schema.standing import standings
from backpay_valuation.model.method import LATEST

from ..common.errors import BackpayError, BackpayWarning
from ..common.tables import with_columns
from ..products.catalogue import ModelFiles, Products
from ..products.methods import methods_of
from ..valuing import grouping, prediction, valuation
from ..valuing.currencies import in_reporting_currency, kept_apart
from . import runs
from .corrections import Corrections
from .superseding import check_loads


def restate(reading: BookReader, run: runs.Run, loads: Sequence[int], by: grouping.By) -> pa.Table:
    """A run's reserves with some later loads replayed onto its snapshot, beside the `original` one and the `change`."""
    standing = standings(reading)[run.id]
    if standing.status == "draft":
        raise BackpayError(f"Run {run.id} is a draft, and is not restated. Close its day again for a new draft.")
    if not loads:
        raise BackpayError("Name the loads that correct the run, as in --load 7. `backpay loads` lists them.")
    loads, versions = sorted(set(loads)), runs.versions_of(run, reading)
    check_loads(reading, run, loads)
    with runs.known_to(reading, run) as known:
        snapshot = known.snapshot()
    methods, zone = methods_of(reading, run.id), reading.head.time_zone
    if snapshot.digest != run.snapshot or runs.described(versions, methods) != run.models:
        raise BackpayError(f"The book no longer holds what run {run.id} valued. Run `backpay audit {run.id}`.")
    products = as_closed = Products.of(versions, methods)
    for version in (version for version in reading.model_versions if version.load in loads):
        products = products.replacing(ModelFiles.stored(version).parse(method=products.method_on(run.as_of)))
    with Corrections(standing.corrections).and_also(reading, loads).book(reading, run.known_at) as known:
        names, stored = grouping.columns(by, known), runs.with_floats(reading.results(run.id))
        rates = runs.rates_of(run, reading)
        if rates is None:
            kept_apart(known, products, run.as_of, "Supersede the run, with --rates.")
        table = in_reporting_currency(valuation.value_book(known, products, run.as_of), known, rates)
        if dropped := stored.num_rows - pc.sum(pc.is_in(stored["policy_id"], table["policy_id"])).as_py():
            raise BackpayError(
                f"These loads leave {dropped:,} policies without terms. Name the loads that gave them too or, if they "
                "are to go, see the effect in a draft: `backpay close --supersede --draft`."
            )
        if run.method != LATEST.number:
            with (
                warnings.catch_warnings(action="ignore", category=BackpayWarning),
                known_book_of(snapshot, run.known_at, zone) as then,
            ):
                again = in_reporting_currency(valuation.value_book(then, as_closed, run.as_of), then, rates)
            table = _stored_if_unchanged(table, again, stored)
        original = _aligned(stored, table)["reserve"].fill_null(0)
        # What is stored has ten decimals, so a smaller change is none.
        change = pc.add(pc.round(pc.subtract(table["reserve"], original), 8), 0.0)
        table = with_columns(table, {"original": original, "change": change})
        return grouping.grouped(prediction.with_shifts(table, known, products, run.as_of), names, known)


def _stored_if_unchanged(table: pa.Table, again: pa.Table, stored: pa.Table) -> pa.Table:
    """The restated table, with the stored figures for each policy that the loads did not change.

    Today's engine values a run of an older method a little differently `again`, and that is no change by the loads.
    """
    again, stored = _aligned(again, table), _aligned(stored, table)
    is_same = np.all([np.isclose(table[n].to_numpy(), again[n].to_numpy(), 1e-12, 1e-8) for n in AMOUNTS], axis=0)
    return with_columns(table, {name: pc.if_else(is_same, stored[name], table[name]) for name in AMOUNTS})


def _aligned(rows: pa.Table, like: pa.Table) -> pa.Table:
    """Some rows in the order of the policies of another table. A policy that they lack has an empty row."""
    return rows.take(pc.index_in(like["policy_id"], rows["policy_id"]))

"""Values the snapshot in a run's evidence: all of it as a close does, or some policies by the reference solver."""

import logging
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.snapshots.known_book import UNREPORTED, Snapshot, known_book_of
from backpay_valuation.numerics.arrays import Floats, Ints

from ...common.errors import BackpayWarning, refusals
from ...common.tables import with_columns
from ...products.catalogue import Products
from ...valuing import valuation
from ...valuing.currencies import in_reporting_currency
from .evidence import Evidence

_FIRST_BATCH, _LARGEST_BATCH = 8, 2048
_TERMS = ("benefit", "premium")

log = logging.getLogger("backpay")


def valued_again(evidence: Evidence, exact: bool = False, has_pools: bool = True) -> pa.Table:
    """Each policy's result from the evidence alone, with its `benefit` and `premium`."""
    run = evidence.run
    with (
        refusals(),
        warnings.catch_warnings(),
        known_book_of(evidence.snapshot, run.known_at, evidence.time_zone, has_pools) as known,
    ):
        # Whoever closed the run has seen them.
        warnings.simplefilter("ignore", BackpayWarning)
        revalued = valuation.value_book(known, Products.of(evidence.versions, evidence.methods), run.as_of, exact)
        revalued = with_columns(revalued, {name: known.column(name, revalued["policy_id"]) for name in _TERMS})
        return in_reporting_currency(revalued, known, evidence.rates)


def by_reference(evidence: Evidence, results: pa.Table, rows: Ints) -> Iterator[tuple[Ints, pa.Table]]:
    """Some rows of the results in batches, each with its results by the reference solver.

    The batches start small and grow, so that a caller can stop early.
    """
    done, size = 0, _FIRST_BATCH
    while done < len(rows):
        log.info("Run %s, by the reference solver: %s of %s policies", evidence.run.id, f"{done:,}", f"{len(rows):,}")
        batch = rows[done : done + size]
        chosen = results.take(batch)
        ids = chosen["policy_id"].combine_chunks()
        snapshot = Snapshot(*(t.filter(pc.is_in(t["policy_id"], ids)) for t in vars(evidence.snapshot).values()))
        has_pools = UNREPORTED in chosen["category"].to_pylist()
        revalued = valued_again(replace(evidence, snapshot=snapshot), exact=True, has_pools=has_pools)
        # A batch with no claims lacks their columns.
        revalued = pa.concat_tables([results.slice(0, 0), revalued], promote_options="default")
        yield batch, revalued.take(pc.index_in(ids, revalued["policy_id"]))
        done, size = done + size, min(4 * size, _LARGEST_BATCH)


def numbers(column: pa.ChunkedArray) -> Floats:
    """A column as an array, with zero for an empty cell."""
    return np.asarray(column.fill_null(0).to_numpy())

"""A past run as it would have been without errors that later loads corrected: Buchardt et al. (2023), section 2."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.restating import restated
from backpay_etl.snapshots import rollback, rollback_of
from backpay_schema.reading import Reading
from backpay_valuation import METHOD

from . import runs, valuing
from .errors import BackpayError, warn
from .products import ModelFiles, Products


def restate(reading: Reading, run: runs.Run, loads: Sequence[int], by: str | None) -> pa.Table:
    """The restated reserves, with the `original` one and the `change`."""
    loads, versions = sorted(set(loads)), runs.versions_of(run, reading)
    _check_loads(reading, run, loads, {version.load for version in versions})
    with rollback(reading, run.known_at) as known:
        snapshot = known.snapshot()
    if snapshot.digest != run.snapshot or runs.described(versions) != run.models:
        raise BackpayError(f"The book no longer holds what run {run.id} valued. Run `backpay audit {run.id}`.")
    if run.method != METHOD:
        warn(f"Run {run.id} used version {run.method} of the numerical method, which adds to the change.")
    products = Products.of(versions)
    for version in (version for version in reading.model_versions if version.load in loads):
        products = products.replacing(ModelFiles(version.source, version.files).parse())
    with rollback_of(restated(snapshot, run.known_at, reading, loads), run.known_at, reading.head.time_zone) as known:
        table, stored = valuing.reserves_known(known, products, run.as_of), reading.results(run.id)
        if dropped := stored.num_rows - pc.sum(pc.is_in(stored["policy_id"], table["policy_id"])).as_py():
            raise BackpayError(
                f"These loads leave {dropped:,} policies without terms. Name the loads that gave them too."
            )
        original = (
            runs.as_floats(stored["reserve"]).take(pc.index_in(table["policy_id"], stored["policy_id"])).fill_null(0)
        )
        # What is stored has ten decimals, so a smaller change is none.
        change = pc.add(pc.round(pc.subtract(table["reserve"], original), 8), 0.0)
        return valuing.grouped(valuing.with_columns(table, {"original": original, "change": change}), by, known)


def _check_loads(reading: Reading, run: runs.Run, loads: Sequence[int], used: set[int]) -> None:
    kinds = {load["id"]: load["kind"] for load in reading.loads.to_pylist()}
    if not loads:
        raise BackpayError("Name the loads that correct the run, as in --load 7. `backpay loads` lists them.")
    for load in loads:
        if kinds.get(load) not in ("policies", "history", "claims", "payments", "model"):
            raise BackpayError(f"There is no load {load} of a file or a model. `backpay loads` lists them.")
        if load in used or (kinds[load] != "model" and reading.last_change(load) <= run.known_at):
            raise BackpayError(f"Run {run.id} already has all that load {load} brought. Name a later load.")

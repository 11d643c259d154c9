"""Values a run's snapshot again, and compares each policy."""

import warnings

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.snapshots import rollback_of
from backpay_schema.chain import AMOUNTS, OF_CLAIMS
from backpay_valuation import ACCURACY, METHOD
from backpay_valuation.arrays import Floats

from .. import runs, valuing
from ..errors import BackpayError, BackpayWarning, refusals
from ..portfolio import named
from ..products import Products
from . import record
from .evidence import Evidence
from .findings import Check, Finding

_HALF_A_CENT = 0.005
_PROBABILITY = 1e-6
_CAUSES: dict[Check, str] = {
    "data": "the data, which is not what the run valued",
    "model": "the model, which is not what the run used",
    "results": "the stored run, which was altered",
    "calculation": "the calculation, for the data and the model are as they were",
}


def rerun(evidence: Evidence, altered: bool) -> list[Finding]:
    """`altered`: the run's own record is known to be."""
    findings, run = list(record.inputs(evidence)), evidence.run
    causes: list[Check] = ["results"] if altered else []
    causes += (finding.check for finding in findings if not finding.passed)
    try:
        problem = _difference(evidence)
    except Exception as error:
        # Altered rows can break the valuation in any way, and that must not hide what has been found.
        if not causes and not isinstance(error, BackpayError):
            raise
        problem = f"it cannot be valued again ({error})"
    if problem:
        where = " and in ".join(_CAUSES[cause] for cause in causes or ["calculation"])
        return [
            *findings,
            Finding(f"run {run.id}", (causes or ["calculation"])[0], False, f"{problem}. The cause lies in {where}"),
        ]
    closeness = "to the cent"
    if run.method != METHOD:
        closeness = (
            f"within the stated accuracy ({ACCURACY[0]:g} of the reserve plus {ACCURACY[1]:g} of the benefit), "
            f"for the run used version {run.method} of the numerical method and this is version {METHOD}"
        )
    detail = f"all {run.policies:,} policies agree {closeness}; as of {run.as_of}, the reserve is {run.reserve:,.2f}"
    return [*findings, Finding(f"run {run.id}", "calculation", True, detail)]


def _difference(evidence: Evidence) -> str | None:
    run = evidence.run
    with (
        refusals(),
        warnings.catch_warnings(),
        rollback_of(evidence.snapshot, run.known_at, evidence.time_zone) as known,
    ):
        # Whoever closed the run has seen them.
        warnings.simplefilter("ignore", BackpayWarning)
        found = valuing.reserves_known(known, Products.of(evidence.versions), run.as_of)
        benefit = _numbers(known.column("benefit", found["policy_id"])) if run.method != METHOD else None
    stored = runs.with_floats(evidence.results)
    if not found["policy_id"].equals(stored["policy_id"]):
        ids = set(found["policy_id"].to_pylist()) ^ set(stored["policy_id"].to_pylist())
        return f"the results and the snapshot do not both have {named(pa.array(sorted(ids), pa.string()))}"
    differs = np.zeros(found.num_rows, dtype=bool)
    for name in (name for name in (*AMOUNTS, "revision_probability", *OF_CLAIMS) if name in stored.column_names):
        allowed: Floats | float = _PROBABILITY if name == "revision_probability" else _HALF_A_CENT
        if benefit is not None and name != "revision_probability":
            allowed = np.maximum(ACCURACY[0] * np.abs(_numbers(stored[name])) + ACCURACY[1] * np.abs(benefit), allowed)
        differs |= ~(np.abs(_numbers(found[name]) - _numbers(stored[name])) <= allowed)
    for name in ("product", "category"):
        differs |= pc.not_equal(found[name], stored[name]).fill_null(True).to_numpy()
    if not differs.any():
        return None
    gap = (_numbers(found["reserve"]) - _numbers(stored["reserve"]))[differs].sum()
    return f"valued again, the result differs for {named(found['policy_id'].filter(differs))}, by {gap:+,.2f} in all"


def _numbers(column: pa.ChunkedArray) -> Floats:
    return np.asarray(column.fill_null(0).to_numpy())

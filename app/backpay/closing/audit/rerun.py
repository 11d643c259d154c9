"""Values a run's snapshot again, and compares each policy's result with the stored one."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_schema.chain import AMOUNTS, OF_CLAIMS, OF_LEDGER
from backpay_valuation.model.method import ACCURACY, LATEST
from backpay_valuation.numerics.arrays import Floats

from ...common.errors import BackpayError
from ...common.tables import name_policies
from ...products.methods import rules
from .. import runs
from . import record, reference
from .evidence import Evidence
from .findings import Check, Finding
from .revaluing import by_reference, numbers, valued_again

_HALF_A_CENT = 0.005
_PROBABILITY = 1e-6
_CAUSES: dict[Check, str] = {
    "data": "the data, which is not what the run valued",
    "model": "the model, which is not what the run used",
    "results": "the stored run, which was altered",
    "calculation": "the calculation, for the data and the model are as they were",
}


def rerun(evidence: Evidence, altered: bool, exact: int | None) -> list[Finding]:
    """The findings on a run's inputs and calculation. `exact` policies are valued by the reference solver too.

    If the run's own record is known to be `altered`, a difference is put down to that.
    """
    findings, subject = list(record.inputs(evidence)), f"run {evidence.run.id}"
    causes: list[Check] = ["results"] if altered else []
    causes += (finding.check for finding in findings if not finding.passed)

    def attempt(comparison: Callable[[Evidence], tuple[bool, str]]) -> tuple[bool, str]:
        try:
            return comparison(evidence)
        except Exception as error:
            # Altered rows can break the valuation in any way, and that must not hide what has been found.
            if not causes and not isinstance(error, BackpayError):
                raise
            return False, f"it cannot be valued again ({error})"

    passed, detail = attempt(_compared)
    if passed:
        findings.append(Finding(subject, "calculation", True, detail))
    else:
        where = " and in ".join(_CAUSES[cause] for cause in causes or ["calculation"])
        findings.append(Finding(subject, (causes or ["calculation"])[0], False, f"{detail}. The cause lies in {where}"))
    if exact:
        findings.append(Finding(subject, "exact", *attempt(partial(reference.compared, count=exact))))
    return [*findings, *record.signoffs(evidence)]


def _compared(evidence: Evidence) -> tuple[bool, str]:
    """Whether every policy agrees with its stored result, and a sentence that says so."""
    run, revalued, stored = evidence.run, valued_again(evidence), runs.with_floats(evidence.results)
    if not revalued["policy_id"].equals(stored["policy_id"]):
        ids = set(revalued["policy_id"].to_pylist()) ^ set(stored["policy_id"].to_pylist())
        return (
            False,
            f"the results and the snapshot do not both have {name_policies(pa.array(sorted(ids), pa.string()))}",
        )
    if fault := _ledger_fault(revalued, stored):
        return False, fault
    is_older = run.method != LATEST.number
    accuracy = ACCURACY[rules(run.method).number] if is_older else (0.0, 0.0)
    misses = _misses(revalued, stored, accuracy)
    doubtful = np.flatnonzero(misses)
    if not is_older and len(doubtful):
        return False, _difference(revalued.take(doubtful), stored.take(doubtful))
    # The miss may be the fast engine's own. The worst come first, for one confirmed failure is enough.
    left = len(doubtful)
    for rows, again in by_reference(evidence, revalued, doubtful[np.argsort(-misses[doubtful], kind="stable")]):
        left -= len(rows)
        if len(failed := np.flatnonzero(_misses(again, stored.take(rows), accuracy))):
            untried = f"; {left:,} more differ, and were not tried by the reference solver" if left else ""
            return False, _difference(again.take(failed), stored.take(rows[failed])) + untried
    closeness = "to the cent"
    if is_older:
        closeness = (
            f"within the stated accuracy ({accuracy[0]:g} of the reserve plus {accuracy[1]:g} of the benefit), "
            f"for the run used version {run.method} of the numerical method and this is version {LATEST.number}"
        )
        if len(doubtful):
            closeness += f"; the reference solver decided {len(doubtful):,} of them"
    return (
        True,
        f"all {run.policies:,} policies agree {closeness}; as of {run.as_of}, the reserve is {run.reserve:,.2f}",
    )


def _ledger_fault(revalued: pa.Table, stored: pa.Table) -> str | None:
    """A sentence that names the policies whose payable or recoverable amount differs, if any does."""
    for name in OF_LEDGER:
        again, then = (numbers(t[name]) if name in t.column_names else np.zeros(len(t)) for t in (revalued, stored))
        if (differs := np.abs(again - then) > _HALF_A_CENT).any():
            return f"reconciled again, what is {name} differs for {name_policies(stored['policy_id'].filter(differs))}"
    return None


def _misses(revalued: pa.Table, stored: pa.Table, accuracy: tuple[float, float]) -> Floats:
    """For each policy, 0 if it agrees, and else its largest difference as a multiple of what is allowed."""
    worst, benefit = np.zeros(revalued.num_rows), np.abs(numbers(revalued["benefit"]))
    for name in (name for name in (*AMOUNTS, "revision_probability", *OF_CLAIMS) if name in stored.column_names):
        then = numbers(stored[name])
        allowed = np.maximum(accuracy[0] * np.abs(then) + accuracy[1] * benefit, _HALF_A_CENT)
        difference = np.abs(numbers(revalued[name]) - then)
        worst = np.maximum(worst, difference / (_PROBABILITY if name == "revision_probability" else allowed))
    for name in ("product", "category"):
        worst[pc.not_equal(revalued[name], stored[name]).fill_null(True).to_numpy()] = np.inf
    return np.where(worst <= 1, 0, np.nan_to_num(worst, nan=np.inf))


def _difference(revalued: pa.Table, stored: pa.Table) -> str:
    """A sentence that names the policies whose results differ, and says by how much."""
    gap = (numbers(revalued["reserve"]) - numbers(stored["reserve"])).sum()
    return f"valued again, the result differs for {name_policies(revalued['policy_id'])}, by {gap:+,.2f} in all"

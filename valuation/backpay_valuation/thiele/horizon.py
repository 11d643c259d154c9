"""How far ahead a valuation must look when the contract sets no end."""

import numpy as np

from ..model.batch import Batch
from ..model.lives import FormulaInputs
from ..numerics.arrays import Floats
from .sampling import LONGEST_SPELL, endless_payments

_ALWAYS_REACHED_AGE = 100.0
_FADED = 1e-11
_SUBSTEPS = 16


def horizon(batch: Batch, contract_end: Floats) -> Floats:
    """The time until which each life is followed: `contract_end`, or sooner if death and interest leave no value.

    Implicit Euler steps project the lives in paying states. They overstate survival, which errs on the safe
    side, as does taking the slower of two projections, at short and at long durations. Those who can no longer
    move are left out.
    """
    model = batch.model
    paying = [s for s, exits in enumerate(model.hazards) if model.payments_from(s) and exits]
    end = contract_end.copy()
    life = np.flatnonzero(contract_end > batch.lives.latest.birth + _ALWAYS_REACHED_AGE)
    share, elapsed = np.ones((2, len(life), len(paying), 1)), 0.0
    while len(life):
        step = max(2.0, elapsed / 50)
        terms, time = batch.lives.latest[life], batch.now[life] + elapsed
        duration = np.array([[1.0], [1.0 + elapsed]]) + np.zeros_like(time)
        inputs = FormulaInputs(terms, time - duration, duration)
        system = np.zeros((2, len(life), len(paying), len(paying))) + np.eye(len(paying))
        for column, state in enumerate(paying):
            for target, formula in model.hazards[state].items():
                rate = np.minimum(formula(inputs), model.bounds.get((state, target), formula)(inputs))
                # Where a hazard is invalid the solver must get to, and then refuses if the life does.
                flow = step / _SUBSTEPS * np.where(rate >= 0, np.minimum(rate, 1e12), 1e12)
                system[..., column, column] += flow
                if target in paying:
                    system[..., paying.index(target), column] -= flow
        share = np.linalg.matrix_power(np.linalg.inv(system), _SUBSTEPS).astype(np.float64) @ share
        elapsed += step

        growth = np.ones(len(life))
        for index, payment in enumerate(model.payments):
            size = np.broadcast_to(np.abs(payment.amount(inputs)), duration.shape).max(axis=0)
            growth = np.fmax(growth, size / batch.typical_amounts[life, index])
        faded = share.sum(axis=(2, 3)).max(axis=0) * batch.discount(time + step) * growth < _FADED
        done = faded | (time + 2 * step >= contract_end[life])
        end[life[faded]] = np.minimum(time + step, contract_end[life])[faded]
        if elapsed > LONGEST_SPELL and not done.all():
            raise endless_payments(batch, terms[np.flatnonzero(~done)])
        life, share = life[~done], share[:, ~done]
    return end

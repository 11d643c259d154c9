"""What lives are expected to pay and be paid, and how far the present value may stray from its mean."""

from collections.abc import Iterable

import numpy as np

from .arrays import Floats
from .errors import ModelError
from .model import Model
from .situation import Outlook
from .solver.course import Truths
from .solver.forward import Forward
from .solver.moments import Moments

YEARS_SHOWN = 150  # What falls due later goes into one last period.


def cash_flow(model: Model, outlooks: Iterable[Outlook], edges: Floats) -> Floats:
    """The payments to come in the periods that start at `edges`: (period, payment, nominal or discounted)."""
    _require_one_basis(model, "a cash flow")
    total = np.zeros((len(edges), len(model.payments), 2))
    for outlook in outlooks if model.payments else ():
        total += Forward(outlook.batch, outlook.earliest, outlook.within, edges).project(outlook.truths)
    return total


def moments(outlook: Outlook, order: int) -> list[Floats]:
    """For each life, the mean, the variance and the higher central moments of the payments that remain."""
    _require_one_basis(outlook.batch.model, "a variance")
    solver = Moments(outlook.batch, outlook.earliest, outlook.within, order)
    return solver.central(Truths.concatenate([*outlook.truths()]))


def _require_one_basis(model: Model, wanted: str) -> None:
    if model.bounds:
        raise ModelError(f"The scenario gives bounds, and {wanted} needs one basis. Give each hazard one formula.")

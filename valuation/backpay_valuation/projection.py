"""What lives are expected to pay and be paid, and how far the present value may stray from its mean."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from . import workers
from .arrays import Floats, Ints, groups
from .errors import ModelError
from .model import Model
from .situation import Outlook
from .solver.batch import Batch
from .solver.course import Spells, Truths
from .solver.forward import Forward
from .solver.moments import Moments
from .solver.prospective import Prospective

YEARS_SHOWN = 150  # What falls due later goes into one last period.


def cash_flow(model: Model, outlooks: Iterable[Outlook], edges: Floats) -> Floats:
    """The payments to come in the periods that start at `edges`: (period, payment, nominal or discounted)."""
    _require_one_basis(model, "a cash flow")
    total = np.zeros((len(edges), len(model.payments), 2))
    return sum(workers.each(partial(_flows, edges), outlooks if model.payments else ()), total)


def _flows(edges: Floats, outlook: Outlook) -> Floats:
    return Forward(outlook.batch, outlook.earliest, outlook.within, edges).project(outlook.truths)


def moments(outlook: Outlook, order: int) -> list[Floats]:
    """For each life, the mean, the variance and the higher central moments of the payments that remain."""
    _require_one_basis(outlook.batch.model, "a variance")
    solver = Moments(outlook.batch, outlook.earliest, outlook.within, order)
    found, known = solver.central(Truths.concatenate([*outlook.truths()])), outlook.known
    if outlook.batch.model.development:
        for rows in groups(known.state):
            found[1][known.life[rows]] += own_variance(outlook.batch, int(known.state[rows[0]]), known[rows].spells)
        # Two moments of the payments do not give a third.
        found[2:] = [moment * np.nan for moment in found[2:]]
    return found


def variance(lives: tuple[Ints, Outlook]) -> tuple[Ints, Floats]:
    return lives[0], moments(lives[1], 2)[1]


def own_variance(batch: Batch, state: int, spells: Spells) -> Floats:
    """What random payments add to the variance: their own variances, discounted twice over."""
    assert batch.model.development is not None
    model, discount = replace(batch.model, payments=batch.model.development.variances), batch.discount
    twice = Prospective(replace(batch, model=model, discount=replace(discount, forces=2 * discount.forces)))
    return np.asarray(twice.tally(state, spells).known.sum(axis=1))


def _require_one_basis(model: Model, wanted: str) -> None:
    if model.bounds:
        raise ModelError(f"The scenario gives bounds, and {wanted} needs one basis. Give each hazard one formula.")

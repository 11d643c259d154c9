"""Cash flows and higher moments by the reference solver: those of one life, and of claims with random payments."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .. import reserves
from ..errors import ModelError
from ..model.batch import Batch
from ..model.product import ProductModel
from ..numerics import workers
from ..numerics.arrays import Floats, Ints, groups
from ..thiele.forward import Forward
from ..thiele.moments import Moments
from ..thiele.prospective import Prospective
from ..thiele.spells import PossibleSpells, Spells
from .knowledge import Knowledge

YEARS_SHOWN = 150  # What falls due later goes into one last period.


@dataclass(frozen=True)
class Projection:
    """Lives that the reference solver takes together, and the spells that they are in now."""

    batch: Batch
    known: PossibleSpells

    @classmethod
    def certain(cls, batch: Batch, state: Ints, entry: Floats) -> "Projection":
        return cls(batch, PossibleSpells(np.arange(len(state)), state, entry, batch.now, np.ones(len(state)), entry))


def outlooks(knowledge: Knowledge) -> Iterator[tuple[Ints, Projection]]:
    """The living, in portions. A life with an open claim is in each spell that adjudication may find."""
    for branching in (each for each in reserves.branch_lives(knowledge) if each.weights.died is None):
        for life in branching.batch.portions(np.arange(len(branching.lives))):
            portion = branching[life]
            batch, some = portion.batch, portion.branches
            start = np.maximum(some.start, batch.now[some.life])
            known = PossibleSpells(some.life, some.state, some.entry, start, some.probability, some.onset)
            yield branching.lives[life], Projection(batch, known[~some.was_paid | (some.probability > 0)])


def cash_flow(model: ProductModel, outlooks: Iterable[Projection], edges: Floats) -> Floats:
    """The payments to come in the periods that start at `edges`: (period, payment, nominal or discounted)."""
    require_one_basis(model, "a cash flow")
    total = np.zeros((len(edges), len(model.payments), 2))
    return sum(workers.each(partial(_flows, edges), outlooks if model.payments else ()), total)


def _flows(edges: Floats, outlook: Projection) -> Floats:
    return Forward(outlook.batch, edges).project(outlook.known)


def moments(outlook: Projection, order: int) -> list[Floats]:
    """For each life's one spell, the mean, the variance and the higher central moments of the payments that remain."""
    require_one_basis(outlook.batch.model, "a variance")
    found, known = Moments(outlook.batch, order).central(outlook.known), outlook.known
    if outlook.batch.model.development:
        for rows in groups(known.state):
            found[1][known.life[rows]] += own_variance(outlook.batch, int(known.state[rows[0]]), known[rows].spells)
        # Two moments of the payments do not give a third.
        found[2:] = [moment * np.nan for moment in found[2:]]
    return found


def variance(knowledge: Knowledge) -> Floats:
    """For each life or claim, given what is known."""
    require_one_basis(knowledge.batch.model, "a variance")
    if not knowledge.batch.model.development:
        return reserves.variance(knowledge)
    variances = np.zeros(len(knowledge.category))
    for life, found in workers.each(_variance, outlooks(knowledge)):
        variances[life] = found
    return variances


def _variance(lives: tuple[Ints, Projection]) -> tuple[Ints, Floats]:
    return lives[0], moments(lives[1], 2)[1]


def own_variance(batch: Batch, state: int, spells: Spells) -> Floats:
    """What random payments add to the variance: their own variances, discounted twice over."""
    assert batch.model.development is not None
    model, discount = replace(batch.model, payments=batch.model.development.variances), batch.discount
    twice = Prospective(replace(batch, model=model, discount=replace(discount, forces=2 * discount.forces)))
    return np.asarray(twice.spell_values(state, spells).known.sum(axis=1))


def require_one_basis(model: ProductModel, wanted: str) -> None:
    if model.bounds:
        raise ModelError(f"The scenario gives bounds, and {wanted} needs one basis. Give each hazard one formula.")

"""Cash flows and higher moments by the reference solver: those of one life, and of claims with random payments."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from .. import reserves
from ..errors import ModelError
from ..model.batch import Batch
from ..model.product import ProductModel
from ..numerics import workers
from ..numerics.arrays import Floats, Ints
from ..thiele.forward import Forward
from ..thiele.moments import Moments
from ..thiele.spells import PossibleSpells
from .knowledge import Knowledge


@dataclass(frozen=True)
class Projection:
    """A portion of lives that the reference solver takes together, with the spells that they may be in now."""

    batch: Batch
    known: PossibleSpells

    @classmethod
    def certain(cls, batch: Batch, state: Ints, entry: Floats) -> "Projection":
        """Lives that are each known to be in a `state`, which they entered at `entry`."""
        return cls(batch, PossibleSpells(np.arange(len(state)), state, entry, batch.now, np.ones(len(state)), entry))


def projections(knowledge: Knowledge) -> Iterator[tuple[Ints, Projection]]:
    """The living, in portions, each with the numbers of its lives.

    A life with an open claim is in each spell that adjudication may find.
    """
    for branched in (each for each in reserves.branch_lives(knowledge) if each.weights.died is None):
        for life in branched.batch.portions(np.arange(len(branched.lives))):
            portion = branched[life]
            batch, branches = portion.batch, portion.branches
            start = np.maximum(branches.start, batch.now[branches.life])
            known = PossibleSpells(
                branches.life, branches.state, branches.entry, start, branches.probability, branches.onset
            )
            yield branched.lives[life], Projection(batch, known[~branches.was_paid | (branches.probability > 0)])


def cash_flow(model: ProductModel, projections: Iterable[Projection], edges: Floats) -> Floats:
    """The payments to come in the periods that start at `edges`: (period, payment, nominal or discounted)."""
    require_one_basis(model, "a cash flow")
    total = np.zeros((len(edges), len(model.payments), 2))
    return sum(workers.each(partial(_flows, edges), projections if model.payments else ()), total)


def _flows(edges: Floats, lives: Projection) -> Floats:
    """One portion's payments by period, from Kolmogorov's forward equations."""
    return Forward(lives.batch, edges).project(lives.known)


def central_moments(lives: Projection, order: int) -> list[Floats]:
    """For lives in one spell each: the mean, the variance and the higher central moments of what remains to pay."""
    require_one_basis(lives.batch.model, "a variance")
    return Moments(lives.batch, order).central(lives.known)


def require_one_basis(model: ProductModel, wanted: str) -> None:
    """Refuses a model whose hazards are given by bounds, since what is `wanted` has no worst case."""
    if model.bounds:
        raise ModelError(f"The scenario gives bounds, and {wanted} needs one basis. Give each hazard one formula.")

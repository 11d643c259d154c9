"""The question that both solvers answer: what is a spell worth, when the paths that it may have taken are weighted?"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..model.formula import Formula
from ..model.product import ProductModel
from ..numerics.arrays import Bools, Columns, Floats, Ints

Move = tuple[int, int]
Moves = Mapping[Move, Formula | None]


@dataclass(frozen=True)
class PathWeights:
    """A path's weight is the product of those of the moves that it has made by now.

    A move with a `cdf` weighs the chance that it is unreported, and one with None weighs 1. One that is not listed
    is known not to have been made. The moves out of a branch's own spell are `recorded`, and later ones `unrecorded`.

    given_survival: the value after a recorded move is that given survival until now, as in Theorem 3.4
    died: the life is known to have entered this state just now, and nothing later counts
    """

    recorded: Moves = field(default_factory=dict)
    unrecorded: Moves = field(default_factory=dict)
    given_survival: bool = False
    died: int | None = None

    @staticmethod
    def survival(model: ProductModel, within: frozenset[int] | None = None) -> Moves:
        """Every move that leaves the life alive, or `within` some states."""
        return {(j, k): None for j, exits in enumerate(model.hazards) for k in exits if k in (within or model.living)}


@dataclass(frozen=True)
class Branches(Columns):
    """What may be true, in order of life: a spell in `state` from `entry` lasted at least until `start`.

    A branch `was_paid` if the insurer has paid as if the spell had lasted until now. Its `start` may lie after now.
    If it lasts until `stop`, which is not before now, nothing more counts: what follows is another branch.
    Where the spell continues a claim, `entry` is the origin of the claim's clock. Its cover is judged at `onset`.
    """

    life: Ints
    state: Ints
    entry: Floats
    start: Floats
    probability: Floats
    was_paid: Bools
    stop: Floats
    onset: Floats


@dataclass(frozen=True)
class BranchValues(Columns):
    """For each branch, the paths on which its spell lasts until now, and those on which it does not.

    stayed: the chance of the first kind. Then the spell has `earned` a sum since `start`, and is worth `classic` more.
    chance, mean, square: E[weight], E[weight * payments] and E[weight * payments**2] over the second kind.
    remaining: the chance that it then also lasts until its `stop`, if it has one. It has then `kept` a further sum.
    """

    stayed: Floats
    earned: Floats
    chance: Floats
    mean: Floats
    square: Floats
    classic: Floats
    classic_square: Floats
    remaining: Floats
    kept: Floats

    @property
    def is_impossible(self) -> Bools:
        """No path fits what is known. The spell is then taken to have lasted."""
        return ~(self.stayed + self.chance > 0)

    @property
    def stayed_share(self) -> Floats:
        return np.where(self.is_impossible, 1.0, self.stayed / self._weight)

    @property
    def lasts(self) -> Floats:
        """The chance that the spell lasts until its `stop`, given what is known."""
        return self.stayed_share * self.remaining

    @property
    def value(self) -> Floats:
        """The expected value of the payments from `start` on, given what is known."""
        return self.stayed_share * (self.earned + self.classic) + self.mean / self._weight

    @property
    def variance(self) -> Floats:
        lasting = self.earned * (self.earned + 2 * self.classic) + self.classic_square
        return np.maximum(self.stayed_share * lasting + self.square / self._weight - self.value**2, 0)

    @property
    def _weight(self) -> Floats:
        return np.where(self.is_impossible, np.inf, self.stayed + self.chance)

"""The question that both solvers answer: what is a spell worth, when the paths that it may have taken are weighted?

    value = E[weight * payments] / E[weight]

The files in `reserves/` choose the weights that their theorems call for. The solvers know only this general form.
"""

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
    """How likely each path is to have left the record as it is: the product of the weights of its moves until now.

    A move with a `cdf` weighs the chance that it is unreported, and one with None weighs 1. A move that is not listed
    is known not to have been made, and weighs 0.

    recorded: the moves out of a branch's own spell
    unrecorded: the moves out of the spells that may have followed it
    given_survival: whether what follows a `recorded` move is valued given survival until now
    died: the state of death that the life is known to have entered just now, after which nothing counts
    """

    recorded: Moves = field(default_factory=dict)
    unrecorded: Moves = field(default_factory=dict)
    given_survival: bool = False
    died: int | None = None

    @staticmethod
    def survival(model: ProductModel, within: frozenset[int] | None = None) -> Moves:
        """A weight of 1 for every move that leaves the life alive, or that leaves it `within` some states."""
        return {(j, k): None for j, exits in enumerate(model.hazards) for k in exits if k in (within or model.living)}


@dataclass(frozen=True)
class Branches(Columns):
    """Things that may be true of lives, in order of life: that a spell in `state` lasted at least until `start`.

    entry: when the spell began or, if it continues a claim, the origin of that claim's clock
    onset: when its cover is judged
    start: the time from which its payments count, which may lie after now
    was_paid: whether the insurer has paid as if the spell had lasted until now
    stop: its recorded end, which is not before now. If it lasts so long, what follows is another branch.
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
    """What a solver finds for each branch, apart for the paths on which its spell lasts until now and for the rest.

    stayed: the chance that the spell lasts until now
    earned: what it has then earned since its `start`
    classic, classic_square: the mean and the mean square of what it then earns from now on
    remaining, kept: the chance that it then also lasts until its `stop`, if it has one, and what it earns meanwhile if
        so
    chance, mean, square: E[weight], E[weight * payments] and E[weight * payments**2] over the paths on which it has
        ended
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
        """Whether no path fits what is known. The spell is then taken to have lasted."""
        return ~(self.stayed + self.chance > 0)

    @property
    def stayed_share(self) -> Floats:
        """The chance that the spell has lasted until now, given what is known."""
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
        """The variance of the payments from `start` on, given what is known."""
        lasting = self.earned * (self.earned + 2 * self.classic) + self.classic_square
        return np.maximum(self.stayed_share * lasting + self.square / self._weight - self.value**2, 0)

    @property
    def _weight(self) -> Floats:
        """E[weight] over all paths, or infinity where there is none."""
        return np.where(self.is_impossible, np.inf, self.stayed + self.chance)

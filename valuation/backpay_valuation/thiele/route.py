"""The moves that keep a spell's clock running: those between the states of one `[claim]`."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..model.product import ProductModel
from ..numerics.arrays import Floats
from .branches import Move


def keeps_clock(model: ProductModel, origin: int, target: int) -> bool:
    """Whether a move stays within a claim, so that the duration goes on counting."""
    return origin in model.on_claim_clock and target in model.on_claim_clock


@dataclass(frozen=True)
class Route:
    """Where a spell in `state` may lead within its claim: to the `targets`, and from there by the `moves`.

    Outside a claim there are none of either.
    """

    state: int
    targets: frozenset[int] = frozenset()
    moves: frozenset[Move] = frozenset()

    @classmethod
    def of(cls, model: ProductModel, state: int, first: Collection[Move], later: Collection[Move]) -> "Route":
        """The route from a state, given the moves that may end the `first` spell, and those for `later` ones."""
        targets = frozenset(k for j, k in first if j == state and keeps_clock(model, j, k))
        within = [move for move in later if keeps_clock(model, *move)]
        reached = _closure(targets, within)
        return cls(state, targets, frozenset(move for move in within if move[0] in reached))

    @cached_property
    def later(self) -> list[int]:
        """The states of the later spells. The first state is one of them if the claim can return to it."""
        return sorted(_closure(self.targets, self.moves))

    @cached_property
    def states(self) -> list[int]:
        """The first state, and then the later ones."""
        return list(dict.fromkeys([self.state, *self.later]))

    def fading(self, state: int, hazards: Mapping[int, Mapping[int, Floats]], zero: Floats) -> Floats:
        """The least force with which a life leaves the states that lead to one, given each state's hazards.

        The chance of being in that state is at most that of surviving this force.
        """
        every = [*self.moves, *((self.state, target) for target in self.targets)]
        sources = _closure([state], [(k, j) for j, k in every])
        forces = [sum((hazard for k, hazard in hazards[j].items() if k not in sources), zero) for j in sources]
        return np.asarray(np.min(forces, axis=0))


def _closure(states: Iterable[int], moves: Collection[Move]) -> set[int]:
    """Some states, and all that the moves can lead to from them."""
    reached = list(states)
    for state in reached:
        reached.extend(k for j, k in moves if j == state and k not in reached)
    return set(reached)

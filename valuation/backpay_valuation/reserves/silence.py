"""Silence is evidence: any number of moves may be unreported. This goes beyond the papers.

    weight(path) = the product over its moves, at s, of 1 - cdf(t - s)
    reserve = E[weight * payments] / E[weight] - what was paid

A move without a `cdf` is known at once, and so is a death. A move out of an unrecorded spell outside the first state
is reported with that claim, and weighs 1.
"""

from collections.abc import Collection

from ..model.product import FIRST, ProductModel
from ..thiele.branches import Moves, PathWeights


def weights(model: ProductModel, states: Collection[int], within: frozenset[int] | None = None) -> PathWeights:
    """For recorded spells in some states. Since they began, the life is known to have stayed `within` some."""
    unrecorded = {move: None for move in PathWeights.survival(model, within) if move[0] != FIRST}
    recorded = unreported(model, states, within)
    return PathWeights(recorded, {**unrecorded, **unreported(model, [FIRST], within)})


def unreported(model: ProductModel, states: Collection[int], within: frozenset[int] | None = None) -> Moves:
    """The moves out of some states that have a delay, each with its `cdf`."""
    return {
        move: cdf
        for move in PathWeights.survival(model, within)
        if move[0] in states and (cdf := model.delay_of(*move))
    }

"""The reserve when any number of moves may be unreported, so that silence is evidence. This goes beyond the papers.

A model asks for it with `unreported = "any"`. Every path from the last recorded move to the valuation at t is weighted
by the chance that none of its moves has been reported:

    weight(path) = the product over its moves, at s, of 1 - cdf(t - s)
    reserve      = E[weight * payments] / E[weight] - what was paid

A move without a `cdf` is known at once, and so is a death: both weigh 0. A move out of an unrecorded spell outside the
first state is reported together with that claim, and weighs 1.
"""

from collections.abc import Collection

from ..model.product import FIRST, ProductModel
from ..thiele.branches import Moves, PathWeights


def path_weights(model: ProductModel, states: Collection[int], within: frozenset[int] | None = None) -> PathWeights:
    """The weights of silence after recorded spells in some `states`, for a life that has stayed `within` some."""
    with_their_claim = {move: None for move in PathWeights.survival(model, within) if move[0] != FIRST}
    return PathWeights(
        recorded=_delayed_moves(model, states, within),
        unrecorded={**with_their_claim, **_delayed_moves(model, [FIRST], within)},
    )


def _delayed_moves(model: ProductModel, states: Collection[int], within: frozenset[int] | None) -> Moves:
    """The moves out of some states that are reported late, each with the `cdf` of its delay."""
    moves = PathWeights.survival(model, within)
    return {move: cdf for move in moves if move[0] in states and (cdf := model.delay_of(*move))}

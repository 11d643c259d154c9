"""The branches of lives whose present spell is not under adjudication, so that only unreported moves are in doubt."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..model.product import FIRST, ProductModel
from ..numerics.arrays import Bools
from ..thiele.branches import PathWeights
from . import ibnr, silence
from .branched_lives import BranchedLives
from .knowledge import Knowledge


def branch_lives(knowledge: Knowledge, is_decided: Bools) -> Iterator[BranchedLives]:
    """The chosen lives, grouped by their present state, each with the one chain of spells that is on record."""
    batch, current, since = knowledge.batch, knowledge.current, knowledge.silent_since
    model, has_move = batch.model, np.isfinite(current.exit)
    for state in range(len(model.states)):
        is_here, weights = is_decided & (current.state == state), path_weights(model, state)
        if model.payments_from(state) and len(lives := np.flatnonzero(is_here & ~has_move)):
            spells = replace(current[lives], life=np.arange(len(lives)))
            yield BranchedLives.believed(lives, batch[lives], weights, spells, since[lives])
        if len(lives := np.flatnonzero(is_here & has_move)):
            spells = knowledge.whole.of(lives).onward(batch.now[lives])
            yield from BranchedLives.believed(lives, batch[lives], weights, spells, since[lives]).by_states()


def path_weights(model: ProductModel, state: int) -> PathWeights:
    """The weights of the paths that may have been taken unreported since a decided spell in a state began."""
    if model.unreported == "any":
        return silence.path_weights(model, [state])
    # The paper doubts only the first state. In any other, the reserve is the classic one.
    return ibnr.path_weights(model) if state == FIRST else PathWeights()

"""Lives whose present and future spells are those of the record, whatever is decided about earlier ones."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..model.product import ProductModel
from ..numerics.arrays import Bools
from ..thiele.branches import PathWeights
from . import ibnr, silence
from .branched_lives import BranchedLives
from .knowledge import Knowledge


def branch_lives(knowledge: Knowledge, is_decided: Bools) -> Iterator[BranchedLives]:
    batch, current, since = knowledge.batch, knowledge.current, knowledge.silent_since
    model, has_move = batch.model, np.isfinite(current.exit)
    for state in range(len(model.states)):
        is_here, known = is_decided & (current.state == state), weights(model, state)
        if model.payments_from(state) and len(lives := np.flatnonzero(is_here & ~has_move)):
            spells = replace(current[lives], life=np.arange(len(lives)))
            yield BranchedLives.believed(lives, batch[lives], known, spells, since[lives])
        if len(lives := np.flatnonzero(is_here & has_move)):
            spells = knowledge.whole.of(lives).onward(batch.now[lives])
            yield from BranchedLives.believed(lives, batch[lives], known, spells, since[lives]).by_states()


def weights(model: ProductModel, state: int) -> PathWeights:
    """For a decided spell in a state."""
    return silence.weights(model, [state]) if model.unreported == "any" else ibnr.weights(model, state)

"""Lives whose present and future spells are those of the record, whatever is decided about earlier ones."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..arrays import Bools
from ..branches import Weights
from ..model import Model
from ..situation import Situation
from . import no_claim, silence
from .branching import Branching


def branchings(situation: Situation, is_decided: Bools) -> Iterator[Branching]:
    book, current, since = situation.book, situation.current, situation.silent_since
    model, has_move = book.model, np.isfinite(current.exit)
    for state in range(len(model.states)):
        is_here, known = is_decided & (current.state == state), weights(model, state)
        if model.payments_from(state) and len(lives := np.flatnonzero(is_here & ~has_move)):
            spells = replace(current[lives], life=np.arange(len(lives)))
            yield Branching.believed(lives, book[lives], known, spells, since[lives])
        if len(lives := np.flatnonzero(is_here & has_move)):
            spells = situation.whole.of(lives).onward(book.now[lives])
            yield from Branching.believed(lives, book[lives], known, spells, since[lives]).by_states()


def weights(model: Model, state: int) -> Weights:
    """For a decided spell in a state."""
    return silence.weights(model, [state]) if model.unreported == "any" else no_claim.weights(model, state)

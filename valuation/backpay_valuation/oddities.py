"""What looks wrong in the histories of lives."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .arrays import Floats, Ints, starts_run
from .clock import INSTANT
from .history import Recorded
from .model import FIRST, Model
from .scenario import claim_states
from .situation import ALIVE, Situation


@dataclass(frozen=True)
class Oddity:
    """One kind of problem, with a row for each case. `what` names the state or the move."""

    problem: str
    life: Ints
    time: Floats
    what: NDArray[np.str_]


def claim_onsets(model: Model, recorded: Recorded) -> Recorded:
    """The spells with which claims begin, decided or not."""
    is_claim = np.isin(model.paid_states, list(claim_states(model))) | np.isin(model.history_states, list(model.stages))
    adjoins = ~starts_run(recorded.life) & (np.roll(recorded.stop, 1) == recorded.start)
    return recorded[is_claim[recorded.state] & ~(adjoins & (np.roll(recorded.state, 1) != FIRST))]


def oddities(situation: Situation, recorded: Recorded, years: float) -> Iterator[Oddity]:
    """A claim is undecided for long once it has been reported for `years`."""
    book, path, claims = situation.book, situation.path, situation.claims
    model, terms = book.model, book.lives.latest
    names, dead = np.array(model.history_states), list(model.dead)

    def spells(problem: str, rows: Recorded) -> Oddity:
        return Oddity(problem, rows.life, rows.start, names[rows.state])

    onsets = claim_onsets(model, recorded)
    cover = book.lives.at(onsets.life, onsets.start)
    yield spells("claim outside cover", onsets[(onsets.start < cover.cover_start) | (onsets.start >= cover.cover_end)])
    yield spells("event before birth", recorded[recorded.start < terms.birth[recorded.life]])
    early = np.flatnonzero(terms.cover_start < terms.birth)
    yield Oddity("event before birth", early, terms.cover_start[early], np.full(len(early), "cover starts"))

    death, deaths = np.full(len(book.now), np.inf), recorded[np.isin(recorded.state, dead)]
    np.minimum.at(death, deaths.life, deaths.start)
    yield spells(
        "event after death", recorded[(recorded.start > death[recorded.life]) & ~np.isin(recorded.state, dead)]
    )

    possible = np.array([[target in exits for target in range(len(model.states))] for exits in model.hazards])
    moved = (path.next_state >= 0) & ~possible[path.state, path.next_state]
    moves = np.char.add(np.char.add(names[path.state[moved]], " -> "), names[path.next_state[moved]])
    yield Oddity("impossible transition", path.life[moved], path.exit[moved], moves)

    # The origin of a running claim may stay in doubt for as long as it lasts.
    awaited = np.array([name in model.stages and name not in model.states for name in model.history_states])
    old = claims[(claims.died == ALIVE) & awaited[claims.stage] & (claims.seen - claims.reported > years + INSTANT)]
    yield Oddity("undecided for years", old.life, old.reported, names[old.stage])
    ended = claims[(claims.died != ALIVE) & awaited[claims.stage]]
    yield Oddity("undecided at death", ended.life, ended.seen, names[ended.stage])

"""The kinds of news by which a belief about a life changes. Each kind has its line in the movement."""

from dataclasses import dataclass, fields

import numpy as np

from ..model.claim_states import claim_states
from ..model.product import FIRST, ProductModel
from ..numerics.arrays import Bools, Columns, Floats, Ints, ends_run, totals
from ..reserves.knowledge import Knowledge

CLAIMS, DECISIONS, RECOVERIES, DEATHS, REVISIONS, LAPSES = range(6)


@dataclass(frozen=True)
class LifeStatus(Columns):
    """The status of lives at the end of their believed paths, as far as it tells one kind of news from another.

    `spells` counts those of the path, and those of claims on which nothing is paid yet. `onset` is that of the claim
    that `is_open`. `awaited` changes whenever the set of undecided spells does, and is 0 if there is none.
    """

    state: Ints
    is_dead: Bools
    is_sick: Bools
    spells: Floats
    is_open: Bools
    onset: Floats
    awaited: Floats

    @classmethod
    def blank(cls, count: int) -> "LifeStatus":
        """Room for the status of so many lives, to be filled in."""
        return cls(*(np.zeros(count, kind) for kind in (np.int64, bool, bool, float, bool, float, float)))

    @classmethod
    def of(cls, knowledge: Knowledge, ahead: bool) -> "LifeStatus":
        """The status now or, if `ahead`, once all that is recorded for later has happened."""
        model, now = knowledge.batch.model, knowledge.batch.now
        undecided, claims = knowledge.undecided, knowledge.claims
        path, count = knowledge.whole if ahead else knowledge.path, len(now)
        undecided = undecided[ahead | (undecided.onset < now[undecided.life])]
        has_ended = undecided.stop < (np.inf if ahead else now[undecided.life])
        # A claim on which nothing is paid is not in the path. It adds a spell, and another once it has ended.
        is_unpaid = undecided.is_alive & (model.paid_states[undecided.stage] == FIRST)
        unpaid = np.where(is_unpaid, np.where(has_ended, 2.0, 1.0), 0.0)
        spells = np.bincount(path.life, minlength=count) + totals(undecided.life, unpaid, count)
        is_open, onset = np.zeros(count, dtype=bool), np.zeros(count)
        is_open[claims.life], onset[claims.life] = True, claims.onset
        state = path.state[ends_run(path.life)]
        awaited = totals(undecided.life, undecided.onset * (1 + undecided.stage), count)
        return cls(state, np.isin(state, list(model.dead)), _is_sick(model)[state], spells, is_open, onset, awaited)

    def fill(self, rows: Ints, some: "LifeStatus") -> None:
        """Sets the status of some rows."""
        for column in fields(self):
            getattr(self, column.name)[rows] = getattr(some, column.name)

    def news(self) -> Ints:
        """The kind of news that leads to each row's status from that of the row before."""
        was = self[np.arange(len(self.state)) - 1]
        is_further = (self.spells > was.spells) & ~was.is_dead
        is_another = was.is_open & self.is_open & (self.state == FIRST) & (self.onset > was.onset)
        # One more spell is that move alone. With more, a claim came to light too.
        is_lapse = ~was.is_sick & ~self.is_sick & (self.state != was.state) & (self.spells == was.spells + 1)
        kinds = [
            (self.is_dead & ~was.is_dead, DEATHS),
            (is_lapse & ~was.is_dead & (self.awaited == was.awaited), LAPSES),
            ((was.state == FIRST) & ((is_further & ~was.is_open) | is_another), CLAIMS),
            ((was.state != FIRST) & is_further, RECOVERIES),
            (was.is_open | ((was.awaited != 0) & (self.awaited != was.awaited)), DECISIONS),
        ]
        return np.select([holds for holds, _ in kinds], [np.array(kind) for _, kind in kinds], REVISIONS)


def of_move(model: ProductModel, origin: int, target: int, is_open: Bools) -> Ints:
    """The kind of news that a move would be, for lives whose claim `is_open` or not."""
    if target in model.dead:
        return np.full(len(is_open), DEATHS)
    if not _is_sick(model)[[origin, target]].any():
        return np.full(len(is_open), LAPSES)
    return np.full(len(is_open), RECOVERIES) if origin != FIRST else np.where(is_open, DECISIONS, CLAIMS)


def _is_sick(model: ProductModel) -> Bools:
    """Whether each state is one of claim. A move between two other states is a lapse, or the like.

    If the model names no such states, one whose onset is reported late counts too, for lapses are known at once.
    """
    if not model.method.refines_movement:
        return np.ones(len(model.states), dtype=bool)
    reported = set(model.reporting) if model.claims is None else set()
    return np.isin(np.arange(len(model.states)), list(claim_states(model) | reported))

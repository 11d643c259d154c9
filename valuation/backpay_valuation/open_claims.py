"""Reserves for claims under adjudication: Sandqvist (2023), Theorems 3.7 and 3.8."""

from dataclasses import dataclass, replace

import numpy as np

from .arrays import Columns, Floats, Ints, ends_run
from .clock import INSTANT
from .contract import flows, lump_sums
from .history import Path
from .model import FIRST
from .solver.adjudication import Claims, adjudicate
from .solver.batch import Batch
from .solver.conditional import Conditional
from .solver.course import Spells, Truths
from .solver.prospective import Prospective

ALIVE = -1


@dataclass(frozen=True)
class OpenClaims(Columns):
    """Spells in a stage of adjudication that run from `onset` until `seen`: the present, or the life's end.

    `died` is the state that ended the life, or ALIVE.
    """

    life: Ints
    stage: Ints
    onset: Floats
    reported: Floats
    seen: Floats
    died: Ints


def open_truths(batch: Batch, path: Path, claims: OpenClaims) -> tuple[Truths, Floats, Floats]:
    """What may be true, each outcome's part of the reserves (claims, states), and the revision probabilities.

    The claims share a stage and a `died`. The reserve is the expected value of the payments from the onset on, less
    what was paid since. For a life that has ended, it leaves out the payments of the state of death, which no
    decision changes.
    """
    model, died = batch.model, int(claims.died[0])
    name = model.history_states[claims.stage[0]]
    stage, life = model.stages[name], np.arange(len(claims.life))
    before = path[path.spell_at(life, claims.onset)]
    pending = Claims(claims.onset, claims.reported, claims.onset - before.entry, batch.now)
    probability = adjudicate(model, name, batch.lives.latest, pending)

    known = replace(batch, now=claims.seen)
    conditional = Conditional(known, claims.onset, stage.within, None if died == ALIVE else died)
    through = claims.seen if died == ALIVE else claims.seen + INSTANT
    paid = flows(model, batch.lives, path, claims.onset, through, batch.discount).total(len(life))
    if died != ALIVE:
        paid -= _earned(batch, died, Spells(life, claims.seen, claims.seen), through)
    reserve, truths, last = np.zeros_like(probability), [], path[ends_run(path.life)]
    for state in sorted(model.outcomes(name)):
        spells = Spells(life, np.where(before.state == state, before.entry, claims.onset), claims.onset)
        # A disablement is known at death at the latest, so a life that died without one never left.
        lasts = stage.unchanged or state in model.dead or (died != ALIVE and state == FIRST)
        lasts |= not model.payments_from(state)
        found = np.zeros((len(life), 1)) if lasts else conditional.tally(state, spells).known
        lasted, chance = ~(found[:, 0] > 0), np.where(found[:, 0] > 0, found[:, 0], 1.0)
        owed, value = _lump_at_onset(batch, before, state, claims.onset) - paid, found[:, 1:].sum(axis=1) / chance
        if lasted.any():
            # Buchardt, Furrer and Sandqvist (2023), (5.3).
            owed += lasted * _earned(batch, state, spells, claims.seen)
            value = np.where(lasted, _after_lasting(conditional.prospective, state, died, spells), value)
        reserve[:, state] = probability[:, state] * (owed + value)
        if died == ALIVE:
            start = np.where(lasted, batch.now, claims.onset)
            truths.append(Truths(life, 0 * life + state, spells.entry, start, probability[:, state], chance, owed))
        else:
            sure = np.ones(len(life))
            truths.append(Truths(life, last.state, last.entry, batch.now, probability[:, state], sure, owed + value))
    return Truths.concatenate(truths), reserve, 1 - probability[:, stage.pays_as]


def _earned(batch: Batch, state: int, spells: Spells, stop: Floats) -> Floats:
    path = Path(spells.life, np.full(len(spells), state), spells.entry, np.full(len(spells), np.inf))
    return flows(batch.model, batch.lives, path, spells.start, stop, batch.discount).total(len(spells))


def _after_lasting(prospective: Prospective, state: int, died: int, spells: Spells) -> Floats:
    batch = prospective.batch
    if died == ALIVE:
        return prospective.reserve(state, spells.life, spells.entry).sum(axis=1)  # type: ignore[no-any-return]
    return lump_sums(batch, state, died, spells.life, spells.entry, batch.now).sum(axis=1)  # type: ignore[no-any-return]


def _lump_at_onset(batch: Batch, before: Path, state: int, onset: Floats) -> Floats:
    value = np.zeros(len(onset))
    for origin in np.unique(before.state).tolist():
        life = np.flatnonzero(before.state == origin)
        value[life] = lump_sums(batch, origin, state, life, before.entry[life], onset[life]).sum(axis=1)
    return value

"""Claims under adjudication: Sandqvist (2023), Theorems 3.7 and 3.8.

    reserve = sum over k of p(k) * E[payments from the onset on | k at the onset, and what is known] - what was paid

p(k) is the chance that adjudication ends in the state k. If that is the state before the onset, its spell goes on.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Floats, ends_run
from ..branches import Branches, Weights
from ..clock import INSTANT
from ..contract import flows, lump_sums
from ..history import Path
from ..model import FIRST, Model, Stage
from ..situation import ALIVE, OpenClaims
from ..solver.adjudication import Claims, adjudicate
from ..solver.batch import Batch
from . import silence
from .branching import Branching, by_payment, earned


def branching(batch: Batch, path: Path, claims: OpenClaims) -> Branching:
    """The claims share a stage and a `died`. A living claimant also has the branch that is being paid, with no chance.

    For a life that has ended, the payments of the state of death are left out, since no decision changes them.
    """
    model, died, life = batch.model, int(claims.died[0]), np.arange(len(claims.life))
    name, before = model.history_states[claims.stage[0]], path[path.spell_at(life, claims.onset)]
    pending = Claims(claims.onset, claims.reported, claims.onset - before.entry, batch.now)
    probability = adjudicate(model, name, batch.lives.latest, pending)
    outcomes, seen = sorted(model.outcomes(name)), replace(batch, now=claims.seen)
    weights = _weights(model, model.stages[name], outcomes, None if died == ALIVE else died)

    through = claims.seen if died == ALIVE else claims.seen + INSTANT
    paid = by_payment(batch, flows(model, batch.lives, path, claims.onset, through, batch.discount, accrual=True))
    if died != ALIVE:
        paid -= earned(replace(batch, now=through), np.full(len(life), died), claims.seen, claims.seen)
    branches, settled, never = [], [], np.full(len(life), np.inf)
    for state in outcomes:
        states, entry = np.full(len(life), state), np.where(before.state == state, before.entry, claims.onset)
        owed, start = _sums_at_onset(batch, before, state, claims.onset) - paid, claims.onset
        if not any(origin == state for origin, _ in weights.recorded):
            # The spell has lasted: Buchardt, Furrer and Sandqvist (2023), (5.3).
            owed, start = owed + earned(seen, states, entry, claims.onset), claims.seen
        branches.append(Branches(life, states, entry, start, probability[:, state], np.zeros(len(life), bool), never))
        settled.append(owed)
    if died == ALIVE:
        last = path[ends_run(path.life)]
        branches.append(
            Branches(life, last.state, last.entry, batch.now, np.zeros(len(life)), np.ones(len(life), bool), never)
        )
        settled.append(np.zeros_like(paid))
    every = Branches.concatenate(branches)
    order = np.argsort(every.life, kind="stable")
    revision_probability = 1 - probability[:, model.stages[name].pays_as]
    return Branching(claims.life, seen, weights, every[order], np.concatenate(settled)[order], revision_probability)


def _weights(model: Model, stage: Stage, outcomes: list[int], died: int | None) -> Weights:
    # A disablement is known at death at the latest, so a life that died without one never left the first state.
    in_doubt = {k for k in outcomes if k not in model.dead and model.payments_from(k) and (died is None or k != FIRST)}
    survival = Weights.survival(model, stage.within)
    free = {} if stage.unchanged else {move: None for move in survival if move[0] in in_doubt}
    if model.unreported == "one" or died is not None:
        return Weights(free, survival, died=died)
    # A claim that fails leaves a life in the first state, whose silence counts as any other's does.
    silent = silence.weights(model, in_doubt if stage.unchanged else in_doubt & {FIRST}, stage.within)
    return replace(silent, recorded={move: None for move in free if move[0] != FIRST} | dict(silent.recorded))


def _sums_at_onset(batch: Batch, before: Path, state: int, onset: Floats) -> Floats:
    values = np.zeros((len(onset), len(batch.model.payments)))
    for origin in np.unique(before.state).tolist():
        life = np.flatnonzero(before.state == origin)
        values[life] = lump_sums(batch, origin, state, life, before.entry[life], onset[life])
    return values

"""The reserve of a claim that is reported but not settled (RBNS): Sandqvist (2023), Theorems 3.7 and 3.8.

Theorem 3.7 is for a reported onset that is not yet awarded (RBNSi), and Theorem 3.8 for a benefit that was stopped and
may be resumed (RBNSr). With G the start of the undecided spell, and all payments valued at t, both read

    reserve = the sum over k of  p(k) * E[payments from G on | in k at G, and alive at t]  -  what was paid since G

p(k) is the chance that adjudication ends in the state k (see `adjudication.py`). If k is the state before G, that spell
simply goes on. Where several undecided spells affect one another, k is a verdict on them all (see `verdicts.py`).

With `given = "unchanged"`, "still in k at t" takes the place of "alive at t". That is (5.3) of Buchardt, Furrer and
Sandqvist (2023). `path_weights` states these conditions.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..model.batch import Batch
from ..model.clock import INSTANT
from ..model.product import FIRST, ProductModel
from ..numerics.arrays import Floats, Ints, groups
from ..payments.paths import Path
from ..thiele.branches import Branches, PathWeights
from . import decided, silence
from .branched_lives import BranchedLives, chains, earned
from .knowledge import Knowledge
from .undecided import ALIVE
from .verdicts import NONE, Verdicts


def branch_lives(knowledge: Knowledge) -> Iterator[BranchedLives]:
    """The lives with verdicts that bear on the future or on how they died, with a branch for each such verdict."""
    model, verdicts, claims = knowledge.batch.model, knowledge.verdicts, knowledge.claims
    rows = np.flatnonzero(verdicts.is_open)
    life, died = verdicts.life[rows], verdicts.died[rows]
    # A verdict has the stage of its life's running or fatal claim, if it concerns that claim.
    claim = np.searchsorted(claims.life, life)
    stage = np.where(np.r_[claims.life, NONE][claim] == life, np.r_[claims.stage, NONE][claim], NONE)
    stage[np.r_[claims.died, ALIVE][claim] != died] = NONE
    state = np.where(stage == NONE, knowledge.current.state[life], NONE)
    for alike in groups(stage, died, state):
        first = alike[0]
        if stage[first] == NONE:
            weights = decided.path_weights(model, int(state[first]))
        else:
            state_of_death = None if died[first] == ALIVE else int(died[first])
            weights = path_weights(model, model.history_states[stage[first]], state_of_death)
        yield from _branched(knowledge, rows[alike], weights).by_states()


def arrears(knowledge: Knowledge, verdicts: Verdicts) -> Floats:
    """The backpay that each verdict on spells of the past would bring: (verdict, payment)."""
    batch = knowledge.batch[verdicts.life]
    paths = verdicts.path(knowledge.batch, knowledge.recorded), knowledge.path.of(verdicts.life)
    due, paid = (earned(batch, path, verdicts.since, batch.now) for path in paths)
    return due - paid


def _branched(knowledge: Knowledge, rows: Ints, weights: PathWeights) -> BranchedLives:
    """The lives of the verdicts in some `rows`, with a chain of branches for each verdict.

    A living claimant also gets the chain that is being paid, with probability zero, for the sake of the naive reserve.
    For a life that has ended, the payments in the state of death are left out, since no decision changes them.
    """
    verdicts, claims = knowledge.verdicts[rows], knowledge.claims
    lives, first, life = np.unique(verdicts.life, return_index=True, return_inverse=True)
    batch, believed, silent_since = knowledge.batch[lives], knowledge.whole.of(lives), knowledge.silent_since[lives]
    path, through = verdicts.path(knowledge.batch, knowledge.recorded), batch.now
    if weights.died is not None:
        fatal = claims[np.searchsorted(claims.life, lives)]
        batch, silent_since, through = replace(batch, now=fatal.stop), fatal.onset, fatal.stop + INSTANT
        path = path.before(fatal.stop[life])

    now = batch.now[life]
    # A spell with no move in doubt has lasted: Buchardt, Furrer and Sandqvist (2023), (5.3).
    is_in_doubt = np.isin(path.state[path.spell_at(np.arange(len(life)), now)], [j for j, _ in weights.recorded])
    start = np.where(is_in_doubt, silent_since[life], now)
    paid = _earned_until(batch, believed.before(through), verdicts.since[first], batch.now)
    owed = _earned_until(batch[life], path.before(now), verdicts.since, start) - paid[life]

    decided_chains = chains(path.onward(now), start, verdicts.probability, was_paid=False)
    branches, verdict = replace(decided_chains, life=life[decided_chains.life]), rows[decided_chains.life]
    if weights.died is None:
        being_paid = chains(believed.onward(batch.now), batch.now, np.zeros(len(lives)), was_paid=True)
        branches, verdict = (
            Branches.concatenate([branches, being_paid]),
            np.r_[verdict, np.full(len(being_paid.life), NONE)],
        )
    settled = np.zeros((len(verdict), len(batch.model.payments)))
    settled[np.searchsorted(decided_chains.life, np.arange(len(life)))] = owed
    order = np.argsort(branches.life, kind="stable")
    return BranchedLives(lives, batch, weights, branches[order], settled[order], verdict[order])


def _earned_until(batch: Batch, path: Path, since: Floats, until: Floats) -> Floats:
    """What each path earns in a period, with the sum on the move into its last spell even if that falls at `until`."""
    return earned(batch, replace(path, exit=np.minimum(path.exit, until[path.life])), since, until + INSTANT)


def path_weights(model: ProductModel, name: str, died: int | None) -> PathWeights:
    """The weights of Theorems 3.7 and 3.8, for a spell in the stage of adjudication with this `name`.

    A path weighs 1 if it fits what the stage is `given`, and 0 if not. For a claim that was undecided when the life
    entered the state `died`, the path must end so. With `unreported = "any"`, silence is evidence too.
    """
    stage, living = model.stages[name], model.outcomes(name) - model.dead
    # A disablement is known at death at the latest, so a life that died without one never left the first state.
    in_doubt = {k for k in living if model.payments_from(k) and (died is None or k != FIRST)}
    survival = PathWeights.survival(model, stage.within)
    free = {} if stage.unchanged else {move: None for move in survival if move[0] in in_doubt}
    if model.unreported == "one" or died is not None:
        return PathWeights(free, survival, died=died)
    # A claim that fails leaves a life in the first state, whose silence counts as any other's does.
    silent = silence.path_weights(model, in_doubt if stage.unchanged else in_doubt & {FIRST}, stage.within)
    return replace(silent, recorded={move: None for move in free if move[0] != FIRST} | dict(silent.recorded))

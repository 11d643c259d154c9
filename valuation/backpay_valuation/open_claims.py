"""Reserves for claims under adjudication: Sandqvist (2023), Theorems 3.7 and 3.8."""

from dataclasses import dataclass

import numpy as np

from .arrays import Columns, Floats, Ints
from .clock import INSTANT
from .contract import flows, lump_sums
from .history import Path
from .model import FIRST
from .solver.adjudication import Claims, adjudicate
from .solver.batch import Batch
from .solver.conditional import Conditional
from .solver.prospective import Prospective
from .solver.spell import Spells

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


def value_open_claims(batch: Batch, path: Path, claims: OpenClaims) -> tuple[Floats, Floats]:
    """Reserves and revision probabilities, for a batch whose claims share one stage and one `died`.

    The reserve is the expected value of the payments from the onset on, less what was paid since. For a life
    that has ended, it leaves out the payments of the state of death, which no decision changes.
    """
    model, died = batch.model, int(claims.died[0])
    name = model.history_states[claims.stage[0]]
    stage, life = model.stages[name], np.arange(len(claims.life))
    before = path[path.spell_at(life, claims.onset)]
    pending = Claims(claims.onset, claims.reported, claims.onset - before.entry, batch.now)
    probability = adjudicate(model, name, batch.lives.latest, pending)

    known = Batch(model, batch.lives, batch.discount, claims.seen)
    conditional = Conditional(known, claims.onset, died=None if died == ALIVE else died)
    through = claims.seen if died == ALIVE else claims.seen + INSTANT
    reserve = -flows(model, batch.lives, path, claims.onset, through, batch.discount).total(len(life))
    for state in sorted(model.outcomes(name)):
        spells = Spells(life, np.where(before.state == state, before.entry, claims.onset), claims.onset)
        # A disablement is known at death at the latest, so a life that died without one never left.
        lasted = stage.unchanged or state in model.dead or (died != ALIVE and state == FIRST)
        value = np.full(len(life), np.nan) if lasted else conditional.value(state, spells)
        if (unchanged := np.isnan(value)).any():
            value[unchanged] = _if_unchanged(conditional.prospective, state, died, spells)[unchanged]
        reserve += probability[:, state] * (value + _lump_at_onset(batch, before, state, claims.onset))
    return reserve, 1 - probability[:, stage.pays_as]


def _if_unchanged(prospective: Prospective, state: int, died: int, spells: Spells) -> Floats:
    """The value from the spells' start on, had they lasted: Buchardt, Furrer and Sandqvist (2023), (5.3)."""
    batch, count = prospective.batch, len(spells)
    path = Path(spells.life, np.full(count, state), spells.entry, np.full(count, np.inf))
    earned = flows(batch.model, batch.lives, path, spells.start, batch.now, batch.discount).total(count)
    if died == ALIVE:
        rest = prospective.reserve(state, spells.life, spells.entry)
    else:
        rest = lump_sums(batch, state, died, spells.life, spells.entry, batch.now)
    return earned + rest.sum(axis=1)  # type: ignore[no-any-return]


def _lump_at_onset(batch: Batch, before: Path, state: int, onset: Floats) -> Floats:
    value = np.zeros(len(onset))
    for origin in np.unique(before.state).tolist():
        life = np.flatnonzero(before.state == origin)
        value[life] = lump_sums(batch, origin, state, life, before.entry[life], onset[life]).sum(axis=1)
    return value

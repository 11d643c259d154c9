"""The recorded spells that are in a stage of adjudication, and the chances of their decisions."""

from dataclasses import dataclass

import numpy as np

from ..model.batch import Batch
from ..model.product import ProductModel
from ..numerics.arrays import Bools, Columns, Floats, Ints, ends_run, groups, starts_run
from ..payments.paths import Path, Recorded
from .adjudication import PendingClaims, adjudicate

ALIVE = -1


@dataclass(frozen=True)
class Undecided(Columns):
    """Spells under adjudication, each in a `stage` from `onset` until `stop`, in order of life and time.

    row: the spell's place among the recorded ones
    is_latest: whether it is running now, or ended with the life
    died: the state of death if it ended with the life, and else ALIVE
    """

    life: Ints
    row: Ints
    stage: Ints
    onset: Floats
    stop: Floats
    reported: Floats
    is_latest: Bools
    died: Ints

    @classmethod
    def of(cls, model: ProductModel, recorded: Recorded, path: Path, now: Floats) -> "Undecided":
        """Picks the recorded spells that are in a stage and not final. `path` is as believed until `now`."""
        is_stage = np.array([name in model.stages for name in model.history_states])
        row = np.flatnonzero(is_stage[recorded.state] & ~recorded.final)
        rows, dead = recorded[row], list(model.dead)
        now = now[rows.life]
        is_begun, is_running = rows.start < now, rows.stop >= now
        following, last = (
            path.state[path.spell_at(rows.life, time, after=True)] for time in (np.minimum(rows.stop, now), now)
        )
        is_fatal = ~is_running & np.isin(following, dead) & np.isin(last, dead)
        is_latest = (is_running | is_fatal) & is_begun & ends_run(rows.life, is_begun)
        died = np.where(is_fatal & is_latest, following, ALIVE)
        return cls(rows.life, row, rows.state, rows.start, rows.stop, rows.reported, is_latest, died)

    @property
    def is_alive(self) -> Bools:
        """Whether each spell did not end with the life."""
        return np.asarray(self.died == ALIVE)

    def chances(self, batch: Batch, path: Path) -> Floats:
        """The chance p(k) that each state truly held: (spell, state). A spell yet to begin is judged at its onset."""
        # The spell before is as recorded: an earlier undecided one begins or ends it, whatever that is paid as.
        last = np.where(np.roll(self.stop, 1) < self.onset, np.roll(self.stop, 1), np.roll(self.onset, 1))
        before = path.entry[path.spell_at(self.life, self.onset)]
        before = np.where(starts_run(self.life), before, np.maximum(before, last))
        claims = PendingClaims(
            self.onset, self.reported, self.onset - before, np.maximum(batch.now[self.life], self.onset)
        )
        chances = np.zeros((len(self.life), len(batch.model.states)))
        for rows in groups(self.stage):
            stage = batch.model.history_states[self.stage[rows[0]]]
            chances[rows] = adjudicate(batch.model, stage, batch.lives.latest[self.life[rows]], claims[rows])
        return chances

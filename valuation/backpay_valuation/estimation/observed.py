"""What a book has seen of its lives: spells in the contract's states, and claims in the stages of adjudication."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Bools, Columns, Floats, Ints, ends_run, ordered, starts_run
from ..clock import DAYS_PER_YEAR, INSTANT, day_of
from ..history import Path, Recorded, believed_path
from ..model import FIRST, Model
from ..scenario import claim_states
from ..situation import Situation
from ..solver.adjudication import Claims, adjudicate

NO_MOVE = -1
DAY = 1 / DAYS_PER_YEAR


@dataclass(frozen=True)
class Beliefs(Columns):
    """What was believed in turn of the day on which a claim began, from its report on. No row is the first state."""

    life: Ints
    onset: Floats
    time: Floats
    state: Ints
    final: Bools
    has_end: Bools


@dataclass(frozen=True)
class Stays(Columns):
    """Spells timed from `entry`, and watched from `start` to `stop`, where they may end in a move to `target`.

    `truth` indexes the probabilities of `Observed.weights`. A spell is `hidden` while its claim is undecided, for
    its end cannot be recorded until then. `reported` is when it became known, and `end_reported` when its end did.
    """

    life: Ints
    state: Ints
    target: Ints
    entry: Floats
    start: Floats
    stop: Floats
    truth: Ints
    hidden: Bools
    reported: Floats
    end_reported: Floats
    previous_duration: Floats


@dataclass(frozen=True)
class Observed:
    """Each life is watched from `since` until `until`. `reports` has a row for each start of a recorded spell."""

    situation: Situation
    recorded: Recorded
    since: Floats
    until: float
    reports: Recorded
    beliefs: Beliefs

    @property
    def model(self) -> Model:
        return self.situation.book.model

    @property
    def now(self) -> float:
        return self.situation.book.discount.origin

    def as_paid(self) -> Stays:
        """The believed paths, as if nothing were in doubt. A move is dated at the start of its day."""
        path = self.situation.path
        return self._stays(path, 0 * path.life, np.zeros(len(path.life), dtype=bool))

    @cached_property
    def stays(self) -> Stays:
        """With a path for each way in which an open claim may be decided."""
        model, book, claims, path = self.model, self.situation.book, self.situation.claims, self.situation.path
        sure = path[~np.isin(path.life, claims.life)]
        found = [self._stays(sure, 0 * sure.life, np.zeros(len(sure.life), dtype=bool))]
        for state in sorted({state for stage in model.stages for state in model.outcomes(stage)}):
            can = [name in model.stages and state in model.outcomes(name) for name in model.history_states]
            number = np.flatnonzero(np.array(can)[claims.stage])
            number = number[np.argsort(claims.life[number])]
            life = claims.life[number]
            rows = self.recorded[np.isin(self.recorded.life, life)]
            place = np.searchsorted(life, rows.life)
            decided = replace(
                rows,
                life=place,
                state=np.where(rows.start == claims.onset[number[place]], state, model.paid_states[rows.state]),
            )
            if len(life):
                paths = believed_path(replace(model, stages={}), book.lives[life], decided, book.now[life])
                claim = number[paths.life]
                hidden = (paths.entry == claims.onset[claim]) & (model.paid_states[claims.stage[claim]] == FIRST)
                found.append(
                    self._stays(replace(paths, life=life[paths.life]), 1 + claim * len(model.states) + state, hidden)
                )
        return Stays.concatenate(found)

    def weights(self, model: Model) -> Floats:
        """1, and then for each open claim the probability of each state, by a model's adjudication."""
        situation, claims = self.situation, self.situation.claims
        chances = np.zeros((len(claims.life), len(model.states)))
        before = situation.path.entry[situation.path.spell_at(claims.life, claims.onset)]
        pending = Claims(claims.onset, claims.reported, claims.onset - before, situation.book.now[claims.life])
        for stage in np.unique(claims.stage).tolist():
            for rows in situation.book.portions(np.flatnonzero(claims.stage == stage)):
                terms = situation.book.lives.latest[claims.life[rows]]
                chances[rows] = adjudicate(model, model.history_states[stage], terms, pending[rows])
        return np.concatenate([[1.0], chances.ravel()])

    @cached_property
    def decisions(self) -> Stays:
        """Stays in stages. A `target` is a stage's place among the history's states, or a state's after them all."""
        model, rows = self.model, self.beliefs
        is_open = np.array([name in model.stages for name in model.history_states])[rows.state] & ~rows.final
        paid = np.where(rows.final & (rows.state < len(model.states)), rows.state, model.paid_states[rows.state])
        code, first = np.where(is_open, rows.state, len(model.history_states) + paid), starts_run(rows.life, rows.onset)
        # When the spell gets an end and nothing more is paid or taken back, its file is merely closed.
        closed = rows.has_end & ~np.roll(rows.has_end, 1) & (paid == np.roll(paid, 1)) & ~first
        claim = np.cumsum(first) - 1
        closings = np.cumsum(closed) - closed
        kept = (first | closed | (code != np.roll(code, 1))) & (closings == closings[first][claim])
        reported = rows.time[first][claim][kept]
        rows, code, closed, is_open = rows[kept], code[kept], closed[kept], is_open[kept]
        last = ends_run(rows.life, rows.onset)
        # A time at midnight is known only to the day. Then the day of a change is a loss, for a second one that day
        # would have hidden it; and a change is dated at noon.
        is_dated = np.abs(rows.time - day_of(rows.time) * DAY) < INSTANT
        start = np.maximum(rows.time + DAY * is_dated, self.since[rows.life])
        stop = np.where(last, self.now, np.minimum(np.roll(rows.time + DAY / 2 * is_dated, -1), self.now))
        target = np.where(last | np.roll(closed, -1), NO_MOVE, np.roll(code, -1))
        path = self.situation.path
        before = rows.onset - path.entry[path.spell_at(rows.life, rows.onset)]
        stays = Stays(rows.life, rows.state, target, rows.onset, start, stop, 0 * code, closed, reported, stop, before)
        return stays[is_open & ~closed & (stop > start)]

    def _stays(self, path: Path, truth: Ints, hidden: Bools) -> Stays:
        """A life is watched while it is covered, and in a claim that began by then."""
        terms = self.situation.book.lives.latest
        is_claim = np.isin(path.state, list(claim_states(self.model)))
        cover_end = terms.cover_end[path.life]
        # A move from one state of claim to another does not end the watch.
        begins = starts_run(path.life) | ~np.roll(is_claim, 1)
        claimed = path.entry[np.flatnonzero(begins)][np.cumsum(begins) - 1]
        until = np.minimum(np.where(is_claim & (claimed < cover_end), np.inf, cover_end), self.until)
        start, stop = np.maximum(path.entry, self.since[path.life]), np.minimum(path.exit, until)
        target = np.where(path.exit < until, path.next_state, NO_MOVE)
        began, ended = (self.reported(path.life, time) for time in (path.entry, path.exit))
        stays = Stays(path.life, path.state, target, path.origin, start, stop, truth, hidden, began, ended, 0 * start)
        return stays[(stop > start) | ((stop == start) & (target != NO_MOVE))]

    def reported(self, life: Ints, time: Floats) -> Floats:
        """When a spell with this start was first recorded; for one that never was, its start."""
        if not len(self.reports.life):
            return time
        keys, wanted = ordered(self.reports.life, self.reports.start), ordered(life, time)
        row = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        return np.where(keys[row] == wanted, np.maximum(self.reports.reported[row], time), time)

"""What a book has seen of its lives: spells in the contract's states, and claims in the stages of adjudication."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..model.clock import DAYS_PER_YEAR, INSTANT, day_of
from ..model.formula import Formula
from ..model.product import FIRST, ProductModel
from ..model.scenario import claim_states
from ..numerics.arrays import Bools, Columns, Floats, Ints, ordered, starts_run
from ..payments.paths import Path, Recorded, believed_path
from ..reserves.adjudication import PendingClaims, adjudicate
from ..reserves.knowledge import Knowledge
from .extracts import Extracts

NO_MOVE = -1
DAY = 1 / DAYS_PER_YEAR


@dataclass(frozen=True)
class ClaimBeliefs(Columns):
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
class Reports(Columns):
    """When a move on a day was first `reported`, and when it was last `restated` as one to a new state."""

    life: Ints
    start: Floats
    reported: Floats
    restated: Floats


@dataclass(frozen=True)
class Unfiled:
    """Claims shorter than `period` are not on record. If `reports_wait`, the others are filed only once it is over."""

    period: Formula
    reports_wait: bool


@dataclass(frozen=True)
class Observed:
    """Each life is watched from `since` until `until`. Its policy was first `entered` at some time.

    `unfiled` has the states of claim whose short claims the book lacks.
    """

    knowledge: Knowledge
    recorded: Recorded
    since: Floats
    until: float
    entered: Floats
    reports: Reports
    beliefs: ClaimBeliefs
    extracts: Extracts
    unfiled: Mapping[int, Unfiled] = field(default_factory=dict)

    @property
    def model(self) -> ProductModel:
        return self.knowledge.batch.model

    @property
    def now(self) -> float:
        return self.knowledge.batch.discount.origin

    def through_last_extract(self) -> "Observed":
        """Nothing is known of the time since, and it must not count as time without news."""
        if not self.extracts.end_the_book or (now := float(self.extracts.day[-1] + 1) * DAY) > self.now - INSTANT:
            return self
        batch = self.knowledge.batch
        knowledge = Knowledge.of(batch.model, batch.lives, self.recorded, replace(batch.discount, origin=now))
        return replace(self, knowledge=knowledge, until=min(self.until, now))

    def as_paid(self) -> Stays:
        """The believed paths, as if nothing were in doubt. A move is dated at the start of its day."""
        path = self.knowledge.path
        return replace(self, unfiled={})._stays(path, 0 * path.life, np.zeros(len(path.life), dtype=bool))

    @cached_property
    def stays(self) -> Stays:
        """With a path for each way in which an open claim may be decided, and without the unfiled claims."""
        model, batch, claims, path = self.model, self.knowledge.batch, self.knowledge.claims, self.knowledge.path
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
                paths = believed_path(replace(model, stages={}), batch.lives[life], decided, batch.now[life])
                claim = number[paths.life]
                hidden = (paths.entry == claims.onset[claim]) & (model.paid_states[claims.stage[claim]] == FIRST)
                found.append(
                    self._stays(replace(paths, life=life[paths.life]), 1 + claim * len(model.states) + state, hidden)
                )
        return Stays.concatenate(found)

    def weights(self, model: ProductModel) -> Floats:
        """1, and then for each open claim the probability of each state, by a model's adjudication."""
        knowledge, claims = self.knowledge, self.knowledge.claims
        chances = np.zeros((len(claims.life), len(model.states)))
        before = knowledge.path.entry[knowledge.path.spell_at(claims.life, claims.onset)]
        pending = PendingClaims(claims.onset, claims.reported, claims.onset - before, knowledge.batch.now[claims.life])
        for stage in np.unique(claims.stage).tolist():
            for rows in knowledge.batch.portions(np.flatnonzero(claims.stage == stage)):
                terms = knowledge.batch.lives.latest[claims.life[rows]]
                chances[rows] = adjudicate(model, model.history_states[stage], terms, pending[rows])
        return np.concatenate([[1.0], chances.ravel()])

    def years(self, formula: Formula, life: Ints, time: Floats) -> Floats:
        """A period that the terms give, such as one of waiting."""
        return self.knowledge.batch.lives.at(life, time).years(formula)

    def reported(self, life: Ints, time: Floats) -> Floats:
        """When the move at a time was first recorded."""
        return self._first_entered(life, time)[0]

    def days_of_report(self, stays: Stays) -> tuple[Floats, Floats]:
        """The end of each stay was reported after the first of these days, and by the close of the second."""
        day, onset = day_of(stays.end_reported).astype(np.float64), day_of(stays.stop - 2 * INSTANT)
        before, by, is_extracted = self.extracts.around(day)
        # A policy that is new to the extracts brings all its past at once.
        is_overdue = is_extracted & (day_of(self.entered[stays.life]) > before)
        # An end that came with its own spell, or with the decision on it, may have waited for that.
        for time in (stays.reported, self._first_entered(stays.life, stays.entry - DAY / 2)[1]):
            is_overdue |= (stays.state != FIRST) & (self.extracts.around(day_of(time).astype(np.float64))[1] == by)
        for state, unfiled in (item for item in self.unfiled.items() if item[1].reports_wait):
            filed_from = onset + np.ceil(self.years(unfiled.period, stays.life, stays.stop) / DAY)
            has_waited = (stays.target == state) & (before < filed_from)
            is_overdue, by = is_overdue | has_waited, np.where(has_waited, np.maximum(by, filed_from), by)
        return np.where(is_overdue, -np.inf, before), by

    def _stays(self, path: Path, truth: Ints, hidden: Bools) -> Stays:
        """A life is watched while it is covered, and in a claim that began by then and has been filed."""
        claims = list(claim_states(self.model))
        is_claim, cover_end = np.isin(path.state, claims), self.knowledge.batch.lives.latest.cover_end[path.life]
        # A move from one state of claim to another does not end the watch.
        begins = starts_run(path.life) | ~np.roll(is_claim, 1)
        first = np.flatnonzero(begins)[np.cumsum(begins) - 1]
        claimed, waiting = path.entry[first], np.zeros(len(first))
        for claim, unfiled in self.unfiled.items():
            rows = is_claim & (path.state[first] == claim)
            waiting[rows] = self.years(unfiled.period, path.life[rows], claimed[rows])
        # The states of one clock end together.
        goes_on = is_claim & np.isin(path.next_state, claims)
        last = np.flatnonzero(~goes_on)[np.cumsum(~goes_on) - ~goes_on]
        is_one_claim = (first == last) | np.isin(path.state[first], list(self.model.on_claim_clock))
        # A short claim that is on record counts as if it were not: the spell before it goes on.
        is_short = is_claim & is_one_claim & (path.exit[last] - path.origin[first] < waiting)
        state, entry = (np.where(is_short, each[first - 1], each) for each in (path.state, path.origin))
        target, is_claim = replace(path, state=state).next_state, is_claim & ~is_short
        # An onset is dated at noon.
        filed = np.where(is_claim & (waiting > 0), path.origin[first] + waiting + DAY / 2, -np.inf)
        until = np.minimum(np.where(is_claim & (claimed < cover_end), np.inf, cover_end), self.until)
        start, stop = np.max([path.entry, self.since[path.life], filed], axis=0), np.minimum(path.exit, until)
        target = np.where((path.exit < until) & (target != state), target, NO_MOVE)
        began, ended = (self.reported(path.life, time) for time in (path.entry, path.exit))
        stays = Stays(path.life, state, target, entry, start, stop, truth, hidden, began, ended, 0 * start)
        return stays[stop > start + np.where(target == NO_MOVE, INSTANT, -INSTANT)]

    def _first_entered(self, life: Ints, time: Floats) -> tuple[Floats, Floats]:
        """When the move at a time was `reported` and `restated`. One that never was is known as it is made."""
        reports = self.reports
        if not len(reports.life):
            return time, time
        day = np.round(time / DAY)
        keys, wanted = ordered(reports.life, np.round(reports.start / DAY)), ordered(life, day)
        row = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        reported, restated = (
            np.where(keys[row] == wanted, np.maximum(each[row], time), time)
            for each in (reports.reported, reports.restated)
        )
        return reported, restated

"""What a book has seen of its lives: spells in the contract's states, and claims in the stages of adjudication."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..model.claim_states import claim_states
from ..model.clock import DAYS_PER_YEAR, INSTANT, day_of
from ..model.formula import Formula
from ..model.product import FIRST, ProductModel
from ..numerics.arrays import Bools, Columns, Floats, Ints, batches, ordered, starts_run
from ..payments.paths import Path, Recorded, believed_path
from ..reserves.knowledge import Knowledge
from .extracts import Extracts

NO_MOVE = -1
DAY = 1 / DAYS_PER_YEAR
_CLAIMS_AT_ONCE = 1000


@dataclass(frozen=True)
class ClaimBeliefs(Columns):
    """What was believed in turn, from each `time` on, of the state on the day of a claim's `onset`.

    A claim's rows run from its report. Where no spell is on record for that day, `state` is the first state.
    """

    life: Ints
    onset: Floats
    time: Floats
    state: Ints
    final: Bools
    has_end: Bools


@dataclass(frozen=True)
class Stays(Columns):
    """Spells as they were observed: timed from `entry`, and watched from `start` to `stop`.

    target: the state entered at `stop`, or NO_MOVE if the stay is censored
    truth: the place of the stay's probability among `Observed.weights`, which is 0 if it is certain
    hidden: whether its claim is undecided, so that its end cannot be recorded yet
    reported, end_reported: when the spell became known, and when its end did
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

    @classmethod
    def certain(
        cls, life: Ints, state: Ints, target: Ints | int, entry: Floats, start: Floats, stop: Floats
    ) -> "Stays":
        """Stays that are not in doubt, and whose start and end were known at once."""
        target, truth, hidden = np.full(len(life), target), np.zeros_like(life), np.zeros(len(life), dtype=bool)
        return cls(life, state, target, entry, start, stop, truth, hidden, entry, stop, entry)


@dataclass(frozen=True)
class Reports(Columns):
    """When a move on a day was first `reported`, and when it was last `restated` as one to a new state."""

    life: Ints
    start: Floats
    reported: Floats
    restated: Floats


@dataclass(frozen=True)
class Unfiled:
    """The rule by which a book lacks short claims: none shorter than `period` is on record.

    If `reports_wait`, the longer ones are filed only once that period is over.
    """

    period: Formula
    reports_wait: bool


@dataclass(frozen=True)
class Observed:
    """The data of a fit: all that a book has seen of its lives, and when it learned it.

    Each life is watched from `since` until `until`, and its policy was first `entered` at some time. `unfiled` has the
    states of claim whose short claims the book lacks.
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
        """The data as of the last extract, if nothing came later. The time since is not time without news."""
        if not self.extracts.end_the_book or (now := float(self.extracts.day[-1] + 1) * DAY) > self.now - INSTANT:
            return self
        batch = self.knowledge.batch
        knowledge = Knowledge.of(batch.model, batch.lives, self.recorded, replace(batch.discount, origin=now))
        return replace(self, knowledge=knowledge, until=min(self.until, now))

    def as_paid(self) -> Stays:
        """The stays along the believed paths, as if nothing were in doubt. A move is dated at the start of its day."""
        path = self.knowledge.path
        return replace(self, unfiled={})._stays(path, np.zeros_like(path.life), np.zeros(len(path.life), dtype=bool))

    @cached_property
    def stays(self) -> Stays:
        """The stays along a path for each way in which an open claim may be decided, without the unfiled claims."""
        model, batch, claims, path = self.model, self.knowledge.batch, self.knowledge.claims, self.knowledge.path
        sure = path[~np.isin(path.life, claims.life)]
        parts = [self._stays(sure, np.zeros_like(sure.life), np.zeros(len(sure.life), dtype=bool))]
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
                parts.append(
                    self._stays(replace(paths, life=life[paths.life]), 1 + claim * len(model.states) + state, hidden)
                )
        return Stays.concatenate(parts)

    def weights(self, model: ProductModel) -> Floats:
        """The probability of each `truth` under a model: 1, and then that of each state for each open claim."""
        batch, claims = replace(self.knowledge.batch, model=model), self.knowledge.claims
        portions = batches(np.arange(len(claims.life)), _CLAIMS_AT_ONCE)
        chances = (claims[rows].chances(batch, self.knowledge.path) for rows in portions)
        return np.concatenate([[1.0], *(each.ravel() for each in chances)])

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
        """The watched part of a path: while the life is covered, or in a filed claim that began by then."""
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
        stays = Stays(path.life, state, target, entry, start, stop, truth, hidden, began, ended, np.zeros_like(start))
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

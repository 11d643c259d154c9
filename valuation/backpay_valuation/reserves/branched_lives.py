"""Lives that are alike in what is known of them, and so are solved together."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..model.batch import Batch
from ..model.clock import INSTANT
from ..numerics import workers
from ..numerics.arrays import Bools, Floats, Ints, groups, ranges, starts_run, totals
from ..payments.contract import flows, lump_sums
from ..payments.paths import Path
from ..thiele import conditional
from ..thiele.branches import Branches, BranchValues, PathWeights


@dataclass(frozen=True)
class BranchedLives:
    """`lives` are the rows in their `Knowledge` of the lives in `batch`.

    Moves that are recorded for later make a chain: a branch with a `stop` is followed by the one in the next row, if
    it lasts so long. All the branches of a chain have the probability of its first.

    `settled` is (branch, payment): what is owed for the time before a chain's `start`, less all that was paid. A
    branch that `was_paid` has been paid what its spell has earned since then, too. `verdict` is the row of the verdict
    that each branch stands for, if any.
    """

    lives: Ints
    batch: Batch
    weights: PathWeights
    branches: Branches
    settled: Floats | None = None
    verdict: Ints | None = None

    @classmethod
    def believed(
        cls, lives: Ints, batch: Batch, weights: PathWeights, spells: Path, silent_since: Floats
    ) -> "BranchedLives":
        """One chain for each life: the spell that it is believed to be in, and those that are recorded for later."""
        start = silent_since if weights.recorded else batch.now
        return cls(lives, batch, weights, chains(spells, start, np.ones(len(lives)), was_paid=True))

    def __getitem__(self, life: Ints) -> "BranchedLives":
        first = np.searchsorted(self.branches.life, [life, life + 1])
        owner, rows = ranges(first[0], first[1])
        settled = None if self.settled is None else self.settled[rows]
        verdict = None if self.verdict is None else self.verdict[rows]
        branches = replace(self.branches[rows], life=owner)
        return BranchedLives(self.lives[life], self.batch[life], self.weights, branches, settled, verdict)

    def by_states(self) -> Iterator["BranchedLives"]:
        """In parts, within each of which all lives have branches in the same states. The engine asks for that."""
        has_state = np.zeros((len(self.batch.model.states), len(self.lives)), dtype=bool)
        has_state[self.branches.state, self.branches.life] = True
        return (self[life] for life in groups(*has_state))

    def solve(self, exact: bool = False, squares: bool = False) -> BranchValues:
        """A worst case within bounds is found by the reference solver alone."""
        if exact or (self.batch.model.bounds and not squares):
            portions = (self[life] for life in self.batch.portions(np.arange(len(self.lives))))
            each = workers.each(partial(_by_reference, self.weights), ((p.batch, p.branches) for p in portions))
            return self._made_possible(BranchValues.concatenate(list(each)))
        from ..engine.solving import Outputs, solve  # Numba takes a moment to import.

        return self._made_possible(solve(self.batch, self.weights, self.branches, Outputs(squares)).tallies)

    def reached(self, lasts: Floats) -> Floats:
        """The chance that a chain gets to each branch, given the chance that each `lasts` until its stop."""
        reached = np.ones(len(lasts))
        for rows in self._stopping:
            reached[rows + 1] = reached[rows] * lasts[rows]
        return reached

    def reserve(self, found: BranchValues) -> Floats:
        """For each life."""
        owed = found.value + self._past(found) + found.lasts * self._at_stop
        return self._by_life(self.branches.probability * self.reached(found.lasts) * owed)

    def naive(self, found: BranchValues) -> Floats:
        """For each life, the classic reserve of the chain that is being paid."""
        ahead = found.classic + found.remaining * self._at_stop
        return self._by_life(np.where(self.branches.was_paid, self.reached(found.remaining) * ahead, 0))

    def unmoved(self, found: BranchValues) -> Floats:
        """For each life, the chance that the spell that is being paid has lasted until now."""
        return self._by_life(np.where(self.branches.was_paid & ~self.follows, found.stayed_share, 0))

    def variance(self, found: BranchValues) -> Floats:
        """For each life. A branch counts the paths that reach it, less those that go on to the next."""
        branches, lasting = self.branches, found.earned + found.kept
        before = self._past(found) - self.reserve(found)[branches.life]
        for rows in self._stopping:
            before[rows + 1] = before[rows] + lasting[rows] + self._at_stop[rows]
        spread = found.variance + (before + found.value) ** 2 - found.lasts * (before + lasting) ** 2
        return np.maximum(self._by_life(branches.probability * self.reached(found.lasts) * spread), 0)

    def cash_flow(self, edges: Floats, only: Bools | bool = True) -> Floats:
        """Of all branches, or `only` some: (period, payment, nominal or discounted).

        After the periods comes the past, of which only the value counts.
        """
        from ..engine.solving import Outputs, solve

        model, stop = self.batch.model, self.branches.stop
        lasts = self.solve().lasts if self._stopping else np.zeros(len(stop))
        chance = self.branches.probability * self.reached(lasts) * only
        if self.weights.died is None:
            branches = replace(self.branches, probability=chance)
            answer = solve(self.batch, self.weights, branches, Outputs(periods=edges))
            stuck = np.flatnonzero(answer.tallies.is_impossible & ~branches.was_paid)
            found, past = answer.flows, chance[stuck] @ self._earned(stuck)
        else:
            found = np.zeros((len(edges) + 1, len(model.payments), 2))
            alone = (replace(self.batch, model=replace(model, payments=(payment,))) for payment in model.payments)
            past = np.array([chance @ replace(self, batch=each).solve().value for each in alone])
        found[-1, :, 1] += past if self.settled is None else past + chance @ self.settled
        rows, sums = self._sums_at_stop
        sums = sums * (chance * lasts)[rows, None]
        period = np.searchsorted(edges, stop[rows] + INSTANT) - 1
        np.add.at(found, period, np.stack([sums / self.batch.discount(stop[rows])[:, None], sums], axis=-1))
        return found

    @property
    def follows(self) -> Bools:
        """Whether each branch begins with a move that is recorded for later."""
        return np.roll(np.isfinite(self.branches.stop), 1)

    @cached_property
    def _stopping(self) -> list[Ints]:
        """The rows of the branches with a stop: the first of each chain, then the second, and so on."""
        stops, found = np.isfinite(self.branches.stop), []
        rows = np.flatnonzero(stops & ~self.follows)
        while len(rows):
            found.append(rows)
            rows = rows[stops[rows + 1]] + 1
        return found

    @cached_property
    def _sums_at_stop(self) -> tuple[Ints, Floats]:
        """The rows of the branches with a stop, and the value of each payment on the move that is then made."""
        rows = np.flatnonzero(np.isfinite(self.branches.stop))
        some = self.branches[rows]
        return rows, _sums(self.batch, some, self.branches.state[rows + 1], some.stop)

    @cached_property
    def _at_stop(self) -> Floats:
        rows, sums = self._sums_at_stop
        return totals(rows, sums.sum(axis=1), len(self.branches.life))

    def _past(self, found: BranchValues) -> Floats:
        """What each branch owes beyond its own payments."""
        paid = np.where(self.branches.was_paid, found.earned, 0)
        return -paid if self.settled is None else self.settled.sum(axis=1) - paid

    def _by_life(self, values: Floats) -> Floats:
        return totals(self.branches.life, values, len(self.lives))

    def _made_possible(self, found: BranchValues) -> BranchValues:
        """Where the model allows no path that fits what is known, the spell is taken to have lasted."""
        stuck, died = np.flatnonzero(found.is_impossible), self.weights.died
        found.earned[stuck] = self._earned(stuck).sum(axis=1)
        if died is not None:
            some = self.branches[stuck]
            sums = _sums(self.batch, some, np.full(len(stuck), died), self.batch.now[some.life]).sum(axis=1)
            found.classic[stuck], found.classic_square[stuck] = sums, sums**2
        return found

    def _earned(self, rows: Ints) -> Floats:
        """What some branches earn from their start until now, if they last: (branch, payment)."""
        some = self.branches[rows]
        path = Path(np.arange(len(rows)), some.state, some.start, np.full(len(rows), np.inf), some.entry, some.onset)
        batch = self.batch[some.life]
        return earned(batch, path, some.start, batch.now)


def chains(spells: Path, start: Floats, probability: Floats, was_paid: bool) -> Branches:
    """A branch for each spell of some paths, whose first spells are known to have lasted until `start`."""
    start = np.where(starts_run(spells.life), start[spells.life], spells.entry)
    paid = np.full(len(start), was_paid)
    return Branches(
        spells.life, spells.state, spells.origin, start, probability[spells.life], paid, spells.exit, spells.onset
    )


def earned(batch: Batch, path: Path, start: Floats, stop: Floats) -> Floats:
    """The value of what each life earns along its path from `start` until `stop`: (life, payment)."""
    due = flows(batch.model, batch.lives, path, start, stop, batch.discount, accrual=True)
    values = np.zeros((len(batch.now), len(batch.model.payments)))
    np.add.at(values, (due.life, due.payment), due.value)
    return values


def _sums(batch: Batch, branches: Branches, target: Ints, time: Floats) -> Floats:
    """The value of moving from each branch to a target: (branch, payment)."""
    values = np.zeros((len(time), len(batch.model.payments)))
    for rows in groups(branches.state, target):
        some, move = branches[rows], (int(branches.state[rows[0]]), int(target[rows[0]]))
        values[rows] = lump_sums(batch, *move, some.life, some.entry, time[rows], some.onset)
    return values


def _by_reference(weights: PathWeights, portion: tuple[Batch, Branches]) -> BranchValues:
    return conditional.branch_values(portion[0], weights, portion[1])

"""A group of lives with their branches, and how the values of those branches add up to reserves and cash flows."""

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
    """Lives whose paths have the same weights, each with the branches that may be true of it.

    Moves that are recorded for later make a *chain*: a branch with a `stop` is followed by the one in the next row, if
    it lasts so long. All the branches of a chain have the probability of its first.

    lives: the row of each life of `batch` in its `Knowledge`
    settled: what is owed for the time before a chain's `start`, less all that was paid: (branch, payment). A branch
        that `was_paid` has also been paid what its spell has earned since then.
    verdict: the row of the verdict that each branch stands for, if any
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
        """Lives with one chain each: the spell that it is believed to be in, and those recorded for later."""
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
        """The lives in parts, within each of which all have branches in the same states, as the engine needs."""
        has_state = np.zeros((len(self.batch.model.states), len(self.lives)), dtype=bool)
        has_state[self.branches.state, self.branches.life] = True
        return (self[life] for life in groups(*has_state))

    def solve(self, exact: bool = False, squares: bool = False) -> BranchValues:
        """Values the branches by the engine or, if `exact`, by the reference solver. Variances need the `squares`.

        Only the reference solver can find a worst case within bounds.
        """
        if exact or (self.batch.model.bounds and not squares):
            portions = (self[life] for life in self.batch.portions(np.arange(len(self.lives))))
            parts = workers.each(partial(_by_reference, self.weights), ((p.batch, p.branches) for p in portions))
            return self._made_possible(BranchValues.concatenate(list(parts)))
        from ..engine.solving import Outputs, solve  # Numba takes a moment to import.

        return self._made_possible(solve(self.batch, self.weights, self.branches, Outputs(squares)).tallies)

    def reached(self, lasts: Floats) -> Floats:
        """The chance that a chain gets to each branch, given the chance that each `lasts` until its stop."""
        reached = np.ones(len(lasts))
        for rows in self._stopping:
            reached[rows + 1] = reached[rows] * lasts[rows]
        return reached

    def reserve(self, values: BranchValues) -> Floats:
        """The reserve of each life: what its branches are worth beyond what was paid, times their chances."""
        owed = values.value + self._past(values) + values.lasts * self._at_stop
        return self._by_life(self.branches.probability * self.reached(values.lasts) * owed)

    def naive(self, values: BranchValues) -> Floats:
        """The classic reserve of each life, which is that of the chain that is being paid."""
        ahead = values.classic + values.remaining * self._at_stop
        return self._by_life(np.where(self.branches.was_paid, self.reached(values.remaining) * ahead, 0))

    def unmoved(self, values: BranchValues) -> Floats:
        """The chance that each life is truly still in the spell that is being paid."""
        return self._by_life(np.where(self.branches.was_paid & ~self.follows, values.stayed_share, 0))

    def variance(self, values: BranchValues) -> Floats:
        """The variance of each life's present value.

        Each branch counts the paths that reach it, less those that go on to the next branch of its chain.
        """
        branches, lasting = self.branches, values.earned + values.kept
        before = self._past(values) - self.reserve(values)[branches.life]
        for rows in self._stopping:
            before[rows + 1] = before[rows] + lasting[rows] + self._at_stop[rows]
        spread = values.variance + (before + values.value) ** 2 - values.lasts * (before + lasting) ** 2
        return np.maximum(self._by_life(branches.probability * self.reached(values.lasts) * spread), 0)

    def cash_flow(self, edges: Floats, only: Bools | bool = True) -> Floats:
        """The expected payments of all branches, or of `only` some: (period, payment, nominal or discounted).

        The periods start at `edges`. A last row holds the backpay for the past, of which only the value counts.
        """
        from ..engine.solving import Outputs, solve

        model, stop = self.batch.model, self.branches.stop
        lasts = self.solve().lasts if self._stopping else np.zeros(len(stop))
        chance = self.branches.probability * self.reached(lasts) * only
        if self.weights.died is None:
            branches = replace(self.branches, probability=chance)
            answer = solve(self.batch, self.weights, branches, Outputs(periods=edges))
            stuck = np.flatnonzero(answer.tallies.is_impossible & ~branches.was_paid)
            cash, past = answer.flows, chance[stuck] @ self._earned(stuck)
        else:
            cash = np.zeros((len(edges) + 1, len(model.payments), 2))
            alone = (replace(self.batch, model=replace(model, payments=(payment,))) for payment in model.payments)
            past = np.array([chance @ replace(self, batch=each).solve().value for each in alone])
        cash[-1, :, 1] += past if self.settled is None else past + chance @ self.settled
        rows, sums = self._sums_at_stop
        sums = sums * (chance * lasts)[rows, None]
        period = np.searchsorted(edges, stop[rows] + INSTANT) - 1
        np.add.at(cash, period, np.stack([sums / self.batch.discount(stop[rows])[:, None], sums], axis=-1))
        return cash

    @property
    def follows(self) -> Bools:
        """Whether each branch begins with a move that is recorded for later."""
        return np.roll(np.isfinite(self.branches.stop), 1)

    @cached_property
    def _stopping(self) -> list[Ints]:
        """The rows of the branches with a stop: the first of each chain, then the second, and so on."""
        stops, by_place = np.isfinite(self.branches.stop), []
        rows = np.flatnonzero(stops & ~self.follows)
        while len(rows):
            by_place.append(rows)
            rows = rows[stops[rows + 1]] + 1
        return by_place

    @cached_property
    def _sums_at_stop(self) -> tuple[Ints, Floats]:
        """The rows of the branches with a stop, and the value of each payment on the move that is then made."""
        rows = np.flatnonzero(np.isfinite(self.branches.stop))
        some = self.branches[rows]
        return rows, _sums(self.batch, some, self.branches.state[rows + 1], some.stop)

    @cached_property
    def _at_stop(self) -> Floats:
        """The value of the lump sums at each branch's stop, or zero without a stop."""
        rows, sums = self._sums_at_stop
        return totals(rows, sums.sum(axis=1), len(self.branches.life))

    def _past(self, values: BranchValues) -> Floats:
        """What each branch owes for the time before its start, less what was paid for the time since."""
        paid = np.where(self.branches.was_paid, values.earned, 0)
        return -paid if self.settled is None else self.settled.sum(axis=1) - paid

    def _by_life(self, values: Floats) -> Floats:
        return totals(self.branches.life, values, len(self.lives))

    def _made_possible(self, values: BranchValues) -> BranchValues:
        """Takes the spell to have lasted wherever the model allows no path that fits what is known."""
        stuck, died = np.flatnonzero(values.is_impossible), self.weights.died
        values.earned[stuck] = self._earned(stuck).sum(axis=1)
        if died is not None:
            some = self.branches[stuck]
            sums = _sums(self.batch, some, np.full(len(stuck), died), self.batch.now[some.life]).sum(axis=1)
            values.classic[stuck], values.classic_square[stuck] = sums, sums**2
        return values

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
    """Values one portion of lives by the reference solver, perhaps in another process."""
    return conditional.branch_values(portion[0], weights, portion[1])

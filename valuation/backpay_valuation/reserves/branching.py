"""Lives that are alike in what is known of them, and so are solved together."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .. import workers
from ..arrays import Floats, Ints
from ..branches import Branches, Tallies, Weights
from ..contract import Flows, flows, lump_sums
from ..history import Path
from ..solver import conditional
from ..solver.batch import Batch


@dataclass(frozen=True)
class Branching:
    """`lives` are the rows in their situation of the lives in `batch`. Each has a branch in each of the same states.

    `settled` is (branch, payment): what is owed for the time before a branch's `start`, less all that was paid. A
    branch that `was_paid` has been paid what its spell has earned since then, too.
    """

    lives: Ints
    batch: Batch
    weights: Weights
    branches: Branches
    settled: Floats | None = None
    revision_probability: Floats | None = None

    @classmethod
    def believed(cls, lives: Ints, batch: Batch, weights: Weights, state: int, entry: Floats) -> "Branching":
        """One branch for each life: the spell that it is believed to be in."""
        count, start = len(lives), np.minimum(entry, batch.now) if weights.recorded else batch.now
        sure, never = np.ones(count), np.full(count, np.inf)
        branches = Branches(np.arange(count), np.full(count, state), entry, start, sure, sure > 0, never)
        return cls(lives, batch, weights, branches)

    def tallies(self, exact: bool = False, squares: bool = False) -> Tallies:
        """A worst case within bounds is found by the reference solver alone."""
        if exact or (self.batch.model.bounds and not squares):
            portions = (self.of(life) for life in self.batch.portions(np.arange(len(self.lives))))
            each = workers.each(partial(_by_reference, self.weights), portions)
            return self._made_possible(Tallies.concatenate(list(each)))
        from ..engine.solving import Question, solve  # Numba takes a moment to import.

        return self._made_possible(solve(self.batch, self.weights, self.branches, Question(squares)).tallies)

    def owed(self, found: Tallies) -> Floats:
        """The reserve if each branch is the true one."""
        owed = found.value - np.where(self.branches.was_paid, found.earned, 0)
        return owed if self.settled is None else owed + self.settled.sum(axis=1)

    def cash_flow(self, edges: Floats) -> Floats:
        """(period, payment, nominal or discounted). After the periods comes the past, of which only the value counts."""
        from ..engine.solving import Question, solve

        model, branches = self.batch.model, self.branches
        if self.weights.died is None:
            answer = solve(self.batch, self.weights, branches, Question(periods=edges))
            stuck = np.flatnonzero(answer.tallies.is_impossible & ~branches.was_paid)
            found, past = answer.flows, branches.probability[stuck] @ self._earned(stuck)
        else:
            found = np.zeros((len(edges) + 1, len(model.payments), 2))
            alone = (replace(self.batch, model=replace(model, payments=(payment,))) for payment in model.payments)
            past = np.array([branches.probability @ replace(self, batch=each).tallies().value for each in alone])
        found[-1, :, 1] += past if self.settled is None else past + branches.probability @ self.settled
        return found

    def of(self, life: Ints) -> tuple[Batch, Branches]:
        """For a range of lives."""
        rows = np.arange(*np.searchsorted(self.branches.life, [life[0], life[-1] + 1]))
        return self.batch[life], replace(self.branches[rows], life=self.branches.life[rows] - life[0])

    def _made_possible(self, found: Tallies) -> Tallies:
        """Where the model allows no path that fits what is known, the spell is taken to have lasted."""
        stuck, died = np.flatnonzero(found.is_impossible), self.weights.died
        found.earned[stuck] = self._earned(stuck).sum(axis=1)
        for row in stuck if died is not None else ():
            one = self.branches[np.array([row])]
            found.classic[row] = lump_sums(
                self.batch, int(one.state[0]), died or 0, one.life, one.entry, self.batch.now[one.life]
            ).sum()
            found.classic_square[row] = found.classic[row] ** 2
        return found

    def _earned(self, rows: Ints) -> Floats:
        some = self.branches[rows]
        return earned(self.batch[some.life], some.state, some.entry, some.start)


def earned(batch: Batch, state: Ints, entry: Floats, start: Floats) -> Floats:
    """What each life's spell earns from `start` until now, if it lasts: (life, payment)."""
    path = Path(np.arange(len(state)), state, entry, np.full(len(state), np.inf))
    return by_payment(batch, flows(batch.model, batch.lives, path, start, batch.now, batch.discount, accrual=True))


def by_payment(batch: Batch, due: Flows) -> Floats:
    values = np.zeros((len(batch.now), len(batch.model.payments)))
    np.add.at(values, (due.life, due.payment), due.value)
    return values


def _by_reference(weights: Weights, portion: tuple[Batch, Branches]) -> Tallies:
    return conditional.tallies(portion[0], weights, portion[1])

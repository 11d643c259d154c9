"""Classic reserves: the expected value of the payments to come, given the state and its duration."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..arrays import Floats, Ints
from .batch import Batch
from .course import Course, Spells
from .horizon import horizon
from .panels import Cuts
from .renewal import Renewal, Tally
from .spell import follow

_PIECES_BETWEEN_MILESTONES = 16
_CLEAR_OF_DATES = 3.1e-5  # years; pieces often end just where a payment is made


class Prospective(Renewal):
    """Values from `batch.now` on, with a component for each payment."""

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch, batch.now, len(batch.model.payments))
        self._last_entries: dict[int, Floats] = {}
        self._pieces_tried = 0
        # For a state that forgets its entry: a time for each life, and the reserve then.
        self._milestones: dict[int, tuple[Floats, Floats]] = {}

    def reserve(self, state: int, life: Ints, entry: Floats) -> Floats:
        """V_j(t, u) for spells begun at `entry`: (spells, payments)."""
        if self.batch.model.forgets_entry(state):
            life, first, place = np.unique(life, return_index=True, return_inverse=True)
            return self.tally(state, Spells(life, entry[first], self.batch.now[life])).known[place]
        return self.tally(state, Spells(life, entry, self.batch.now[life])).known

    def tally(self, state: int, spells: Spells) -> Tally:
        course, tally = self.course(state, spells), Tally(len(spells), len(self.batch.model.payments))
        for index in course.amounts:
            tally.known[:, index] += course.by_spell(course.expected(index))
        for target in self.onward(state):
            tally.enter(course, target, self.curves(target), course.exits(target), {})
        if state in self._milestones:
            time, reserve = (column[spells.life] for column in self._milestones[state])
            tally.known += (course.survival * (spells.start < time))[:, None] * reserve
        return tally

    def piece(self, cycle: Sequence[int], spells: Spells) -> Floats:
        """Spells that forget their entry share one future. So now and then it is valued, and later ones stop there."""
        batch, self._pieces_tried = self.batch, self._pieces_tried + 1
        if self._pieces_tried % _PIECES_BETWEEN_MILESTONES == 0 and not batch.model.bounds:
            life = spells.life[:: batch.rule.size]
            for state in filter(batch.model.forgets_entry, cycle):
                time = self.curves(state).solved_from(life) + _CLEAR_OF_DATES
                reserve = self.tally(state, Spells(life, time - 1, time)).known
                unknown = np.full(len(batch.now), np.inf), np.zeros((len(batch.now), reserve.shape[1]))
                times, reserves = self._milestones.setdefault(state, unknown)
                times[life], reserves[life] = time, reserve
        return super().piece(cycle, spells)

    def course(self, state: int, spells: Spells, cuts: Sequence[Cuts] = ()) -> Course:
        onward, stop = [*map(self.curves, self.onward(state))], self.last_value(state, spells)
        if state in self._milestones:
            time = self._milestones[state][0][spells.life]
            stop = np.where(spells.start < time, np.minimum(stop, time), stop)
        return follow(self.batch, state, spells, stop, [*cuts, *onward])

    def gains(
        self, state: int, course: Course, guesses: Mapping[int, Floats] | None = None
    ) -> tuple[dict[int, Floats], Floats]:
        """At each node, what each exit is worth, and what staying earns. `guesses` stand in for unsolved pieces."""
        gains = {target: np.zeros_like(course.time) for target in course.hazards}
        for target in self.onward(state):
            piece = self.curves(target).along(course)
            series = piece.series.sum(axis=2)
            if guesses and target in guesses:
                series[piece.pending] = guesses[target][course.life[piece.pending]]
            gains[target] += np.einsum("dns,sd->ns", piece.basis, series)
        running = np.zeros_like(course.time)
        for index, amount in course.amounts.items():
            lump_on = course.payments[index].target
            total = running if lump_on is None else gains[lump_on]
            total += amount
        return gains, running

    def onward(self, state: int) -> list[int]:
        """The next states from which something may yet be earned."""
        return [target for target in self.batch.model.hazards[state] if self.batch.model.payments_from(target)]

    def last_value(self, state: int, spells: Spells) -> Floats:
        """The time after which staying in the state is worth nothing."""
        terms = self.batch.lives.latest[spells.life]
        payments = self.batch.model.payments_of(state).values()
        ends = [payment.window(terms, spells.entry, spells.claimed)[1] for payment in payments]
        return np.max([spells.start, *ends, *(self.last_entry(k)[spells.life] for k in self.onward(state))], axis=0)  # type: ignore[no-any-return]

    def last_entry(self, state: int) -> Floats:
        if state not in self._last_entries:
            terms = self.batch.lives.latest
            ends = [payment.last_entry(terms) for payment in self.batch.model.payments_from(state)]
            self._last_entries[state] = horizon(self.batch, np.max([self.batch.now, *ends], axis=0))
        return self._last_entries[state]

    def error_scale(self, life: Ints, values: Floats) -> Floats:
        return np.maximum(np.abs(values).max(axis=2), self.batch.typical_amounts[life, None])  # type: ignore[no-any-return]

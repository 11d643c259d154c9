"""The ways in which a life's undecided spells may be decided.

Decisions are independent, but their costs need not add: two awards may join into one claim. So the spells that can
affect one another form a cluster, and a verdict decides a whole cluster. The costs of different clusters do add.
"""

from dataclasses import dataclass

import numpy as np

from ..model.batch import Batch
from ..model.clock import INSTANT
from ..model.product import ProductModel
from ..numerics.arrays import Bools, Columns, Floats, Ints, ends_run, ranges, starts_run, sums_before
from ..payments.paths import Path, Recorded, path_through
from .undecided import Undecided

NONE = -1
_MOST_VERDICTS = 1024  # on a cluster; one with more is cut into parts


@dataclass(frozen=True)
class Clusters(Columns):
    """Groups of undecided spells whose decisions affect one another, with a row for each spell.

    number: the spell's cluster
    is_open: whether the cluster's verdict bears on the future, or on how the life ended
    is_cut: whether the cluster was cut off from one too large, and is taken not to affect the next
    """

    number: Ints
    is_open: Bools
    is_cut: Bools

    @classmethod
    def of(cls, batch: Batch, recorded: Recorded, undecided: Undecided) -> "Clusters":
        """Groups the undecided spells, and cuts any cluster that can be decided in too many ways."""
        begins, is_open = _parted(batch, recorded, undecided)
        whole = np.cumsum(begins) - 1
        size = np.log2(_outcomes(batch.model).sum(axis=1)[undecided.stage])
        part = (sums_before(whole, size, backward=True) + size - 1e-9).clip(0) // np.log2(_MOST_VERDICTS)
        return cls(
            np.cumsum(starts_run(whole, part)) - 1,
            (is_open | ~undecided.is_alive[ends_run(whole)][whole]) & (part == 0),
            part > 0,
        )


@dataclass(frozen=True)
class Verdicts(Columns):
    """The ways of deciding each cluster, a row for each, in order of cluster. Other clusters stay as they are paid.

    states: what each of the cluster's spells is found to be, filled up with NONE
    rows: the places of those spells among the life's recorded ones
    since: when the first of them began
    died: the state of death if the last of them ended with the life, and else ALIVE
    """

    life: Ints
    cluster: Ints
    probability: Floats
    states: Ints
    rows: Ints
    since: Floats
    is_open: Bools
    died: Ints

    @classmethod
    def of(
        cls, model: ProductModel, recorded: Recorded, undecided: Undecided, clusters: Clusters, chances: Floats
    ) -> "Verdicts":
        """Lists the verdicts. Each has the product of the `chances` of its decisions as its probability."""
        first, last = (np.flatnonzero(edge(clusters.number)) for edge in (starts_run, ends_run))
        can_be = _outcomes(model)[undecided.stage]
        counts, outcomes = can_be.sum(axis=1), np.argsort(~can_be, axis=1, kind="stable")
        cluster, number = ranges(np.zeros_like(first), np.multiply.reduceat(counts, first))
        first, last, probability = first[cluster], last[cluster], np.ones(len(cluster))
        states, rows = np.full((2, len(cluster), int((last - first).max(initial=0)) + 1), NONE)
        own_row = undecided.row - np.searchsorted(recorded.life, undecided.life)
        # The digits of a verdict's number choose the outcomes.
        for place in range(states.shape[1]):
            some = np.flatnonzero(first + place <= last)
            spell = first[some] + place
            number[some], digit = np.divmod(number[some], counts[spell])
            states[some, place], rows[some, place] = outcomes[spell, digit], own_row[spell]
            probability[some] *= chances[spell, states[some, place]]
        life, since = undecided.life[first], undecided.onset[first]
        return cls(life, cluster, probability, states, rows, since, clusters.is_open[last], undecided.died[last])

    def path(self, batch: Batch, recorded: Recorded) -> Path:
        """The whole path that results from each verdict, numbered as if each verdict were a life of its own."""
        rows = recorded.of(self.life)
        states, (verdict, place) = batch.model.paid_states[rows.state], np.nonzero(self.states != NONE)
        states[np.searchsorted(rows.life, verdict) + self.rows[verdict, place]] = self.states[verdict, place]
        return path_through(batch.lives[self.life], rows, states, batch.now[self.life]).with_claims(batch.model)


def _outcomes(model: ProductModel) -> Bools:
    """Whether adjudication can end in a state: (history state, state)."""
    ends = [model.outcomes(name) if name in model.stages else set() for name in model.history_states]
    return np.array([[state in each for state in range(len(model.states))] for each in ends])


def _parted(batch: Batch, recorded: Recorded, undecided: Undecided) -> tuple[Bools, Bools]:
    """Whether each undecided spell begins a cluster, and whether nothing parts it from the future.

    Clusters are parted by a decided spell that has begun, and whose payments and moves no earlier decision can change.
    """
    model, lives, count = batch.model, np.unique(undecided.life), len(batch.model.states)
    # Each undecided spell is marked as a state of its own.
    marks = model.paid_states[recorded.state]
    marks[undecided.row] = count + np.arange(len(undecided.row))
    path = path_through(batch.lives[lives], recorded.of(lives), marks[np.isin(recorded.life, lives)], batch.now[lives])
    is_undecided, state = path.state >= count, np.minimum(path.state, count - 1)

    may_continue, before = np.zeros(len(state), dtype=bool), np.flatnonzero(is_undecided & ~ends_run(path.life))
    may_continue[before + 1] = _outcomes(model)[undecided.stage[path.state[before] - count], state[before + 1]]
    forgets = np.array([_forgets_entry(model, each) for each in range(count)])[state]
    may_link = path.exit - path.entry <= (model.claim.link + INSTANT if model.claim else -1)
    is_fresh = (forgets | ~may_continue) & ~may_link & ~np.isin(state, list(model.on_claim_clock))
    parts = ~is_undecided & (path.entry < batch.now[lives][path.life]) & (is_fresh | np.isin(state, list(model.dead)))

    stretch = np.cumsum(parts | starts_run(path.life))
    return starts_run(stretch[is_undecided]), (stretch == stretch[ends_run(path.life)][path.life])[is_undecided]


def _forgets_entry(model: ProductModel, state: int) -> bool:
    """Whether the time already spent in a state matters neither to its future nor to the delays of its exits."""
    delays = (model.delay_of(state, target) for target in model.hazards[state])
    return model.forgets_entry(state) and not any(cdf and "duration" in cdf.names for cdf in delays)

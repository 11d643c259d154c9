"""Values lives in the first state by looking them up, instead of solving for each.

Reserves are linear in the amounts. Lives that share the other covariates form a cell, in which they differ
only in age and in the distances to the ends of their cover. Whether a life is looked up depends on the model
and on that life alone. The result is NaN for the others.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats, Ints, batches, groups
from ..dates import Once
from ..formula import CLOCKS
from ..history import Path
from ..interest import Discount
from ..lives import Lives, Terms
from ..model import FIRST, Model
from .batch import Batch
from .breaks import Breaks
from .conditional import Conditional
from .prospective import Prospective
from .quadrature import GAUSS
from .surface import Surface
from .unreported import unreported

_CELL_VALUES = np.arange(10.0)


class Tables:
    def __init__(self, book: Batch, current: Path, enabled: bool = True) -> None:
        model, self._terms = book.model, book.lives.latest
        self._book, self._since = book, current.entry
        factors = [payment.amount.factorised() for payment in model.payments]
        payments = (replace(p, amount=shape) for p, (_, shape) in zip(model.payments, factors, strict=True))
        self._unit = replace(model, payments=tuple(payments), stages={}, later_reporting={})
        self._sizes = np.zeros((len(book.now), len(factors)))
        for index, (size, _) in enumerate(factors):
            self._sizes[:, index] = size(self._terms.columns)
        self._covariates = sorted({name for f in self._unit.formulas() for name in f.names - CLOCKS})
        usable = (current.state == FIRST) & (self._terms.cover_start < book.now)
        usable &= np.isfinite(self._sizes).all(axis=1) & (enabled and _is_smooth(book) and _forgets_its_entry(model))
        for name in self._covariates:
            usable &= np.isin(self._terms.columns[name], _CELL_VALUES)
        self._usable: Bools = usable

    def classic(self) -> Floats:
        """The classic reserve of every life."""
        reserve = np.full(len(self._usable), np.nan)
        # Without shared rows a table costs thousands of solves, which only a few large cells can repay.
        if _cover_is_decided_at_onset(self._unit) or set(self._covariates) <= {"male", "female"}:
            for life, cell in self._cells(np.flatnonzero(self._usable)):
                ahead = np.maximum(self._terms.cover_end[life] - cell.now, 0)
                values = cell.classic(cell.now - self._terms.birth[life], ahead)
                reserve[life] = (values * self._sizes[life]).sum(axis=1)
        return reserve

    def unreported(self, silent: Ints) -> tuple[Floats, Floats]:
        """For some lives, the odds of an unreported onset and those odds times its cost."""
        odds, cost = np.full((2, len(self._usable)), np.nan)
        if _cover_is_decided_at_onset(self._unit):
            steady = np.maximum(self._terms.cover_start, self._book.lives.changed) <= self._since
            for life, cell in self._cells(silent[(self._usable & steady)[silent]]):
                since = self._since[life]
                ended = self._terms.cover_end[life].clip(since, cell.now)
                age = cell.now - self._terms.birth[life]
                odds[life], costs = cell.unreported(age, cell.now - since, cell.now - ended)
                cost[life] = (costs * self._sizes[life]).sum(axis=1)
        return np.where(np.isnan(cost), np.nan, odds)[silent], cost[silent]

    def _cells(self, life: Ints) -> Iterator[tuple[Ints, "_Cell"]]:
        columns = self._terms.columns
        if self._unit.payments:
            for rows in groups(np.zeros(len(life)), *(columns[name][life] for name in self._covariates)):
                covariates = {name: float(columns[name][life[rows[0]]]) for name in self._covariates}
                yield life[rows], _Cell(self._unit, self._book.discount, covariates)


@dataclass(frozen=True)
class _Cell:
    """Values by payment, for amounts of size 1."""

    model: Model
    discount: Discount
    covariates: dict[str, float]

    @property
    def now(self) -> float:
        return self.discount.origin

    def classic(self, age: Floats, ahead: Floats) -> Floats:
        """For lives whose cover ends `ahead` years from now."""
        count = len(self.model.payments)
        ages, times, durations = self._breaks
        spans = np.zeros(1) if _cover_is_decided_at_onset(self.model) else durations
        distances = np.r_[np.add.outer(times[times > 0], np.r_[-durations, 0]).ravel(), spans]
        values = np.empty((len(age), count))
        running = (ahead > 0) & np.isfinite(ahead)
        values[running] = Surface(self._classic, count, ages, distances, 1, 16)(age[running], ahead[running])
        for end in (0.0, np.inf):

            def at_end(age: Floats, _: Floats, end: float = end) -> Floats:
                return self._classic(age, np.full(len(age), end))

            lives = ahead == end
            values[lives] = Surface(at_end, count, ages, np.zeros(0), 1, np.inf)(age[lives], 0 * age[lives])
        return values

    def unreported(self, age: Floats, silent: Floats, uncovered: Floats) -> tuple[Floats, Floats]:
        """For lives in the first state for `silent` years, of which the last `uncovered` were after cover."""
        count = len(self.model.payments)
        ages, times, durations = self._breaks
        distances = np.add.outer(-times[times <= 0], durations).ravel()
        distances = np.r_[distances, np.add.outer(-times[times > 0], durations).ravel()]
        surface = Surface(self._unreported, 1 + 2 * count, np.r_[ages, 0], distances, -1, 0.02)
        expired = np.flatnonzero(uncovered > 0)
        values = surface(np.r_[age, age[expired]], np.r_[silent, uncovered[expired]])
        odds, cost, _ = np.split(values[: len(age)], [1, 1 + count], axis=1)
        late_odds, late_cost, late_paid = np.split(values[len(age) :], [1, 1 + count], axis=1)
        # An onset after cover costs nothing, and an earlier one has no payments after cover to undo.
        cost[expired] -= self._needs_cover * (late_cost - (odds[expired] - late_odds) * late_paid)
        return odds[:, 0], cost

    def _classic(self, age: Floats, ahead: Floats) -> Floats:
        shared = _cover_is_decided_at_onset(self.model)
        values = np.empty((len(age), len(self.model.payments)))
        for batch, nodes, life in self._rows(age, np.full(len(age), np.inf) if shared else ahead, 0 * age):
            prospective, entry = Prospective(batch), batch.now[life]
            values[nodes] = prospective.reserve(FIRST, life, entry, entry + ahead[nodes] if shared else None)
            if shared and not self._needs_cover.all():
                whole = prospective.reserve(FIRST, np.arange(len(batch.now)), batch.now)
                values[nodes] = np.where(self._needs_cover, values[nodes], whole[life])
        return values

    def _unreported(self, age: Floats, silent: Floats) -> Floats:
        values = np.empty((len(age), 1 + 2 * len(self.model.payments)))
        depth = np.minimum(np.select([silent <= 16, silent <= 32], [16, 32], np.inf), age)
        for batch, nodes, life in self._rows(age, np.full(len(age), np.inf), depth):
            earliest = batch.now.copy()
            earliest[life] = self.now - depth[nodes]
            found = unreported(Conditional(batch, earliest), life, self.now - silent[nodes])
            values[nodes] = np.column_stack([found.odds, found.cost, found.paid])
        return values

    def _rows(self, age: Floats, ahead: Floats, kind: Floats) -> Iterator[tuple[Batch, Ints, Ints]]:
        """Batches with one life for all the nodes that can share it, those nodes, and the life of each."""
        rows, life = np.unique(np.column_stack([age, ahead, kind]), axis=0, return_inverse=True)
        for chosen in batches(np.arange(len(rows)), 200):
            nodes = np.flatnonzero((life >= chosen[0]) & (life <= chosen[-1]))
            yield self._batch(rows[chosen, 0], rows[chosen, 1]), nodes, life[nodes] - chosen[0]

    def _batch(self, age: Floats, ahead: Floats) -> Batch:
        now = np.full(len(age), self.now)
        columns = {name: np.full(len(age), value) for name, value in self.covariates.items()}
        terms = Terms(now - age, now - np.inf, now + ahead, columns, np.zeros(len(age), dtype=np.int64))
        return Batch(self.model, Lives.unchanging(terms), self.discount, now)

    @cached_property
    def _needs_cover(self) -> Bools:
        return np.array([payment.cover != "always" for payment in self.model.payments])

    @cached_property
    def _breaks(self) -> tuple[Floats, Floats, Floats]:
        """The ages, the times from now, and the durations at which values bend."""
        found = Breaks.of(self._batch(np.array([50.0]), np.array([np.inf])), range(len(self.model.states)))
        ages, times, durations = (np.unique(b[np.isfinite(b)]) for b in (found.ages, found.times, found.durations))
        return np.subtract.outer(ages, durations).ravel(), times - self.now, durations


def _is_smooth(book: Batch) -> bool:
    """Whether values bend along few enough lines, and depend on the policy's dates through its cover alone."""
    model = book.model
    dated = any(payment.dates and not isinstance(payment.dates, Once) for payment in model.payments)
    return book.rule is GAUSS and not dated and not any("years_covered" in f.names for f in model.formulas())


def _forgets_its_entry(model: Model) -> bool:
    """Whether the future of a life in the first state is the same however long it has been there."""
    timed = any(
        p.waiting or p.dates or p.max_years < np.inf or p.cover == "onset" for p in model.payments_of(FIRST).values()
    )
    return not timed and not any("duration" in f.names for f in (*model.formulas_of(FIRST), *model.reporting.values()))


def _cover_is_decided_at_onset(model: Model) -> bool:
    """Whether cover matters only until the life leaves the first state."""
    entered_later = {target for exits in model.hazards[1:] for target in exits}
    return FIRST not in entered_later and all(
        p.state == FIRST or p.cover == "always" or (p.cover == "onset" and p.state not in entered_later)
        for p in model.payments
    )

"""Values lives by looking them up, instead of solving for each.

Reserves are linear in the amounts. Lives that share the other covariates form a cell, in which they differ only in
age and in the distances to their dates. Whether a life is looked up depends on the model and on that life alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats, Ints, batches, groups
from ..clock import INSTANT
from ..dates import Once
from ..formula import CLOCKS, TIME, Formula, Switch
from ..model import FIRST, Model, Payment
from .batch import Batch, Given
from .cell import Cell
from .curves import Covered, Curves
from .lookup import Fitted
from .quadrature import GAUSS
from .surface import AGE_STEP, EXTENT

_MOST_CODES = 10  # A covariate that is a whole number below this sets a cell apart.
_LARGEST_SHARE = 300_000
_LIVES_AT_ONCE = 4000
_STEPPED_BAND = 4.0  # years of age
_OLDEST_END = 100.0  # Past this age, the solver's horizon may come before the end of cover.


@dataclass(frozen=True)
class Tables:
    """`since` is the time from which a life's path is in doubt, and NaN if it is not. `state` is the current one.

    With `later_only`, the tables hold the later states alone, and each life's spell in the first is followed.
    """

    book: Batch
    state: Ints
    since: Floats
    later_only: bool = False

    def usable(self, is_undecided: Bools) -> Bools:
        book, model, terms = self.book, self._unit, self.book.lives.latest
        is_wanted = not self._has_steps or (model.lookup and _cover_is_decided_at_onset(model))
        if not (model.payments and is_wanted and _bends_in_lines(model) and _forgets_its_entry(model)):
            return np.zeros(len(self.state), dtype=bool)
        usable: Bools = np.isfinite(self._sizes).all(axis=1) & ((terms.cover_start < book.now) | self.later_only)
        for code in (terms.columns[name] for name in self._covariates):
            usable &= (code >= 0) & (code < _MOST_CODES) & (code == np.floor(code))
        is_first, is_steady = self.state == FIRST, ~(book.lives.changed > self.since)
        if self.later_only:
            usable &= (is_first | is_undecided) & is_steady & (self._age + self._last_entry <= _OLDEST_END)
            usable &= _cover_is_decided_at_onset(model) and bool(model.after(FIRST) & model.living)
        elif _cover_is_decided_at_onset(model):
            usable &= is_steady & (is_undecided | is_first & ~(terms.cover_start > self.since))
        else:
            is_bounded = self._is_timeless & (self._end_of_cover <= _OLDEST_END) & (is_first | self._needs_cover.all())
            usable &= np.isnan(self.since) & (not model.reporting) & (is_first & np.isinf(terms.cover_end) | is_bounded)
        return usable

    def shares(self, life: Ints) -> list[Ints]:
        """Some lives by cell. A large cell is parted between strips, so that none is fitted twice.

        The oldest come first, for their strips are the narrowest and take the longest.
        """
        terms, found = self.book.lives.latest, list[Ints]()
        age = self._end_of_cover if self._is_by_end_of_cover else self._age
        largest = _LARGEST_SHARE // (10 if self.later_only else 1)
        codes = (terms.columns[name][life].astype(np.int8) for name in self._covariates)
        for cell in (life[rows] for rows in groups(np.zeros(len(life), np.int8), *codes)):
            if self._has_steps:
                # Its strips are many and large, and few at a time bound the memory.
                found += (cell[rows] for rows in groups((age[cell].clip(0, EXTENT) / _STEPPED_BAND).astype(np.int8)))
                continue
            band = (age[cell].clip(0, EXTENT) / AGE_STEP).astype(np.int8)
            counts = np.bincount(band)
            part = ((np.cumsum(counts) - counts / 2) / len(cell) * -(-len(cell) // largest)).astype(np.int16)
            found += (cell[rows] for rows in groups(part[band]))
        return sorted(found, key=lambda share: -(age[share[0]].clip(0, EXTENT) // AGE_STEP))

    # From here on, the lives are those of one cell. Where no table fits, the result is NaN.

    @cached_property
    def classic(self) -> Floats:
        """The reserve of the first state: (life, payment)."""
        cell, age, covered = self._cell, self._age, self._needs_cover
        ahead = np.maximum(self.book.lives.latest.cover_end - cell.now, 0)
        running = np.where((ahead > 0) & np.isfinite(ahead) & covered.any(), ahead, np.nan)
        if self._is_by_end_of_cover:
            values = self._future.values(FIRST, self._until_end + 0 * running, len(covered)) * self._worth_at_end
        else:
            values = Fitted.of(cell.until_cover_ends(), age, running).values(FIRST, running, len(covered))
        values[ahead == 0] = 0
        if (is_endless := np.isinf(ahead)[:, None] | ~covered).any():
            anywhere = np.where(is_endless.any(axis=1), 0, np.nan)
            endless = Fitted.of(cell.endless(), age, anywhere).values(FIRST, anywhere, len(covered))
            values = np.where(is_endless, endless, values)
        return values * self._sizes

    def unreported(self) -> tuple[Floats, Floats]:
        """For lives in the first state, the odds of an unreported onset and those odds times its cost."""
        count, now = len(self._needs_cover), self._cell.now
        uncovered = now - np.maximum(self.book.lives.latest.cover_end, self.since)
        values, expired = self._past.values(FIRST, now - self.since, 1 + count), np.flatnonzero(uncovered > 0)
        late = self._past.values(FIRST, np.where(uncovered > 0, uncovered, np.nan), 1 + 2 * count)
        late_odds, late_cost, late_paid = np.split(late[expired], [1, 1 + count], axis=1)
        # An onset after cover costs nothing, and an earlier one has no payments after cover to undo.
        values[expired, 1:] -= self._needs_cover * (late_cost - (values[expired, :1] - late_odds) * late_paid)
        return values[:, 0], np.einsum("lp,lp->l", values[:, 1:], self._sizes)

    def batches(self, life: Ints) -> Iterator[tuple[Ints, Batch]]:
        """Some lives in batches that are given all their curves. Those whose curves do not fit are left out."""
        has_past = not np.isnan(self.since[life]).all()
        has_future = self.later_only or self._is_by_end_of_cover
        if has_past:
            life = life[self._past.fits(self._later_states)[life]]
        if has_future and len(life):
            life = life[self._future.fits(self._later_states)[life]]
        for some in batches(life, _LIVES_AT_ONCE):
            batch, sizes, past, future = self.book[some], self._sizes[some], {}, {}
            if has_past:
                curves = self._past.curves(self._later_states, some, batch.now, np.insert(sizes, 0, 1, axis=1))
                past = _within_cover(curves, batch, np.r_[False, self._needs_cover])
            if self._is_by_end_of_cover:
                end, scale = batch.now + self._until_end[some], sizes * self._worth_at_end[some]
                future = self._future.curves(self._later_states, some, end, scale)
            elif has_future:
                curves = self._future.curves(self._later_states, some, batch.now, sizes)
                future = _within_cover(curves, batch, self._needs_cover)
            yield some, replace(batch, given=Given(None if has_future else self.classic[some], past, future))

    @cached_property
    def _past(self) -> Fitted:
        return Fitted.of(self._cell.since_onset(), self._age, np.nan_to_num(self._cell.now - self.since))

    @cached_property
    def _future(self) -> Fitted:
        if self.later_only:
            return Fitted.of(self._cell.after_onset(), self._age, self._last_entry)
        reach = np.where(self._end_of_cover <= _OLDEST_END, self._until_end, np.nan)
        return Fitted.of(self._cell.before_cover_ends(), self._end_of_cover, reach)

    @cached_property
    def _end_of_cover(self) -> Floats:
        """As an age. Cover after the last age limit makes no difference."""
        terms, limits = self.book.lives.latest, (float(payment.until_age({})) for payment in self.book.model.payments)
        return np.minimum(terms.cover_end - terms.birth, max(limits, default=0))

    @cached_property
    def _until_end(self) -> Floats:
        return (self._end_of_cover - self._age).clip(0, _OLDEST_END)

    @cached_property
    def _worth_at_end(self) -> Floats:
        return self.book.discount(self.book.now + self._until_end)[:, None]

    @cached_property
    def _last_entry(self) -> Floats:
        """The years until no later state is worth entering."""
        ends = [p.last_entry(self.book.lives.latest) for p in self.book.model.payments if p.state != FIRST]
        return np.asarray(np.max([self.book.now, *ends], axis=0) - self.book.now)

    @cached_property
    def _age(self) -> Floats:
        return self.book.now - self.book.lives.latest.birth

    @cached_property
    def _later_states(self) -> frozenset[int]:
        return self._unit.after(FIRST)

    @cached_property
    def _cell(self) -> Cell:
        columns = self.book.lives.latest.columns
        return Cell(self._unit, self.book.discount, {name: float(columns[name][0]) for name in self._covariates})

    @cached_property
    def _unit(self) -> Model:
        model = replace(self.book.model, stages={}, later_reporting={})
        payments = [replace(p, amount=p.amount.factorised()[1]) for p in model.payments]
        if not self.later_only:
            return replace(model, payments=tuple(payments))
        blank = Formula("", 0.0)
        payments = [Payment(p.name, FIRST, None, blank, "during") if p.state == FIRST else p for p in payments]
        hazards = (dict.fromkeys(model.hazards[FIRST], blank), *model.hazards[1:])
        return replace(model, payments=tuple(payments), hazards=hazards, reporting={})

    @cached_property
    def _has_steps(self) -> bool:
        return replace(self.book, model=self._unit).rule is not GAUSS

    @cached_property
    def _sizes(self) -> Floats:
        sizes = np.zeros((len(self.state), len(self.book.model.payments)))
        for index, payment in enumerate(self.book.model.payments):
            sizes[:, index] = payment.amount.factorised()[0](self.book.lives.latest.columns)
        return sizes

    @cached_property
    def _covariates(self) -> list[str]:
        return sorted({name for formula in self._unit.formulas() for name in formula.names - CLOCKS})

    @cached_property
    def _needs_cover(self) -> Bools:
        return np.array([payment.cover != "always" for payment in self.book.model.payments], dtype=bool)

    @cached_property
    def _is_by_end_of_cover(self) -> bool:
        return self._is_timeless and not _cover_is_decided_at_onset(self._unit)

    @cached_property
    def _is_timeless(self) -> bool:
        """Whether the future depends on the date only through one force of interest."""
        model, discount = self._unit, self.book.discount
        is_flat = not (discount.knots > discount.origin).any() and all(g[0] < discount.origin for g in discount.gaps)
        reads_date = any(formula.names & {"year", TIME} for formula in model.formulas())
        return is_flat and not reads_date and all(np.isinf(payment.ends) for payment in model.payments)


def _within_cover(curves: dict[int, Curves], batch: Batch, components: Bools) -> dict[int, Curves]:
    cover = np.column_stack([batch.lives.latest.cover_start, batch.lives.latest.cover_end])
    return {state: Covered(each, cover, components) for state, each in curves.items()}


def _bends_in_lines(model: Model) -> bool:
    """Whether values bend only along lines that a surface knows, and depend on no policy date but the ends of cover."""
    dated = any(payment.dates and not isinstance(payment.dates, Once) for payment in model.payments)
    dated |= any(p.dates and (p.amount.varies or p.until_age.tree != np.inf) for p in model.payments)
    limits = (limit for p in model.payments for limit in (p.waiting, p.max_years, p.until_age))
    if model.unreported == "any" or any(f.names for f in limits) or any(name[0] == "$" for name in model.columns):
        return False
    if dated or model.move_dates or model.bounds or any("years_covered" in f.names for f in model.formulas()):
        return False
    return all(_follows_one_clock(switch) for formula in model.formulas() for switch in formula.switches)


def _follows_one_clock(switch: Switch) -> bool:
    """Or the age or date at which a spell began. A year of birth is neither, and a fit could miss its jump."""
    names = switch.expression.names
    clocks = {"year" if name == TIME else name for name in names & CLOCKS}
    if clocks not in ({"age", "duration"}, {"year", "duration"}):
        return len(clocks) == 1
    along_a_spell = {"age": 40.3, "year": 2030.3, TIME: 60.3, "duration": 0.0}
    times = np.array([0.1, 1.7, 9.2])
    values = switch.expression(dict.fromkeys(names, np.ones(1)) | {n: at + times for n, at in along_a_spell.items()})
    return bool(np.ptp(values) < INSTANT)


def _forgets_its_entry(model: Model) -> bool:
    """Whether the future of a life in the first state is the same however long it has been there."""
    timed = any(
        p.waiting.tree or p.dates or p.max_years.tree != np.inf or p.cover == "onset"
        for p in model.payments_of(FIRST).values()
    )
    return not timed and not any("duration" in f.names for f in (*model.formulas_of(FIRST), *model.reporting.values()))


def _cover_is_decided_at_onset(model: Model) -> bool:
    """Whether cover matters only until the life leaves the first state."""
    entered_later = {target for exits in model.hazards[1:] for target in exits}
    return FIRST not in entered_later and all(
        p.state == FIRST or p.cover == "always" or (p.cover == "onset" and p.state not in entered_later)
        for p in model.payments
    )

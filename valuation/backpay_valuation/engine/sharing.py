"""Parts a model into what the lives of a cell share, and what is each one's own.

The shared part is a model of spells by age and duration, with no interest. A life's own part has a *source* for each
payment: the factors of its amount that ignore the duration, with its dates, its cover and its ceasing age.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..model.dates import AtYear, ClaimDates, MonthEnd, Once, Periodic
from ..model.formula import TIME, Call, Formula, Node
from ..model.lives import FormulaInputs, Terms
from ..model.product import FIRST, NO_LIMIT, NO_WAITING, Payment, ProductModel
from ..model.switches import crossings, distinct_switches
from ..numerics.arrays import Floats, Ints
from ..thiele.branches import PathWeights
from . import programs
from .compiled import layout
from .compiled.layout import FOLLOWED, UNENTERED
from .plan import Compiled, Source, compile_model, members

BIRTH, COVER_START = "@birth", "@cover start"
# A calendar year begins this much earlier, on average, than a year of 365.25 days.
_CALENDAR_LEAD = 0.125 / 365.25
_TIME = Call(np.add, ("age", BIRTH))
_BY_AGE: dict[str, Node] = {
    TIME: _TIME,
    "year": Call(np.add, (_TIME, 1970 + _CALENDAR_LEAD)),
    "years_covered": Call(np.subtract, (_TIME, COVER_START)),
}
_MONTH, _YOUNG, _SETTLED, _APART, _MOST_BENDS = 1 / 12, 0.25, 2.0, 1e-7, 14
_STEPS_UNTIL, _OLDEST, _LAST_AGE = 10, 130, 5400.0


def served_states(model: ProductModel, role: Sequence[int]) -> list[int]:
    """The states for which a kernel would save work."""
    return [state for state, kind in enumerate(role) if kind == FOLLOWED and model.payments_from(state)]


@dataclass(frozen=True)
class Shared:
    """The part of a model that the lives of a cell share.

    `model` has the spells of the `states` that kernels serve. `terms` are the parts of those kernels.
    """

    model: ProductModel
    compiled: Compiled
    states: Sequence[int]
    sources: Sequence[Source]
    terms: layout.Records
    step: float
    tabled: Sequence[int]  # the states that have a continuance table
    _meshes: dict[tuple[float, ...], "AgeMesh"] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, model: ProductModel, role: Sequence[int]) -> "Shared | None":
        """Parts a model. Gives None if no state needs a kernel, or if the lives' own dates decide too much."""
        entered = served_states(model, role)
        groups = {state: members(model) if state in members(model) else [state] for state in entered}
        states = sorted({state for group in groups.values() for state in group})
        payments = {number: payment for number, payment in enumerate(model.payments) if payment.state in states}
        has_dated_moves = any(origin in states or role[target] != UNENTERED for origin, target in model.move_dates)
        if not states or has_dated_moves or not all(map(_is_evenly_paid, payments.values())):
            return None
        parts = {number: _parted(payment) for number, payment in payments.items()}
        shapes = [parts[number][0] if number in parts else _NOTHING for number in range(len(model.payments))]
        sources = [
            (number, Source(number, source, evens=isinstance(payments[number].dates, ClaimDates)))
            for number, (_, source) in parts.items()
        ]
        for number, (shape, source) in parts.items():
            for edge, duration in _calendar_edges(payments[number]):
                sources.append((len(shapes), Source(number, replace(source, dates=None), corrects=edge)))
                shapes.append(replace(shape, waiting=duration, max_years=NO_LIMIT, dates=Once()))
        spells = replace(
            model,
            hazards=tuple(
                {k: _by_age(f) for k, f in exits.items() if j in states} for j, exits in enumerate(model.hazards)
            ),
            payments=tuple(shapes),
            move_dates={},
        )
        terms = [
            (state, target, -1, -1, False)
            for state, group in groups.items()
            for target in dict.fromkeys(target for origin in group for target in model.hazards[origin])
            if model.payments_from(target) and target not in group
        ]
        for program, (shape_number, own) in enumerate(sources, len(model.states)):
            payment = payments[own.number]
            if payment.target is None or payment.target in model.hazards[payment.state]:
                move = -1 if payment.target is None else list(model.hazards[payment.state]).index(payment.target)
                is_onset = payment.cover == "onset"
                terms += ((j, program, shape_number, move, is_onset) for j in entered if payment.state in groups[j])
        kinds = [FOLLOWED if state in entered else UNENTERED for state in range(len(role))]
        has_steps = any(s.repeats for state in range(len(role)) for f in model.formulas_of(state) for s in f.switches)
        # The end of cover falls inside a piece. It is a step in what a spell earns during cover, or returns to.
        has_steps |= any(term[2] < 0 for term in terms) or any(p.cover == "during" for p in payments.values())
        step = 0.5 if has_steps or any(payment.dates for payment in payments.values()) else 1.0
        compiled = compile_model(spells, kinds, PathWeights())
        tabled = [] if members(model) else [state for state in entered if _can_be_tabled(model, spells, state)]
        return cls(spells, compiled, states, [own for _, own in sources], np.array(terms, layout.TERM), step, tabled)

    @property
    def formulas(self) -> list[Formula]:
        """The hazards and amounts of the shared spells."""
        return [f for state in self.states for f in self.model.formulas_of(state)]

    def rounded_up(self, time: Floats, birth: Floats) -> Floats:
        """The end of the piece of age that holds a time. A kernel is right only if no entry in a piece is left out."""
        return birth + np.ceil((time - birth) / self.step) * self.step

    def mesh(self, cell: Terms, ceasing_ages: Sequence[float]) -> "AgeMesh":
        """The edges of the kernels, for a cell that is born at time zero. Many cells have the same."""
        key = (*(float(cell.columns[name][0]) for name in self._read_by_mesh if name in cell.columns), *ceasing_ages)
        if key not in self._meshes:
            self._meshes[key] = self._new_mesh(cell, ceasing_ages)
        return self._meshes[key]

    @cached_property
    def _read_by_mesh(self) -> list[str]:
        """The columns that move a window, or a step of a formula."""
        payments = [payment for payment in self.model.payments if payment.state in self.states]
        formulas = [formula for payment in payments for formula in (payment.waiting, payment.max_years)]
        formulas += (switch.expression for switch in distinct_switches(self.formulas))
        return sorted({name for formula in formulas for name in formula.names})

    def _new_mesh(self, cell: Terms, ceasing_ages: Sequence[float]) -> "AgeMesh":
        limits = [payment.limits(cell)[:2] for payment in self.model.payments if payment.state in self.states]
        windows = np.unique([0.0, *(years[0] for waiting, most in limits for years in (waiting, waiting + most))])
        windows, old = windows[np.isfinite(windows)], _OLDEST - 8 + 8 * 1.125 ** np.arange(60)
        points = [
            np.arange(0, _OLDEST, self.step),
            old[old < _LAST_AGE],
            np.subtract.outer(ceasing_ages, windows).ravel(),
        ]
        ages = _distinct(np.concatenate([*points, _ages_at_steps(cell, self.formulas)]))
        durations = _durations_at_steps(cell, self.formulas, _STEPS_UNTIL)
        young = max(_YOUNG, durations[1:][np.diff(durations) < _MONTH - 1e-6].max(initial=0)) - 1e-6
        # A single sum would meet its source at one point, where a cubic may be far from it.
        shapes = (self.model.payments[source.number] for source in self.sources)
        young = max([young, *(p.limits(cell)[0][0] + 1e-3 for p in shapes if isinstance(p.dates, Once))])
        # The ripple of month ends is evened out where a window opens, and a kernel would not do that.
        monthly = (s.number for s in self.sources if isinstance(s.payment.dates, MonthEnd))
        shapes = (p for number in monthly if (p := self.model.payments[number]).state in self.tabled)
        young = max([young, *(p.limits(cell)[0][0] + 1e-3 for p in shapes)])
        # The value of a spell at an edge bends where its duration is then at a step, or at an end of its window.
        regular = ages[np.isin(ages, points[0])]
        bends = np.subtract.outer(regular, _distinct(durations[durations > young] % self.step)[:_MOST_BENDS]).ravel()
        spans = _with(ages, np.subtract.outer(ages, windows).ravel())
        entries = _with(spans, np.r_[bends, np.arange(0, _OLDEST, _YOUNG)])
        hazards = [formula for state in self.tabled for formula in self.model.hazards[state].values()]
        amounts = [payment.amount for state in self.tabled for payment in self.model.payments_of(state).values()]
        payment_steps = _with(windows, _durations_at_steps(cell, amounts, _OLDEST))
        # Spells have settled down once their windows and all their steps off the regular edges lie behind them.
        steps = _durations_at_steps(cell, self.formulas, _OLDEST)
        is_regular = np.abs(steps / self.step - np.rint(steps / self.step)) < _APART
        settled = max(_SETTLED, young, windows.max(), steps[~is_regular].max(initial=0))
        far = np.r_[regular, np.inf][np.searchsorted(regular, ages[1:] + settled - _APART)]
        return AgeMesh(young, ages, spans, entries, far, _durations_at_steps(cell, hazards, _OLDEST), payment_steps)


@dataclass(frozen=True)
class AgeMesh:
    """The edges of a cell's kernels at all ages, as in `Kernels`, and the durations at which its formulas jump."""

    young: float
    ages: Floats
    spans: Floats
    entries: Floats
    far: Floats  # as an age
    hazard_steps: Floats
    payment_steps: Floats


_NOTHING = Payment("", -1, None, Formula("", 0.0), "always")


def _ages_at_steps(cell: Terms, formulas: Sequence[Formula]) -> Floats:
    """The ages at which the formulas of a new spell jump or bend."""
    decades = np.arange(0, _OLDEST, 10.0) - 1e-6

    def new_spell(line: Ints, age: Floats) -> FormulaInputs:
        return FormulaInputs(cell[np.zeros_like(line)], age, np.zeros_like(age))

    by_age = (switch for switch in distinct_switches(formulas) if "age" in switch.expression.names)
    return np.concatenate([np.empty(0), *(crossings(each, new_spell, decades, decades + 10)[1] for each in by_age)])


def _durations_at_steps(cell: Terms, formulas: Sequence[Formula], longest: float) -> Floats:
    """Zero, and the durations at which formulas jump or bend whatever the age."""
    decades = np.arange(0, longest, 10.0) - 1e-6

    def running_spell(line: Ints, years: Floats) -> FormulaInputs:
        return FormulaInputs(cell[np.zeros_like(line)], np.zeros_like(years), years)

    others = (switch for switch in distinct_switches(formulas) if "age" not in switch.expression.names)
    steps = (crossings(each, running_spell, decades, decades + 10)[1] for each in others)
    return _distinct(np.concatenate([np.zeros(1), *steps]))


def _distinct(points: Floats) -> Floats:
    points = np.unique(points[(points > -_APART) & np.isfinite(points)].clip(0))
    return np.asarray(points[np.diff(points, prepend=-1) > _APART])


def _with(edges: Floats, more: Floats) -> Floats:
    """Some edges, and those of some more that lie apart from them."""
    nearest = edges[np.searchsorted(edges, more - _APART).clip(0, len(edges) - 1)]
    return np.sort(np.r_[edges, _distinct(more[np.abs(nearest - more) > _APART])])


def _can_be_tabled(model: ProductModel, spells: ProductModel, state: int) -> bool:
    """Whether a state's spells can be tabled. They have one basis, and are paid at an even pace."""
    return (
        state != FIRST
        and all(_ahead(formula.tree) == formula.tree for formula in model.formulas_of(state))
        and all(isinstance(payment.dates, MonthEnd | None) for payment in model.payments_of(state).values())
        and all(not p.dates and "age" not in p.amount.names for p in spells.payments_of(state).values())
    )


def _is_evenly_paid(payment: Payment) -> bool:
    """A cubic in the age at onset cannot tell on which side of a large instalment a waiting period ends."""
    dates = payment.dates
    if isinstance(dates, ClaimDates):
        return dates.in_arrears and dates.months == 1
    return dates.months == 1 if isinstance(dates, Periodic) else not isinstance(dates, AtYear)


def _calendar_edges(payment: Payment) -> Iterator[tuple[int, Formula]]:
    """The ends of a window that count by the calendar, with the durations at which a kernel has them."""
    is_periodic = isinstance(payment.dates, Periodic)
    if is_periodic and payment.waiting.tree != 0:
        yield layout.OPENING, payment.waiting
    if (is_periodic or payment.accrues) and payment.max_years.tree != np.inf:
        closes = Formula(payment.max_years.key, Call(np.add, (payment.waiting.tree, payment.max_years.tree)))
        yield layout.CLOSING if is_periodic else layout.LENGTH, closes


def _ahead(node: Node) -> Node:
    """A scenario chooses between the past's formula and the future's, and a kernel serves only the future."""
    if not isinstance(node, Call):
        return node
    return (
        _ahead(node.arguments[1])
        if node.function is np.where
        else Call(node.function, tuple(map(_ahead, node.arguments)))
    )


def _by_age(formula: Formula) -> Formula:
    return Formula(formula.key, programs.gathered(Formula("", _ahead(formula.tree)).substituted(_BY_AGE).tree))


def _parted(payment: Payment) -> tuple[Payment, Payment]:
    """The payment's shared part, and its source."""
    factors, dates = list(programs.factors(_ahead(payment.amount.tree))), payment.dates
    shape, size = (
        Formula(
            payment.amount.key,
            programs.folded(np.multiply, [f for f in factors if ("duration" in programs.names(f)) == is_shape]),
        )
        for is_shape in (True, False)
    )
    own_dates = dates if isinstance(dates, Once | ClaimDates) else None
    shared = replace(payment, amount=_by_age(shape), cover="always", until_age=NO_LIMIT, dates=own_dates)
    source = replace(
        payment,
        target=None,
        amount=size,
        cover="during" if payment.cover == "during" else "always",
        waiting=NO_WAITING,
        max_years=NO_LIMIT,
        dates=MonthEnd() if isinstance(dates, ClaimDates) else None if own_dates else dates,
    )
    return shared, source

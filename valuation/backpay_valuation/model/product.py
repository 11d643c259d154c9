"""A product: its contract (states and payments) and its basis."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from ..numerics.arrays import Bools, Floats, Ints
from .anniversaries import CalendarClock
from .classes import Classes
from .clock import INSTANT
from .dates import AtYear, ByPeriod, ClaimDates, Dates, Once, OnDate, StepEnds
from .formula import CLOCKS, TIME, Formula
from .interest import Interest
from .kinds import CLAIMS_WITH_RANDOM_PAYMENTS, POLICIES_WITH_STATES, ProductKind
from .lives import FormulaInputs, Terms
from .method import LATEST, Method

Cover = Literal["onset", "during", "always"]

FIRST = 0  # Policies start in the model's first state.
BUILT_IN_NAMES = CLOCKS - {TIME} | {"male", "female", "previous_duration"}
NO_WAITING, NO_LIMIT = Formula("waiting", 0.0), Formula("limit", np.inf)
LONGEST_WAITING = 1000.0  # years
NEARBY = 0.002  # standard errors


@dataclass(frozen=True)
class Payment:
    """One payment of the contract: while in `state`, continuously or on `dates`, or on a move from there to `target`.

    cover: what must lie within cover: the spell's "onset", the time of payment ("during"), or nothing ("always")
    waiting, max_years, until_age: the limits of the time that is paid, which may read columns but no clock
    expense: whether it is only reserved for, and not paid to the insured
    on_birthdays: whether it is a sum on a dated move that counts ages and durations by the calendar
    excludes_gaps: whether an onset in a gap in cover is outside cover

    In the methods, a spell's clock runs from its `entry`. If it continues a claim, its cover is judged at that claim's
    `onset`.
    """

    name: str
    state: int
    target: int | None
    amount: Formula
    cover: Cover
    waiting: Formula = NO_WAITING
    max_years: Formula = NO_LIMIT
    until_age: Formula = NO_LIMIT
    dates: Dates | None = None
    expense: bool = False
    on_birthdays: bool = False
    excludes_gaps: bool = True

    @property
    def accrues(self) -> bool:
        """Whether it is earned continuously, and paid at the close of each period."""
        return self.dates is not None and self.dates.accrues

    def limits(self, terms: Terms) -> tuple[Floats, Floats, Floats]:
        """For each policy: the years of `waiting`, `max_years`, and the time at which it reaches `until_age`."""
        until_age = terms.years(self.until_age)
        by_calendar = self.dates.counts_birthdays if self.dates else self.on_birthdays
        if by_calendar and terms.on_calendar and self.until_age.tree != np.inf:
            stops = CalendarClock(terms.birth).time(until_age)
        else:
            stops = terms.birth + until_age
        return terms.years(self.waiting, LONGEST_WAITING), terms.years(self.max_years), stops

    def window(self, terms: Terms, entry: Floats, onset: Floats | None = None) -> tuple[Floats, Floats]:
        """The period in which spells begun at `entry` earn this payment; empty if it ends before it starts."""
        opens, closes = self._window_if_covered(terms, entry)
        if self.cover == "onset":
            closes = np.where(self.covers(terms, entry if onset is None else onset), closes, -np.inf)
        return opens, closes

    def covers(self, terms: Terms, onset: Floats) -> Bools:
        """Whether each onset lies within cover."""
        is_inside = (terms.cover_start <= onset) & (onset < terms.cover_end)
        return is_inside & ~terms.is_in_gap(onset) if self.excludes_gaps else is_inside

    def is_due(self, terms: Terms, entry: Floats, time: Floats, onset: Floats | None = None) -> Bools:
        """Whether spells begun at `entry` earn this payment at each time."""
        opens, closes = self.window(terms, entry, onset)
        return (opens <= time + INSTANT) & (time + INSTANT < closes)

    def last_entry(self, terms: Terms) -> Floats:
        """The time after which no new spell can earn this payment."""
        last = self.limits(terms)[2]
        if isinstance(self.dates, AtYear):
            last = np.minimum(last, self.dates.date(terms))
        return last if self.cover == "always" else np.minimum(last, terms.cover_end)

    def begun(self, terms: Terms, entry: Floats) -> Floats:
        """The end of the waiting period, from which a spell's own dates count."""
        return entry + terms.years(self.waiting, LONGEST_WAITING)

    def inputs(self, terms: Terms, entry: Floats, time: Floats) -> FormulaInputs:
        """What the amount reads when it is earned."""
        if self.dates:
            return self.dates.inputs(terms, entry, time)
        return OnDate(terms, entry, time, None, self.on_birthdays)

    def share(self, terms: Terms, entry: Floats, time: Floats) -> Floats | float:
        """The part of the amount that is paid on a date. On a claim's own dates, a last part period is pro rata."""
        if not isinstance(self.dates, ByPeriod):
            return self.dates.share if self.dates else 1.0
        opens, closes = self.periods(terms, entry).around(time + INSTANT)
        payable = np.minimum(closes, self._window_if_covered(terms, entry)[1]) - opens
        return self.dates.share * np.maximum(payable, 0) / (closes - opens)

    def periods(self, terms: Terms, entry: Floats) -> CalendarClock:
        """The periods of a payment at month ends or on a claim's own dates."""
        assert isinstance(self.dates, ByPeriod)
        return self.dates.periods(terms, self.begun(terms, entry))

    @property
    def formulas(self) -> list[Formula]:
        """The amount, and those limits that read policy columns."""
        limits = [limit for limit in (self.waiting, self.max_years, self.until_age) if limit.names]
        return [self.amount, *limits, *([self.dates.years] if isinstance(self.dates, AtYear) else [])]

    def _window_if_covered(self, terms: Terms, entry: Floats) -> tuple[Floats, Floats]:
        """The `window`, supposing that the onset is covered."""
        waiting, max_years, stops = self.limits(terms)
        opens, closes = (self.dates or Dates()).span(terms, entry, waiting, max_years)
        closes = np.minimum(closes, stops)
        if self.cover == "during":
            return np.maximum(opens, terms.cover_start), np.minimum(closes, terms.cover_end)
        return opens, closes


@dataclass(frozen=True)
class Stage:
    """A stage of adjudication, such as "reported": a state of the history that a decision will replace.

    pays_as: the contract's state in which the life is paid meanwhile
    moves: the intensities of going on to other stages
    settles: the intensities of being decided as each of the contract's states
    unchanged, within: what is known of the life since the onset: that it stayed in one state, or within some. With
        neither, it is known only to be alive.
    """

    pays_as: int
    moves: Mapping[str, Formula]
    settles: Mapping[int, Formula]
    unchanged: bool
    within: frozenset[int] | None = None


@dataclass(frozen=True)
class Claim:
    """The states of one claim. They share a clock, which runs from the first onset and does not restart between them.

    A recorded relapse within `link` years of a claim's end continues that claim. Its clock stood still meanwhile.
    """

    states: tuple[str, ...]
    link: float = 0.0


@dataclass(frozen=True)
class Development:
    """What a model of claims with random payments has beyond a model of lives (Hesselager 1994).

    rate, since, until: the rate at which claims occur, and the period in which they do
    repeats: the intensities of payments that leave a state as it is
    amounts: the mean and the standard deviation of the payment on each move
    variances: what each payment adds to the variance, beyond that of the claim's path
    uncertain: the parameters that a fit has estimated
    nearby: the model with those parameters moved by NEARBY standard errors, once in each of the directions in which
        their errors are independent
    """

    rate: Formula
    since: float
    until: float
    repeats: Mapping[int, Formula]
    amounts: Mapping[tuple[int, int], tuple[Formula, Formula]]
    variances: tuple[Payment, ...]
    uncertain: tuple[str, ...] = ()
    nearby: tuple["ProductModel", ...] = ()


@dataclass(frozen=True)
class ProductModel:
    """A product as a semi-Markov model: its states, its payments, and the basis on which they are valued.

    States are numbered by their place in `states`.

    hazards: `hazards[j][k]` is the intensity of the move from j to k
    move_dates: the moves that are made only on dates. Their hazard is the probability for each date.
    bounds: a second formula for some hazards, which may then lie anywhere between the two, and are taken at their worst
    reporting: the `cdf` of the delay in reporting a move from the first state to each other one
    later_reporting: the same for moves from other states
    unreported: how many moves may be unreported
    stages, horizon: the stages of adjudication, and the years for which it is followed
    claims: the states that count as sick, if the file names them
    claim: the states that share one clock, if any do
    free: the values of the parameters that a fit estimates
    development: the further parts of a model of claims with random payments
    """

    name: str
    source: str
    states: tuple[str, ...]
    dead: frozenset[int]
    payments: tuple[Payment, ...]
    interest: Interest
    hazards: tuple[Mapping[int, Formula], ...]
    reporting: Mapping[int, Formula]
    stages: Mapping[str, Stage]
    horizon: float
    declared_columns: frozenset[str] = frozenset()
    move_dates: Mapping[tuple[int, int], Dates] = field(default_factory=dict)
    bounds: Mapping[tuple[int, int], Formula] = field(default_factory=dict)
    claims: frozenset[int] | None = None
    later_reporting: Mapping[tuple[int, int], Formula] = field(default_factory=dict)
    free: Mapping[str, float] = field(default_factory=dict)
    is_fitted: bool = False
    development: Development | None = None
    method: Method = LATEST
    unreported: Literal["one", "any"] = "one"
    states_unreported: bool = False  # whether the file makes that choice itself
    claim: Claim | None = None

    @property
    def kind(self) -> ProductKind:
        """The kind of product. This is the one place that tells the two apart."""
        return POLICIES_WITH_STATES if self.development is None else CLAIMS_WITH_RANDOM_PAYMENTS

    @property
    def holds_only_claims(self) -> bool:
        """Whether a life in the first state can neither claim nor pay, so that a policy enters a book as a claim."""
        return not self.hazards[FIRST] and not any(each.target is None for each in self.payments_of(FIRST).values())

    @cached_property
    def on_claim_clock(self) -> frozenset[int]:
        """The numbers of the states that share the clock of the `claim`."""
        return frozenset(map(self.states.index, self.claim.states if self.claim else ()))

    @cached_property
    def history_states(self) -> tuple[str, ...]:
        """What a history may hold: the contract's states, then the stages of adjudication."""
        return tuple(dict.fromkeys([*self.states, *self.stages]))

    @cached_property
    def living(self) -> frozenset[int]:
        """The states in which the life is alive."""
        return frozenset(range(len(self.states))) - self.dead

    @cached_property
    def paid_states(self) -> Ints:
        """The contract state that each history state is paid as."""
        names = self.history_states
        return np.array([self.stages[n].pays_as if n in self.stages else self.states.index(n) for n in names])

    @cached_property
    def columns(self) -> dict[str, str]:
        """The policy columns that formulas read, each with a key that does.

        `male` and `female` are among them, and a column that is read as text has the prefix TEXT.
        """
        supplied = CLOCKS | {"previous_duration"}
        return {name: formula.key for formula in self.formulas() for name in sorted(formula.names - supplied)}

    @cached_property
    def classes(self) -> list[Classes]:
        """The rating classes of each table that is read by policy columns."""
        return list(dict.fromkeys(classes for formula in self.formulas() for classes in formula.classes))

    def formulas(self) -> Iterator[Formula]:
        """Every hazard, amount, delay and intensity of adjudication."""
        for state in range(len(self.states)):
            yield from self.formulas_of(state)
        yield from (*self.reporting.values(), *self.later_reporting.values())
        if self.development:
            yield from (payment.amount for payment in self.development.variances)
        for stage in self.stages.values():
            yield from (*stage.moves.values(), *stage.settles.values())

    def formulas_of(self, state: int) -> list[Formula]:
        """The hazards out of a state, and the amounts that it earns."""
        bounds = (formula for (origin, _), formula in self.bounds.items() if origin == state)
        amounts = (formula for payment in self.payments_of(state).values() for formula in payment.formulas)
        return [*self.hazards[state].values(), *bounds, *amounts]

    def delay_of(self, origin: int, target: int) -> Formula | None:
        """The `cdf` of the delay in reporting a move, or None if the move is known at once."""
        return self.reporting.get(target) if origin == FIRST else self.later_reporting.get((origin, target))

    def dated_moves(self, state: int) -> dict[int, Dates]:
        """The dates of the moves out of a state that are not made continuously, by their target."""
        return {target: dates for (origin, target), dates in self.move_dates.items() if origin == state}

    def payments_of(self, state: int) -> dict[int, Payment]:
        """The payments in a state or on leaving it, by their number."""
        return {index: payment for index, payment in enumerate(self.payments) if payment.state == state}

    def forgets_entry(self, state: int) -> bool:
        """Whether a life's future in a state is the same however long it has been there."""
        if state in self.on_claim_clock and not self.on_claim_clock.isdisjoint(self.hazards[state]):
            return False
        counts_from_entry = any(
            p.cover == "onset"
            or p.waiting.tree != 0
            or p.max_years.tree != np.inf
            or isinstance(p.dates, Once | ClaimDates)
            for p in self.payments_of(state).values()
        )
        stepped = any(isinstance(dates, StepEnds) for dates in self.dated_moves(state).values())
        return not (counts_from_entry or stepped or any("duration" in f.names for f in self.formulas_of(state)))

    def after(self, state: int) -> frozenset[int]:
        """The states that one move or more can lead to."""
        return self._successors[state]

    def payments_from(self, state: int) -> list[Payment]:
        """The payments that a life in this state may yet earn."""
        return [p for p in self.payments if p.state == state or p.state in self.after(state)]

    def chain(self, stage: str) -> list[str]:
        """A stage, followed by all the stages that adjudication can reach from it."""
        reached = [stage]
        for name in reached:
            reached.extend(move for move in self.stages[name].moves if move not in reached)
        return reached

    def outcomes(self, stage: str) -> set[int]:
        """The contract states in which adjudication can end."""
        chain = [self.stages[name] for name in self.chain(stage)]
        return {state for link in chain for state in (link.pays_as, *link.settles)}

    @cached_property
    def _successors(self) -> tuple[frozenset[int], ...]:
        def closure(states: Iterable[int]) -> frozenset[int]:
            reached = list(states)
            for state in reached:
                reached.extend(target for target in self.hazards[state] if target not in reached)
            return frozenset(reached)

        return tuple(closure(exits) for exits in self.hazards)

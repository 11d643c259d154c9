"""A product: its contract (states and payments) and its basis."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from .arrays import Bools, Floats, Ints
from .clock import INSTANT
from .dates import AtYear, Dates
from .formula import CLOCKS, TIME, Formula
from .interest import Interest
from .lives import Terms
from .method import LATEST, Method

Cover = Literal["onset", "during", "always"]

FIRST = 0  # Policies start in the model's first state.
BUILT_IN_NAMES = CLOCKS - {TIME} | {"male", "female", "previous_duration"}


@dataclass(frozen=True)
class Payment:
    """An amount while in `state`, continuously or on `dates`; or, with a `target`, on moving there from `state`.

    An `expense` is reserved for, but is not paid to the insured. Nothing falls due from the time `ends` on.
    """

    name: str
    state: int
    target: int | None
    amount: Formula
    cover: Cover
    waiting: float = 0.0
    max_years: float = np.inf
    until_age: float = np.inf
    dates: Dates | None = None
    expense: bool = False
    ends: float = np.inf

    def window(self, terms: Terms, entry: Floats) -> tuple[Floats, Floats]:
        """The period in which spells begun at `entry` earn this payment; empty if it ends before it starts."""
        opens, closes = entry + self.waiting, entry + (self.waiting + self.max_years)
        if self.dates:
            opens, closes = (self.dates.later(terms, entry, self.waiting + years) for years in (0, self.max_years))
            closes = np.minimum(closes, self.dates.last(terms, entry))
        closes = np.minimum(closes, np.minimum(terms.birth + self.until_age, self.ends))
        if self.cover == "during":
            return np.maximum(opens, terms.cover_start), np.minimum(closes, terms.cover_end)
        if self.cover == "onset":
            return opens, np.where((terms.cover_start <= entry) & (entry < terms.cover_end), closes, -np.inf)
        return opens, closes

    def is_due(self, terms: Terms, entry: Floats, time: Floats) -> Bools:
        opens, closes = self.window(terms, entry)
        return (opens <= time + INSTANT) & (time + INSTANT < closes)

    def last_entry(self, terms: Terms) -> Floats:
        """No spell that begins later earns this payment."""
        last = np.minimum(terms.birth + self.until_age, self.ends)
        if isinstance(self.dates, AtYear):
            last = np.minimum(last, self.dates.date(terms))
        return last if self.cover == "always" else np.minimum(last, terms.cover_end)

    @property
    def formulas(self) -> list[Formula]:
        return [self.amount, self.dates.years] if isinstance(self.dates, AtYear) else [self.amount]


@dataclass(frozen=True)
class Stage:
    """A history state that is not final. `moves` lead to other stages, `settles` to contract states.

    Since the onset, the life is known to have stayed `within` some states or, if `unchanged`, in one.
    """

    pays_as: int
    moves: Mapping[str, Formula]
    settles: Mapping[int, Formula]
    unchanged: bool
    within: frozenset[int] | None = None


@dataclass(frozen=True)
class Development:
    """What a model of claims has beyond one of lives. Claims occur at `rate`, from `since` until `until`.

    `repeats` are the intensities of payments that leave a state as it is. `amounts` has the mean and the deviation
    of each move's payment, and `variances` what each adds to the variance beyond that of the claim's path.
    """

    rate: Formula
    since: float
    until: float
    repeats: Mapping[int, Formula]
    amounts: Mapping[tuple[int, int], tuple[Formula, Formula]]
    variances: tuple[Payment, ...]


@dataclass(frozen=True)
class Model:
    """States are numbered by their place in `states`; `hazards[j][k]` is the intensity from j to k.

    A move in `move_dates` is made only on those dates, and its hazard is the probability for each. The hazard of
    a move in `bounds` may lie anywhere between the two formulas, and is taken at its worst. `claims` are the
    states that scenarios count as sick, if the file names them.

    `later_reporting` has the delays of moves from other states than the first, which only a fit needs. `free` has
    the values of the parameters that a fit estimates. With `lookup`, lives are looked up even if the model has steps.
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
    lookup: bool = False
    development: Development | None = None
    method: Method = LATEST
    unreported: Literal["one", "any"] = "one"

    @cached_property
    def history_states(self) -> tuple[str, ...]:
        """What a history may hold: the contract's states, then the stages of adjudication."""
        return tuple(dict.fromkeys([*self.states, *self.stages]))

    @cached_property
    def living(self) -> frozenset[int]:
        return frozenset(range(len(self.states))) - self.dead

    @cached_property
    def paid_states(self) -> Ints:
        """The contract state that each history state is paid as."""
        names = self.history_states
        return np.array([self.stages[n].pays_as if n in self.stages else self.states.index(n) for n in names])

    @cached_property
    def columns(self) -> dict[str, str]:
        """The policy columns that formulas read, `male` and `female` included, each with a key that does."""
        supplied = CLOCKS | {"previous_duration"}
        return {name: formula.key for formula in self.formulas() for name in sorted(formula.names - supplied)}

    def formulas(self) -> Iterator[Formula]:
        for state in range(len(self.states)):
            yield from self.formulas_of(state)
        yield from (*self.reporting.values(), *self.later_reporting.values())
        yield from (payment.amount for payment in self.development.variances) if self.development else ()
        for stage in self.stages.values():
            yield from (*stage.moves.values(), *stage.settles.values())

    def formulas_of(self, state: int) -> list[Formula]:
        """The hazards out of a state, and the amounts that it earns."""
        bounds = (formula for (origin, _), formula in self.bounds.items() if origin == state)
        amounts = (formula for payment in self.payments_of(state).values() for formula in payment.formulas)
        return [*self.hazards[state].values(), *bounds, *amounts]

    def delay_of(self, origin: int, target: int) -> Formula | None:
        return self.reporting.get(target) if origin == FIRST else self.later_reporting.get((origin, target))

    def dated_moves(self, state: int) -> dict[int, Dates]:
        return {target: dates for (origin, target), dates in self.move_dates.items() if origin == state}

    def payments_of(self, state: int) -> dict[int, Payment]:
        return {index: payment for index, payment in enumerate(self.payments) if payment.state == state}

    def after(self, state: int) -> frozenset[int]:
        """The states that one move or more can lead to."""
        return self._successors[state]

    def payments_from(self, state: int) -> list[Payment]:
        """The payments that a life in this state may yet earn."""
        return [p for p in self.payments if p.state == state or p.state in self.after(state)]

    def chain(self, stage: str) -> list[str]:
        """The stages that adjudication can reach from one, which comes first."""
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

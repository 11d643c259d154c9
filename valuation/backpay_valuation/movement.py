"""Why reserves moved: Buchardt, Furrer and Sandqvist (2023), Theorem 5.10.

Each policy is valued at a series of points, from one of which to the next a single thing changes. Where news comes,
the actual amount is the jump in the reserve plus what was paid for it. Where only time passes, the expected amounts
are integrals of hazards times sums at risk. Nothing forces the lines to add up: that they do is Thiele's equation.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from . import reserves
from .arrays import Bools, Columns, Floats, Ints, batches, ends_run, groups, starts_run, totals
from .branches import Weights
from .clock import INSTANT
from .contract import accrued, flows
from .history import Recorded, believed_path
from .interest import NOMINAL, Discount
from .lives import Lives
from .model import FIRST, Model
from .reserves.branching import Branching
from .situation import ALIVE, Situation
from .solver.batch import Batch

OPENING, NEW, TIME, METHOD, BASIS, TERMS, HISTORY = range(7)
EXPERIENCE = ("claims", "decisions", "recoveries", "deaths", "revisions")
CLAIMS, DECISIONS, RECOVERIES, DEATHS, REVISIONS = range(5)
LINES = (
    "opening",
    "new_business",
    "interest",
    "payments",
    "backpay",
    "expenses",
    "terms",
    *EXPERIENCE,
    "basis",
    "method",
    "curve",
)

# A spell counts once it has begun, so news is valued just after its instant.
_TICK = 4 * INSTANT
_PAID_AT_ONCE = 10_000  # Lives. Each may have hundreds of instalments.

Figures = dict[str, Floats]


@dataclass(frozen=True)
class Points(Columns):
    """In order of policy and time. `step` is what changed since the point before, which was at the time `since`."""

    policy: Ints
    step: Ints
    since: Floats
    time: Floats
    is_last: Bools

    @classmethod
    def of(cls, policy: Ints, step: Ints, instant: Floats, end: float) -> "Points":
        time = np.minimum(instant + _TICK * np.isin(step, (NEW, HISTORY)), end)
        while len(early := np.flatnonzero(~starts_run(policy) & (time < np.roll(time, 1)))):
            time[early] = time[early - 1]
        since = np.where(starts_run(policy), instant, np.roll(time, 1))
        return cls(policy, step, since, time, ends_run(policy))


@dataclass(frozen=True)
class Held:
    """What was believed at the points in `rows`, under one model. The discounts are those of the two valuations."""

    model: Model
    opening: Discount
    closing: Discount
    lives: Lives
    recorded: Recorded
    rows: Ints

    def __getitem__(self, life: Ints) -> "Held":
        return replace(self, lives=self.lives[life], recorded=self.recorded.of(life), rows=self.rows[life])

    @property
    def rolled(self) -> Discount:
        """Values money at the close of the period, by the curve of its opening."""
        return replace(self.opening, origin=self.closing.origin)


class _Seen:
    """A column for each point. Values are by `Held.rolled`. A pair is for the insured, and for expenses.

    `spells` counts those of the path, and a claim on which nothing is paid yet. `onset` is that of an open claim.
    """

    def __init__(self, count: int) -> None:
        self.reserve, self.naive, self.closing, self.accrual, self.entry, self.classic = np.zeros((6, count))
        self.spells, self.onset = np.zeros((2, count))
        self.due, self.due_value, self.past, self.past_before = np.zeros((4, 2, count))
        self.state, self.expected = np.zeros(count, dtype=np.int64), np.zeros((len(EXPERIENCE), count))
        self.is_open, self.is_dead = np.zeros((2, count), dtype=bool)


def movement(points: Points, beliefs: Sequence[Held], count: int, by_cause: bool = True) -> Figures:
    """For each policy: the `LINES`, `closing`, each `expected_` amount, and what a back-test needs.

    Without `by_cause`, which is quicker, the expected amounts are not told apart, and the curve does not change.
    """
    seen = _Seen(len(points.step))
    for held in beliefs:
        _value(held if by_cause else replace(held, closing=held.rolled), points[held.rows], seen)
        _pay(held, points, seen)
        if by_cause:
            _expect(held, points, seen)
    step, is_first = points.step, starts_run(points.policy)

    def before(values: Floats) -> Floats:
        return np.where(is_first, 0, np.roll(values, 1, axis=-1))

    def total(values: Floats, where: Bools | bool = True) -> Floats:
        return totals(points.policy, np.where(where, values, 0), count)

    backpay = np.where(np.isin(step, (OPENING, TIME)), 0, seen.past_before - before(seen.past))
    paid = (backpay * seen.accrual + seen.due_value).sum(axis=0)
    change, naive = seen.reserve - before(seen.reserve), seen.naive - before(seen.naive) + paid
    jump, actual, point = change + paid, np.zeros_like(seen.expected), np.arange(len(step))
    # What the reserve holds beyond the classic one is for unreported or undecided claims. Time releases it to their
    # line, and so does a death: both sides of that line are then those of the state being paid.
    in_doubt, cause = np.roll(np.where(seen.is_open, DECISIONS, CLAIMS), 1), _causes(seen)
    seen.expected[in_doubt, point] += np.where(step == TIME, seen.classic - change if by_cause else -jump, 0)
    actual[cause, point] = np.where(cause == DEATHS, naive, jump)
    actual[in_doubt, point] += np.where(cause == DEATHS, jump - naive, 0)
    opening = total(seen.reserve / seen.accrual, step == OPENING)
    found = {"opening": opening, "new_business": total(jump, step == NEW)}
    found["interest"] = total(seen.reserve, step == OPENING) - opening - total(paid - (backpay + seen.due).sum(axis=0))
    found |= {
        "payments": -total(seen.due[0]),
        "backpay": -total(backpay[0]),
        "expenses": -total(seen.due[1] + backpay[1]),
    }
    found |= {"terms": total(jump, step == TERMS), "basis": total(jump, step == BASIS)}
    found["method"] = total(jump, step == METHOD)
    for kind, name in enumerate(EXPERIENCE):
        found[f"expected_{name}"] = expected = total(seen.expected[kind])
        found[name] = total(actual[kind], step == HISTORY) - expected
    found["curve"] = total(seen.closing - seen.reserve, points.is_last)
    found |= {"closing": total(seen.closing, points.is_last), "paid": total(paid)}
    return found | {
        "naive": total(naive, np.isin(step, (TIME, HISTORY))),
        "martingale": total(jump, np.isin(step, (TIME, HISTORY))),
        "events": np.sign(total(1.0 * (step == HISTORY))),
    }


def _value(held: Held, points: Points, seen: _Seen) -> None:
    rolled, model = held.rolled, held.model
    seen.accrual[held.rows] = rolled(points.since)
    situation = Situation.of(model, held.lives, held.recorded, rolled, points.time)
    valued, rows, current, claims = reserves.value(situation), held.rows, situation.current, situation.claims
    seen.reserve[rows], seen.naive[rows] = valued.reserve, valued.naive
    seen.state[rows], seen.is_dead[rows] = current.state, np.isin(current.state, list(model.dead))
    seen.entry[rows], seen.spells[rows] = current.entry, np.bincount(situation.path.life)
    seen.is_open[rows[claims.life]], seen.onset[rows[claims.life]] = True, claims.onset
    seen.spells[rows[claims.life]] += (claims.died == ALIVE) & (model.paid_states[claims.stage] == FIRST)
    last = held[np.flatnonzero(points.is_last)]
    if np.array_equal(rolled.knots, held.closing.knots) and np.array_equal(rolled.forces, held.closing.forces):
        seen.closing[last.rows] = seen.reserve[last.rows]
    elif len(last.rows):
        seen.closing[last.rows] = reserves.value(Situation.of(model, last.lives, last.recorded, held.closing)).reserve


def _pay(held: Held, points: Points, seen: _Seen) -> None:
    """What fell due in each step, and all that had by either side of a change of belief, at realised interest."""
    is_expense = np.array([payment.expense for payment in held.model.payments], dtype=bool)

    def due(some: Held, start: Floats, stop: Floats, discount: Discount) -> Floats:
        sums = np.zeros((2, len(stop)))
        for life in batches(np.arange(len(stop)), _PAID_AT_ONCE):
            few = some[life]
            path = believed_path(few.model, few.lives, few.recorded, stop[life])
            found = flows(few.model, few.lives, path, start[life], stop[life], discount)
            sums[:, life] = (
                totals(2 * found.life + is_expense[found.payment], found.value, 2 * len(life)).reshape(-1, 2).T
            )
        return sums

    rows, is_news = held.rows, ~np.isin(points.step, (OPENING, TIME))
    seen.due[:, rows] = due(held, points.since[rows], points.time[rows], NOMINAL)
    seen.due_value[:, rows] = due(held, points.since[rows], points.time[rows], held.rolled)
    for into, wanted, times in (
        (seen.past_before, is_news, points.since),
        (seen.past, np.roll(is_news, -1), points.time),
    ):
        if len((some := held[np.flatnonzero(wanted[rows])]).rows):
            time = times[some.rows]
            into[:, some.rows] = due(some, time - np.inf, time, held.closing) / held.closing(time)


def _expect(held: Held, points: Points, seen: _Seen) -> None:
    """The expected cost of each kind of move while only time passed, and the change in the classic reserve."""
    from .engine.solving import Question, solve  # Numba takes a moment to import.

    passing = np.flatnonzero((points.step[held.rows] == TIME) & (points.time[held.rows] > points.since[held.rows]))
    held, model = held[passing], held.model
    rows, since, until = held.rows, points.since[held.rows], points.time[held.rows]
    book, path = Batch(model, held.lives, held.rolled, since), believed_path(model, held.lives, held.recorded, until)
    for sign, time in ((-1, since), (1, until)):
        seen.classic[rows] += sign * accrued(model, held.lives, path, time, held.rolled).total(len(rows))
    for life in groups(seen.state[rows]):
        some, state = rows[life], int(seen.state[rows[life[0]]])
        if not model.payments_from(state):
            continue
        stays = Branching.believed(life, book[life], Weights(), state, np.minimum(seen.entry[some], since[life]))
        found = solve(stays.batch, stays.weights, stays.branches, Question(until=until[life]))
        seen.classic[some] += found.later - found.tallies.classic
        otherwise = np.select([seen.state[some] != FIRST, seen.is_open[some]], [RECOVERIES, DECISIONS], CLAIMS)
        for place, target in enumerate(model.hazards[state]):
            seen.expected[DEATHS if target in model.dead else otherwise, some] += found.costs[:, place]


def _causes(seen: _Seen) -> Ints:
    """What kind of news leads to each point from the one before."""
    was_first, was_open, was_dead = np.roll(seen.state, 1) == FIRST, np.roll(seen.is_open, 1), np.roll(seen.is_dead, 1)
    is_further = (seen.spells > np.roll(seen.spells, 1)) & ~was_dead
    is_another = was_open & seen.is_open & (seen.state == FIRST) & (seen.onset > np.roll(seen.onset, 1))
    kinds = [
        (seen.is_dead & ~was_dead, DEATHS),
        (was_first & ((is_further & ~was_open) | is_another), CLAIMS),
        (~was_first & is_further, RECOVERIES),
        (was_open, DECISIONS),
    ]
    return np.select([holds for holds, _ in kinds], [np.array(kind) for _, kind in kinds], REVISIONS)

"""Why reserves moved: Buchardt, Furrer and Sandqvist (2023), Theorem 5.10.

Each policy is valued at a series of points, from one of which to the next a single thing changes. Where news comes,
the actual amount is the jump in the reserve plus what was paid for it. Where only time passes, the expected amounts
are integrals of hazards times sums at risk. Nothing forces the lines to add up: that they do is Thiele's equation.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .. import reserves
from ..model.batch import Batch
from ..model.clock import INSTANT
from ..model.interest import NOMINAL, Discount
from ..model.lives import Lives
from ..model.product import ProductModel
from ..numerics.arrays import Bools, Columns, Floats, Ints, batches, ends_run, groups, starts_run, totals
from ..payments.contract import Flows, accrued, flows
from ..payments.paths import Path, Recorded, believed_path
from ..reserves.branched_lives import BranchedLives
from ..reserves.knowledge import Knowledge
from ..thiele.branches import PathWeights
from ..thiele.sampling import follow
from ..thiele.spells import Spells
from . import news
from .news import CLAIMS, DEATHS, DECISIONS, LAPSES, REVISIONS, Standing

OPENING, NEW, TIME, METHOD, BASIS, TERMS, HISTORY = range(7)
EXPERIENCE = ("claims", "decisions", "recoveries", "deaths", "revisions")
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

    model: ProductModel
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

    `accrued` is the closing reserve if only the past had the closing's interest. The lives stand as they do `now`,
    and as they will `ahead`. `origin`, `onset` and `stop` are those of the present spell.
    """

    def __init__(self, count: int) -> None:
        self.reserve, self.naive, self.closing, self.accrued, self.accrual, self.classic = np.zeros((6, count))
        self.origin, self.onset, self.stop = np.zeros((3, count))
        self.due, self.due_value, self.past, self.past_before = np.zeros((4, 2, count))
        self.now, self.ahead = Standing.blank(count), Standing.blank(count)
        self.expected, self.backdates = np.zeros((LAPSES + 1, count)), np.zeros(count, dtype=bool)


def movement(points: Points, beliefs: Sequence[Held], count: int, by_cause: bool = True) -> Figures:
    """For each policy: the `LINES`, `closing`, each `expected_` amount, and what a back-test needs.

    Without `by_cause`, which is quicker, the expected amounts are not told apart, lapses count with the claims, and
    the curve does not change.
    """
    seen = _Seen(len(points.step))
    for held in beliefs:
        # The payments take one core for long, so they are summed while the engine works.
        with ThreadPoolExecutor(1) as beside:
            paying = beside.submit(_pay, held, points, seen)
            # The opening is valued just as it was on its day, so that it has the very figures that were booked.
            is_opening = points.step[held.rows] == OPENING
            for chosen, discount in ((is_opening, held.opening), (~is_opening, held.rolled)):
                if len((some := held[np.flatnonzero(chosen)]).rows):
                    _value(some, points[some.rows], discount, seen)
            _close(held[np.flatnonzero(points.is_last[held.rows])], seen, by_cause)
            paying.result()
        if by_cause:
            _expect(held, points, seen)
    step, is_first = points.step, starts_run(points.policy)

    def before(values: Floats) -> Floats:
        return np.where(is_first, 0, np.roll(values, 1, axis=-1))

    def total(values: Floats, where: Bools | bool = True) -> Floats:
        return totals(points.policy, np.where(where, values, 0), count)

    backpay = np.where(np.isin(step, (OPENING, TIME)), 0, seen.past_before - before(seen.past))
    # Expenses are assumed, and a new assumption does not change what was spent.
    backpay[1, np.isin(step, (METHOD, BASIS)) & ~seen.backdates] = 0
    paid = (backpay * seen.accrual + seen.due_value).sum(axis=0)
    change, naive = seen.reserve - before(seen.reserve), seen.naive - before(seen.naive) + paid
    jump, actual, point = change + paid, np.zeros_like(seen.expected), np.arange(len(step))
    # What the reserve holds beyond the classic one is for unreported or undecided claims. Time releases it to their
    # line, and so does a death: both sides of that line are then those of the state being paid.
    in_doubt, cause = np.roll(np.where(seen.now.is_open, DECISIONS, CLAIMS), 1), seen.now.news()
    cause = np.where(cause == REVISIONS, seen.ahead.news(), cause)
    cause[(cause == LAPSES) & (not by_cause)] = CLAIMS
    seen.expected[in_doubt, point] += np.where(step == TIME, seen.classic - change if by_cause else -jump, 0)
    actual[cause, point] = np.where(cause == DEATHS, naive, jump)
    actual[in_doubt, point] += np.where(cause == DEATHS, jump - naive, 0)
    opening = total(seen.reserve / seen.accrual, step == OPENING)
    found = {"opening": opening, "new_business": total(jump, step == NEW)}
    found["interest"] = total(seen.reserve, step == OPENING) - opening - total(paid - (backpay + seen.due).sum(axis=0))
    found["interest"] += total(seen.accrued - seen.reserve, points.is_last)
    found |= {
        "payments": -total(seen.due[0]),
        "backpay": -total(backpay[0]),
        "expenses": -total(seen.due[1] + backpay[1]),
    }
    found |= {"terms": total(jump, step == TERMS), "basis": total(jump, step == BASIS)}
    found["terms"] += total(actual[LAPSES], step == HISTORY) - total(seen.expected[LAPSES])
    found["method"] = total(jump, step == METHOD)
    for kind, name in enumerate(EXPERIENCE):
        found[f"expected_{name}"] = expected = total(seen.expected[kind])
        found[name] = total(actual[kind], step == HISTORY) - expected
    found["curve"] = total(seen.closing - seen.accrued, points.is_last)
    found |= {"closing": total(seen.closing, points.is_last), "paid": total(paid)}
    return found | {
        "naive": total(naive, np.isin(step, (TIME, HISTORY))),
        "martingale": total(jump, np.isin(step, (TIME, HISTORY))),
        "events": np.sign(total(1.0 * (step == HISTORY))),
    }


def _value(held: Held, points: Points, discount: Discount, seen: _Seen) -> None:
    rolled, model = held.rolled, held.model
    seen.accrual[held.rows] = rolled(points.since)
    knowledge = Knowledge.of(model, held.lives, held.recorded, discount, points.time)
    valued, rows, current = reserves.value(knowledge), held.rows, knowledge.current
    worth = rolled(np.array(discount.origin))
    seen.reserve[rows], seen.naive[rows] = worth * valued.reserve, worth * valued.naive
    seen.origin[rows], seen.onset[rows], seen.stop[rows] = current.origin, current.onset, current.exit
    seen.now.fill(rows, Standing.of(knowledge, ahead=False))
    seen.ahead.fill(rows, Standing.of(knowledge, ahead=True))
    seen.backdates[rows] = not model.method.refines_movement


def _close(last: Held, seen: _Seen, by_cause: bool) -> None:
    """Goes from the opening curve to the closing's: first the interest that the past has earned, then the future's."""

    def reserve(some: Held, discount: Discount) -> Floats:
        return reserves.value(Knowledge.of(some.model, some.lives, some.recorded, discount)).reserve

    rows, rolled = last.rows, last.rolled
    seen.accrued[rows] = seen.closing[rows] = seen.reserve[rows]
    if not len(rows) or not by_cause or rolled.agrees_with(last.closing):
        return
    seen.closing[rows] = reserve(last, last.closing)
    if not last.model.method.refines_movement:
        return
    accrued = rolled.with_past_of(last.closing)
    # Only a reserve that differs from the classic one holds payments of the past.
    some = last[np.flatnonzero(seen.reserve[rows] != seen.naive[rows])]
    if accrued.agrees_with(last.closing):
        seen.accrued[rows] = seen.closing[rows]
    elif len(some.rows) and not accrued.agrees_with(rolled):
        seen.accrued[some.rows] = reserve(some, accrued)


def _pay(held: Held, points: Points, seen: _Seen) -> None:
    """What fell due in each step, and all that had by either side of a change of belief, at realised interest."""
    is_expense = np.array([payment.expense for payment in held.model.payments], dtype=bool)

    def due(some: Held, start: Floats, stop: Floats, discount: Discount, nominal: Floats | None = None) -> Floats:
        """By the discount. It also fills in the `nominal` sums, if it is given them."""
        sums = np.zeros((2, len(stop)))
        for life in batches(np.flatnonzero(stop > start), _PAID_AT_ONCE):
            few = some[life]
            path = believed_path(few.model, few.lives, few.recorded, stop[life])
            along = partial(flows, few.model, few.lives, path, start[life], stop[life])
            sums[:, life] = by_kind(found := along(discount), len(life))
            if nominal is not None:
                amounts = found.rate * np.where(found.stop > found.start, found.stop - found.start, 1)
                found = along(NOMINAL) if np.isnan(amounts).any() else replace(found, value=amounts)
                nominal[:, life] = by_kind(found, len(life))
        return sums

    def by_kind(found: Flows, count: int) -> Floats:
        return totals(2 * found.life + is_expense[found.payment], found.value, 2 * count).reshape(-1, 2).T

    rows, is_news, nominal = held.rows, ~np.isin(points.step, (OPENING, TIME)), np.zeros((2, len(held.rows)))
    seen.due_value[:, rows] = due(held, points.since[rows], points.time[rows], held.rolled, nominal)
    seen.due[:, rows] = nominal
    for into, wanted, times in (
        (seen.past_before, is_news, points.since),
        (seen.past, np.roll(is_news, -1), points.time),
    ):
        if len((some := held[np.flatnonzero(wanted[rows])]).rows):
            time = times[some.rows]
            into[:, some.rows] = due(some, time - np.inf, time, held.closing) / held.closing(time)


def _expect(held: Held, points: Points, seen: _Seen) -> None:
    """The expected cost of each kind of move while only time passed, and the change in the classic reserve."""
    from ..engine.solving import Outputs, solve  # Numba takes a moment to import.

    passing = np.flatnonzero((points.step[held.rows] == TIME) & (points.time[held.rows] > points.since[held.rows]))
    held, model = held[passing], held.model
    rows, since, until = held.rows, points.since[held.rows], points.time[held.rows]
    batch, path = Batch(model, held.lives, held.rolled, since), believed_path(model, held.lives, held.recorded, until)
    for sign, time in ((-1, since), (1, until)):
        seen.classic[rows] += sign * accrued(model, held.lives, path, time, held.rolled).total(len(rows))
    for life in groups(seen.now.state[rows]):
        some, state = rows[life], int(seen.now.state[rows[life[0]]])
        origin, onset = np.minimum(seen.origin[some], since[life]), np.minimum(seen.onset[some], since[life])
        spells = Path(np.arange(len(life)), seen.now.state[some], origin, seen.stop[some], origin, onset)
        costs = np.zeros((len(life), len(model.hazards[state])))
        if model.payments_from(state):
            stays = BranchedLives.believed(life, batch[life], PathWeights(), spells, since[life])
            found = solve(stays.batch, stays.weights, stays.branches, Outputs(until=until[life]))
            seen.classic[some] += found.later - found.tallies.classic
            costs += found.costs[:, : costs.shape[1]]
        # What is recorded for later is at risk too: it gains in value as the spell survives each hazard.
        if len(ending := np.flatnonzero(np.isfinite(spells.exit))):
            gain = seen.naive[some[ending]] - seen.naive[some[ending] - 1] - seen.classic[some[ending]]
            survived = gain[:, None] * _shares(batch[life[ending]], state, origin[ending], until[life[ending]])
            costs[ending] -= survived
            seen.classic[some[ending]] += survived.sum(axis=1)
        for place, target in enumerate(model.hazards[state]):
            seen.expected[news.of_move(model, state, target, seen.now.is_open[some]), some] += costs[:, place]


def _shares(batch: Batch, state: int, origin: Floats, until: Floats) -> Floats:
    """Each move's share in the growth, from now until then, of the chance that a spell lasts: (life, move)."""
    batch, spells = (
        replace(batch, model=replace(batch.model, payments=())),
        Spells(np.arange(len(until)), origin, batch.now),
    )
    course, growth = follow(batch, state, spells, until), np.zeros((len(until), len(batch.model.hazards[state])))
    for place, target in enumerate(batch.model.hazards[state]):
        hazard = course.hazards.get(target, 0.0)
        growth[:, place] = course.by_spell(course.weights * hazard / np.maximum(course.staying, 1e-200))
    return np.asarray(growth / np.maximum(growth.sum(axis=1, keepdims=True), 1e-300))

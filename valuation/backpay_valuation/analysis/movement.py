"""Why the reserves of policies moved: Buchardt, Furrer and Sandqvist (2023), Theorem 5.10.

The reserve V earns interest, is released for the payments B, and jumps by the sum at risk R when news comes:

    V(dt) = V(t-) * kappa(dt) / kappa(t-) - B(dt) + integral of R(t, z) (mu - Lambda)(dt, dz)      (5.4)

Here kappa is the savings account, mu counts the news z, and Lambda is its compensator. So the last term, the martingale
term, is actual less expected.

Each policy is valued at a series of points, from one of which to the next a single thing changes. Where news comes, the
actual amount is the jump in the reserve plus what was paid for it. Where only time passes, the expected amounts are
integrals of hazards times sums at risk. Nothing forces the lines to add up: that they do is Thiele's equation.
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
from .news import CLAIMS, DEATHS, DECISIONS, LAPSES, REVISIONS, LifeStatus

# What changes in the step that leads to a point.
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

_INSURED, _EXPENSES = 0, 1  # The two rows of a figure of payments.

Figures = dict[str, Floats]


@dataclass(frozen=True)
class ValuationPoints(Columns):
    """The points at which policies are valued, in order of policy and time.

    `step` says what has changed since the point before, which was at the time `since`. A policy `has_left` at
    its last point if it is taken out of the book there, before the period closes.
    """

    policy: Ints
    step: Ints
    since: Floats
    time: Floats
    is_last: Bools
    has_left: Bools

    @classmethod
    def of(cls, policy: Ints, step: Ints, instant: Floats, end: float) -> "ValuationPoints":
        """The points for changes at some instants, in a period that closes at `end`."""
        time = np.minimum(np.where(np.isin(step, (NEW, HISTORY)), instant + _TICK, instant), end)
        # A point that follows news at the same instant must not come before it.
        while len(early := np.flatnonzero(~starts_run(policy) & (time < np.roll(time, 1)))):
            time[early] = time[early - 1]
        since = np.where(starts_run(policy), instant, np.roll(time, 1))
        return cls(policy, step, since, time, ends_run(policy), ends_run(policy) & (time < end - INSTANT))


@dataclass(frozen=True)
class BeliefsAtPoints:
    """What was believed about policies at the points in `rows`, under one model. Each life is one such belief.

    `opening` and `closing` are the discounts of the valuations at the two ends of the period. The policies that were
    entered before `live_since` were taken over from another system.
    """

    model: ProductModel
    opening: Discount
    closing: Discount
    lives: Lives
    recorded: Recorded
    rows: Ints
    live_since: float = -np.inf

    def __getitem__(self, life: Ints) -> "BeliefsAtPoints":
        return replace(self, lives=self.lives[life], recorded=self.recorded.of(life), rows=self.rows[life])

    @property
    def to_close(self) -> Discount:
        """The discount that values money at the close of the period, by the curve of its opening."""
        return replace(self.opening, origin=self.closing.origin)


class _PointValues:
    """The figures at each point, which the steps of `movement` fill in. Values are by `BeliefsAtPoints.to_close`.

    reserve, naive: the reserve, and the naive one
    accrual: the value of 1 that is paid as the step begins
    closing: at a last point, the reserve by the closing curve
    accrued: the same, if only the past had the closing's interest
    due, due_value: what fell due in the step, as it is and as a value
    past, past_before: all that was due on this belief, at the point and as its step begins
    classic: the step's change in the reserve of the state being paid
    expected: the step's expected cost of each kind of news
    now, ahead: the life's status, and that once all that is recorded has happened
    origin, onset, stop: those of the present spell
    backdates: whether the method lets a new basis change past expenses
    enters_as_claim: whether a policy that is new at the point is a newly reported claim, and no new business

    Each figure of payments has two rows: what is paid to the insured, and the expenses.
    """

    def __init__(self, count: int) -> None:
        self.reserve, self.naive, self.closing, self.accrued, self.accrual, self.classic = np.zeros((6, count))
        self.origin, self.onset, self.stop = np.zeros((3, count))
        self.due, self.due_value, self.past, self.past_before = np.zeros((4, 2, count))
        self.now, self.ahead = LifeStatus.blank(count), LifeStatus.blank(count)
        self.expected, self.backdates = np.zeros((LAPSES + 1, count)), np.zeros(count, dtype=bool)
        self.enters_as_claim = np.zeros(count, dtype=bool)


def movement(points: ValuationPoints, beliefs: Sequence[BeliefsAtPoints], count: int, by_cause: bool = True) -> Figures:
    """For each of `count` policies: the `LINES`, the `closing` reserve, and each `expected_` amount.

    A back-test also needs what was `paid` with its interest, the `martingale` term, that of the `naive` reserve, and 1
    for a policy with any `events`.

    Without `by_cause`, which is quicker, the expected amounts are not told apart, lapses count with the claims, and the
    curve does not change.
    """
    at = _PointValues(len(points.step))
    for believed in beliefs:
        # The payments take one core for long, so they are summed while the engine works.
        with ThreadPoolExecutor(1) as background:
            payments = background.submit(_sum_payments, believed, points, at)
            # The opening is valued just as it was on its day, so that it has the very figures that were booked.
            is_opening = points.step[believed.rows] == OPENING
            for chosen, discount in ((is_opening, believed.opening), (~is_opening, believed.to_close)):
                if len((some := believed[np.flatnonzero(chosen)]).rows):
                    _value_reserves(some, points[some.rows], discount, at)
            _change_curve(believed[np.flatnonzero(points.is_last[believed.rows])], at, by_cause)
            payments.result()
        if by_cause:
            _expected_costs(believed, points, at)
    return _lines(points, at, count, by_cause)


def transfers(opening: Floats, old_group: Ints, new_group: Ints, count: int) -> Floats:
    """For each of `count` groups, the opening reserves of the policies that joined it, less those that left it."""
    moved = np.where(old_group != new_group, opening, 0)
    return totals(new_group, moved, count) - totals(old_group, moved, count)


def _lines(points: ValuationPoints, at: _PointValues, count: int, by_cause: bool) -> Figures:
    """Puts the change from each point to the next on its line, and adds the lines up by policy."""
    step, is_first = points.step, starts_run(points.policy)

    def before(values: Floats) -> Floats:
        return np.where(is_first, 0, np.roll(values, 1, axis=-1))

    def total(values: Floats, where: Bools | bool = True) -> Floats:
        return totals(points.policy, np.where(where, values, 0), count)

    # Backpay is the change in all that was due when the belief changed.
    backpay = np.where(np.isin(step, (OPENING, TIME)), 0, at.past_before - before(at.past))
    # Expenses are assumed, and a new assumption does not change what was spent.
    backpay[_EXPENSES, np.isin(step, (METHOD, BASIS)) & ~at.backdates] = 0
    paid = (backpay * at.accrual + at.due_value).sum(axis=0)
    interest_on_paid = paid - (backpay + at.due).sum(axis=0)

    # The cost of a step is the change in the reserve plus what was paid. Where news came, it is the sum at risk.
    change = at.reserve - before(at.reserve)
    cost, naive_cost = change + paid, at.naive - before(at.naive) + paid

    cause = at.now.news()
    cause = np.where(cause == REVISIONS, at.ahead.news(), cause)
    if not by_cause:
        cause[cause == LAPSES] = CLAIMS
    # What the reserve holds beyond the classic one is for unreported or undecided claims. Time releases it to their
    # line, and so does a death: both sides of that line are then those of the state being paid.
    in_doubt, point = np.roll(np.where(at.now.is_open, DECISIONS, CLAIMS), 1), np.arange(len(step))
    expected, actual = at.expected, np.zeros_like(at.expected)
    expected[in_doubt, point] += np.where(step == TIME, at.classic - change if by_cause else -cost, 0)
    actual[cause, point] = np.where(cause == DEATHS, naive_cost, cost)
    actual[in_doubt, point] += np.where(cause == DEATHS, cost - naive_cost, 0)

    opening = total(at.reserve / at.accrual, step == OPENING)
    interest = total(at.reserve, step == OPENING) - opening - total(interest_on_paid)
    lapses = total(actual[LAPSES], step == HISTORY) - total(expected[LAPSES])
    is_new_claim = (step == NEW) & at.enters_as_claim
    is_experience = np.isin(step, (TIME, HISTORY)) | is_new_claim
    is_closing = points.is_last & ~points.has_left
    lines = {
        "opening": opening,
        "new_business": total(cost, (step == NEW) & ~is_new_claim),
        "interest": interest + total(at.accrued - at.reserve, is_closing),
        "payments": -total(at.due[_INSURED]),
        "backpay": -total(backpay[_INSURED]),
        "expenses": -total(at.due[_EXPENSES] + backpay[_EXPENSES]),
        "terms": total(cost, step == TERMS) + lapses - total(at.reserve, points.has_left),
        "basis": total(cost, step == BASIS),
        "method": total(cost, step == METHOD),
        "curve": total(at.closing - at.accrued, is_closing),
        "closing": total(at.closing, is_closing),
        "paid": total(paid),
        "martingale": total(cost, is_experience),
        "naive": total(naive_cost, is_experience),
        "events": np.sign(total(np.ones(len(step)), (step == HISTORY) | is_new_claim)),
    }
    for kind, name in enumerate(EXPERIENCE):
        lines[f"expected_{name}"] = total(expected[kind])
        lines[name] = total(actual[kind], step == HISTORY) - lines[f"expected_{name}"]
    lines["claims"] += total(cost, is_new_claim)
    return lines


def _value_reserves(believed: BeliefsAtPoints, points: ValuationPoints, discount: Discount, at: _PointValues) -> None:
    """Fills in the reserve and the life's status at some points."""
    to_close, model = believed.to_close, believed.model
    at.accrual[believed.rows] = to_close(points.since)
    knowledge = Knowledge.of(model, believed.lives, believed.recorded, discount, points.time)
    valued, rows, current = reserves.value(knowledge), believed.rows, knowledge.current
    accrual = to_close(np.array(discount.origin))
    at.reserve[rows], at.naive[rows] = accrual * valued.reserve, accrual * valued.naive
    at.origin[rows], at.onset[rows], at.stop[rows] = current.origin, current.onset, current.exit
    at.now.fill(rows, LifeStatus.of(knowledge, ahead=False))
    at.ahead.fill(rows, LifeStatus.of(knowledge, ahead=True))
    at.backdates[rows] = not model.method.refines_movement
    if model.holds_only_claims and model.method.refines_movement:
        at.enters_as_claim[rows] = points.since >= believed.live_since - INSTANT


def _change_curve(last: BeliefsAtPoints, at: _PointValues, by_cause: bool) -> None:
    """Fills in the reserve at the last points by the closing curve, in two steps.

    First comes the interest that the past has earned, and then that of the future.
    """

    def reserve(some: BeliefsAtPoints, discount: Discount) -> Floats:
        return reserves.value(Knowledge.of(some.model, some.lives, some.recorded, discount)).reserve

    rows, to_close = last.rows, last.to_close
    at.accrued[rows] = at.closing[rows] = at.reserve[rows]
    if not len(rows) or not by_cause or to_close.agrees_with(last.closing):
        return
    at.closing[rows] = reserve(last, last.closing)
    if not last.model.method.refines_movement:
        return
    accrued = to_close.with_past_of(last.closing)
    # Only a reserve that differs from the classic one holds payments of the past.
    some = last[np.flatnonzero(at.reserve[rows] != at.naive[rows])]
    if accrued.agrees_with(last.closing):
        at.accrued[rows] = at.closing[rows]
    elif len(some.rows) and not accrued.agrees_with(to_close):
        at.accrued[some.rows] = reserve(some, accrued)


def _sum_payments(believed: BeliefsAtPoints, points: ValuationPoints, at: _PointValues) -> None:
    """Fills in what fell due in each step, and all that was due on each side of a change of belief.

    The difference between the two sides is the backpay, so they carry the interest that was realised.
    """
    is_expense = np.array([payment.expense for payment in believed.model.payments], dtype=bool)

    def due(
        some: BeliefsAtPoints, start: Floats, stop: Floats, discount: Discount, nominal: Floats | None = None
    ) -> Floats:
        """The value of what falls due between two times: (insured or expenses, life). It fills in any `nominal` too."""
        sums = np.zeros((2, len(stop)))
        for life in batches(np.flatnonzero(stop > start), _PAID_AT_ONCE):
            few = some[life]
            path = believed_path(few.model, few.lives, few.recorded, stop[life])
            along = partial(flows, few.model, few.lives, path, start[life], stop[life])
            sums[:, life] = by_kind(payments := along(discount), len(life))
            if nominal is not None:
                amounts = payments.rate * np.where(payments.stop > payments.start, payments.stop - payments.start, 1)
                payments = along(NOMINAL) if np.isnan(amounts).any() else replace(payments, value=amounts)
                nominal[:, life] = by_kind(payments, len(life))
        return sums

    def by_kind(payments: Flows, count: int) -> Floats:
        return totals(2 * payments.life + is_expense[payments.payment], payments.value, 2 * count).reshape(-1, 2).T

    rows, is_news, nominal = believed.rows, ~np.isin(points.step, (OPENING, TIME)), np.zeros((2, len(believed.rows)))
    at.due_value[:, rows] = due(believed, points.since[rows], points.time[rows], believed.to_close, nominal)
    at.due[:, rows] = nominal
    for into, wanted, times in (
        (at.past_before, is_news, points.since),
        (at.past, np.roll(is_news, -1), points.time),
    ):
        if len((some := believed[np.flatnonzero(wanted[rows])]).rows):
            time = times[some.rows]
            into[:, some.rows] = due(some, time - np.inf, time, believed.closing) / believed.closing(time)


def _expected_costs(believed: BeliefsAtPoints, points: ValuationPoints, at: _PointValues) -> None:
    """Fills in, for the steps in which only time passed, the expected cost of each kind of move.

    That is the integral of its hazard times its sum at risk. The change in the classic reserve comes with it.
    """
    from ..engine.solving import Outputs, solve  # Numba takes a moment to import.

    passing = np.flatnonzero(
        (points.step[believed.rows] == TIME) & (points.time[believed.rows] > points.since[believed.rows])
    )
    believed, model = believed[passing], believed.model
    rows, since, until = believed.rows, points.since[believed.rows], points.time[believed.rows]
    batch, path = (
        Batch(model, believed.lives, believed.to_close, since),
        believed_path(model, believed.lives, believed.recorded, until),
    )
    for sign, time in ((-1, since), (1, until)):
        at.classic[rows] += sign * accrued(model, believed.lives, path, time, believed.to_close).total(len(rows))
    for life in groups(at.now.state[rows]):
        some, state = rows[life], int(at.now.state[rows[life[0]]])
        origin, onset = np.minimum(at.origin[some], since[life]), np.minimum(at.onset[some], since[life])
        spells = Path(np.arange(len(life)), at.now.state[some], origin, at.stop[some], origin, onset)
        costs = np.zeros((len(life), len(model.hazards[state])))
        if model.payments_from(state):
            stays = BranchedLives.believed(life, batch[life], PathWeights(), spells, since[life])
            solution = solve(stays.batch, stays.weights, stays.branches, Outputs(until=until[life]))
            at.classic[some] += solution.later - solution.tallies.classic
            costs += solution.costs[:, : costs.shape[1]]
        # What is recorded for later is at risk too: it gains in value as the spell survives each hazard.
        if len(ending := np.flatnonzero(np.isfinite(spells.exit))):
            gain = at.naive[some[ending]] - at.naive[some[ending] - 1] - at.classic[some[ending]]
            survived = gain[:, None] * _survival_shares(batch[life[ending]], state, origin[ending], until[life[ending]])
            costs[ending] -= survived
            at.classic[some[ending]] += survived.sum(axis=1)
        for place, target in enumerate(model.hazards[state]):
            at.expected[news.of_move(model, state, target, at.now.is_open[some]), some] += costs[:, place]


def _survival_shares(batch: Batch, state: int, origin: Floats, until: Floats) -> Floats:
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

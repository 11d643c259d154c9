"""The contract's payments along a given path: B° of Buchardt, Furrer and Sandqvist (2023), section 3.

Backpay, the paid part of a reserve, and the payments along a simulated truth all come from here.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import ModelError
from ..model.batch import Batch
from ..model.clock import INSTANT
from ..model.dates import LEAD, ByPeriod, Dates
from ..model.interest import NOMINAL, Discount
from ..model.lives import FormulaInputs, Lives, Terms
from ..model.product import Payment, ProductModel
from ..model.switches import until_switch
from ..numerics.arrays import Bools, Columns, Floats, Ints, ranges, starts_run, totals
from ..numerics.quadrature import GAUSS_12, AdaptiveSteps
from .paths import Path

_LONGEST_PERIOD = 1.01  # years


@dataclass(frozen=True)
class Flows(Columns):
    """Payments that fall due, each from `start` to `stop`, with their discounted `value`.

    A lump sum has `start == stop`, and its amount as `rate`. Otherwise `rate` is the amount a year, or NaN if it
    varies.
    """

    life: Ints
    payment: Ints
    start: Floats
    stop: Floats
    rate: Floats
    value: Floats

    @classmethod
    def none(cls) -> "Flows":
        return cls(np.empty(0, np.int64), np.empty(0, np.int64), *np.empty((4, 0)))

    def total(self, lives: int) -> Floats:
        """The value of each life's payments."""
        return totals(self.life, self.value, lives)


def flows(
    model: ProductModel,
    lives: Lives,
    path: Path,
    start: Floats,
    stop: Floats,
    discount: Discount = NOMINAL,
    *,
    accrual: bool = False,
) -> Flows:
    """What falls due in each life's period [start, stop), under the terms in force when it is earned.

    A payment that accrues falls due in one sum at the close of each of its periods. With `accrual`, the result has
    instead what accrues in [start, stop), still dated and valued at its payment.
    """
    parts = []
    for index, payment in enumerate(model.payments):
        in_state = path.state == payment.state
        if payment.target is not None:
            in_period = (start[path.life] <= path.exit) & (path.exit < stop[path.life])
            spells = path[in_state & (path.next_state == payment.target) & in_period]
            due, amount = _lump(payment, lives, spells.life, spells.origin, spells.exit, spells.onset)
            parts.append(_sums(index, spells.life[due], spells.exit[due], amount[due], discount))
            continue
        earning = _Earning.of(payment, lives, path[in_state])
        lower, upper = start[earning.life], stop[earning.life]
        if payment.accrues and not accrual:
            lower, upper = earning.paid_through(lower), earning.paid_through(upper)
        parts.append(earning.within(lower, upper).flows(index, discount))
    return _together(parts, discount)


def accrued(model: ProductModel, lives: Lives, path: Path, now: Floats, discount: Discount = NOMINAL) -> Flows:
    """What has accrued along the path and is not yet paid at each life's `now`, dated and valued at its payment."""
    parts = []
    for index, payment in enumerate(model.payments):
        if payment.accrues:
            recent = path.exit > now[path.life] - _LONGEST_PERIOD
            earning = _Earning.of(payment, lives, path[(path.state == payment.state) & recent])
            until = now[earning.life]
            parts.append(earning.within(earning.paid_through(until), until).flows(index, discount))
    return _together(parts, discount)


def lump_sums(
    batch: Batch, state: int, target: int, life: Ints, entry: Floats, time: Floats, onset: Floats | None = None
) -> Floats:
    """The value of moving to `target` at `time`, from spells whose clocks began at `entry`: (spells, payments)."""
    values = np.zeros((len(life), len(batch.model.payments)))
    for index, payment in batch.model.payments_of(state).items():
        if payment.target == target:
            values[:, index] = _lump(payment, batch.lives, life, entry, time, onset)[1] * batch.discount(time)
    return values


def _lump(
    payment: Payment, lives: Lives, life: Ints, entry: Floats, time: Floats, onset: Floats | None
) -> tuple[Bools, Floats]:
    """Whether a sum on a move at each time is due, and its amount."""
    terms = lives.at(life, time)
    due = payment.is_due(terms, entry, time, onset)
    return due, payment.inputs(terms, entry, time).amount(payment.amount, due)


def _sums(index: int, life: Ints, time: Floats, amount: Floats, discount: Discount) -> Flows:
    """Lump sums of the payment numbered `index`."""
    return Flows(life, np.full(len(life), index), time, time, amount, amount * discount(time))


def _together(parts: list[Flows], discount: Discount) -> Flows:
    """Joins payments, and refuses any that fall where the interest is not known."""
    due = Flows.concatenate([Flows.none(), *parts])
    if discount.gaps:
        discount.require(due.start[due.value != 0])
    return due


@dataclass(frozen=True)
class _Earning:
    """The stretches from `lower` to `upper` in which spells earn a payment, each under one row of terms.

    `entry` is the origin of a spell's clock.
    """

    payment: Payment
    life: Ints
    terms: Terms
    entry: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, payment: Payment, lives: Lives, spells: Path) -> "_Earning":
        """The stretches in which some spells earn a payment, cut wherever the terms change."""
        spell, row = ranges(lives.offsets[spells.life], lives.offsets[spells.life + 1])
        life, entry, terms = spells.life[spell], spells.origin[spell], lives.terms.read_by(payment.formulas)[row]
        since = np.where(row == lives.offsets[life], -np.inf, lives.till[row - 1])
        opens, closes = payment.window(terms, entry, spells.onset[spell])
        ends = np.minimum(lives.till[row], spells.exit[spell])
        return cls(payment, life, terms, entry, opens, closes).within(np.maximum(since, spells.entry[spell]), ends)

    def __getitem__(self, rows: Ints) -> "_Earning":
        columns = (self.entry[rows], self.lower[rows], self.upper[rows])
        return _Earning(self.payment, self.life[rows], self.terms[rows], *columns)

    def within(self, start: Floats, stop: Floats) -> "_Earning":
        """The parts of the stretches that lie between `start` and `stop`."""
        cut = replace(self, lower=np.maximum(self.lower, start), upper=np.minimum(self.upper, stop))
        return cut if (is_left := cut.upper > cut.lower + INSTANT).all() else cut[np.flatnonzero(is_left)]

    def paid_through(self, time: Floats) -> Floats:
        """The close of the last period that was paid before each time."""
        time = np.clip(time, self.lower - _LONGEST_PERIOD, self.upper + _LONGEST_PERIOD)
        return self.payment.periods(self.terms, self.entry).around(time + LEAD - INSTANT)[0]

    def flows(self, index: int, discount: Discount) -> Flows:
        """What the stretches earn, as flows of the payment numbered `index`."""
        amount, dates = self.payment.amount, self.payment.dates
        if dates:
            return _sums(index, *(self._by_period(dates) if dates.accrues else self._on_dates(dates)), discount)
        if amount.varies:
            rate, value = np.full(len(self.life), np.nan), self._integral(discount)
        else:
            rate = self._inputs(self.lower - self.entry).amount(amount)
            value = rate * discount.annuity(self.lower, self.upper)
        return Flows(self.life, np.full(len(self.life), index), self.lower, self.upper, rate, value)

    def _on_dates(self, dates: Dates) -> tuple[Ints, Floats, Floats]:
        """The life, the time and the amount of each instalment that falls within a stretch."""
        payment, terms, entry = self.payment, self.terms, self.entry
        row, time = dates.between(terms, payment.begun(terms, entry), self.lower, self.upper)
        if payment.amount.varies or isinstance(dates, ByPeriod):
            terms, entry = terms[row], entry[row]
            amount = payment.inputs(terms, entry, time).amount(payment.amount) * payment.share(terms, entry, time)
        else:
            has_date = np.bincount(row, minlength=len(entry)) > 0
            constant = FormulaInputs(terms, entry, self.lower - entry).amount(payment.amount, has_date)
            amount = (constant * dates.share)[row]
        return self.life[row], time, amount

    def _by_period(self, dates: Dates) -> tuple[Ints, Floats, Floats]:
        """The life, the time and the amount of what accrues in each period, in one sum however often terms changed."""
        periods = self.payment.periods(self.terms, self.entry)
        row, number = ranges(periods.period(self.lower + INSTANT / 4), periods.period(self.upper - INSTANT / 4) + 1)
        periods, parts = periods[row], self[row]
        opens, closes = periods.date(number), periods.date(number + 1)
        parts = replace(parts, lower=np.maximum(parts.lower, opens), upper=np.minimum(parts.upper, closes))
        amount = parts._undiscounted() * dates.share / (closes - opens)
        first = np.flatnonzero(starts_run(parts.life, closes))
        return parts.life[first], closes[first] - LEAD, np.add.reduceat(amount, first)

    def _undiscounted(self) -> Floats:
        """The integral of the amount. Most amounts stand still in most periods, and then one value gives it."""
        amount, length = self.payment.amount, self.upper - self.lower
        if not amount.is_stepwise:
            return self._integral(NOMINAL)
        margin = np.minimum(2 * INSTANT, length / 2)
        first, last = (self._inputs(time - self.entry) for time in (self.lower + margin, self.upper - margin))
        total, steps = first.amount(amount) * length, np.zeros(len(length), dtype=bool)
        for switch in amount.switches:
            steps |= switch.rank(switch.expression(first)) != switch.rank(switch.expression(last))
        total[steps] = self[np.flatnonzero(steps)]._integral(NOMINAL)
        return total

    def _inputs(self, duration: Floats) -> FormulaInputs:
        """What the amount reads at a duration in each stretch."""
        if self.payment.dates:
            return self.payment.inputs(self.terms, self.entry, self.entry + duration)
        return FormulaInputs(self.terms, self.entry, duration)

    def _integral(self, discount: Discount) -> Floats:
        """The integral of the discounted amount over each stretch, by adaptive quadrature."""
        amount, entry = self.payment.amount, self.entry
        total, peak = np.zeros(len(entry)), np.full(len(entry), 1e-300)
        steps = AdaptiveSteps(self.lower - entry, self.upper - entry, first_step=1.0)
        while steps:
            line, lower = steps.line, steps.position
            inputs_at = self[line]._inputs
            limit = discount.next_knot(entry[line] + lower + INSTANT) - entry[line]
            upper = until_switch([amount], inputs_at, lower, steps.propose(limit, longest=8))
            inputs = inputs_at(GAUSS_12.points(lower, upper))
            values = inputs.amount(amount) * discount(inputs.time)
            peak[line] = np.maximum(peak[line], np.abs(values).min(axis=0))
            # Payments must be right to the cent, which asks for more than a reserve does.
            error = 100 * GAUSS_12.roughness(values) * (upper - lower) / np.maximum(peak[line], 1.0)
            total[line] += GAUSS_12.weights @ values * (upper - lower) * steps.judge(upper, error)
            if steps.stuck.any():
                policy = self.terms.label(int(self.terms.policy[line[np.argmax(steps.stuck)]]))
                raise ModelError(f"{amount.key} becomes infinite for {policy}. Bound it with min().")
            steps.retire()
        return total

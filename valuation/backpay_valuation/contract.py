"""The contract's payments along a given path: B° of Buchardt, Furrer and Sandqvist (2023), section 3.

Backpay, the paid part of a reserve, and the payments along a simulated truth all come from here.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .arrays import Bools, Columns, Floats, Ints, ranges, totals
from .clock import INSTANT
from .errors import ModelError
from .formula import Formula
from .history import Path
from .interest import NOMINAL, Discount
from .lives import Lives, Moment, Terms
from .model import Model, Payment
from .solver.batch import Batch
from .solver.quadrature import GAUSS, Walk
from .solver.switches import until_switch


@dataclass(frozen=True)
class Flows(Columns):
    """Payments due. A lump sum has `start == stop`. `rate` is the amount a year, NaN if that varies."""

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
        return totals(self.life, self.value, lives)


def flows(model: Model, lives: Lives, path: Path, start: Floats, stop: Floats, discount: Discount = NOMINAL) -> Flows:
    """What falls due in each life's period [start, stop), under the terms in force when it does."""
    parts, next_state = [Flows.none()], path.next_state
    for index, payment in enumerate(model.payments):
        in_state = path.state == payment.state
        if payment.target is None:
            spells = path[in_state]
            life, *found = _in_state(payment, lives, spells, start[spells.life], stop[spells.life], discount)
        else:
            in_period = (start[path.life] <= path.exit) & (path.exit < stop[path.life])
            spells = path[in_state & (next_state == payment.target) & in_period]
            due, amount = _lump(payment, lives, spells.life, spells.entry, spells.exit)
            life, time = spells.life[due], spells.exit[due]
            found = [time, time, amount[due], amount[due] * discount(time)]
        parts.append(Flows(life, np.full(len(life), index), *found))
    due_now = Flows.concatenate(parts)
    discount.require(due_now.start[due_now.value != 0])
    return due_now


def lump_sums(batch: Batch, state: int, target: int, life: Ints, entry: Floats, time: Floats) -> Floats:
    """The value of moving to `target` at `time`, from spells begun at `entry`: (spells, payments)."""
    values = np.zeros((len(life), len(batch.model.payments)))
    for index, payment in batch.model.payments_of(state).items():
        if payment.target == target:
            values[:, index] = _lump(payment, batch.lives, life, entry, time)[1] * batch.discount(time)
    return values


def _lump(payment: Payment, lives: Lives, life: Ints, entry: Floats, time: Floats) -> tuple[Bools, Floats]:
    terms = lives.at(life, time)
    due = payment.is_due(terms, entry, time)
    return due, Moment(terms, entry, time - entry).amount(payment.amount, due)


def _in_state(
    payment: Payment, lives: Lives, spells: Path, start: Floats, stop: Floats, discount: Discount
) -> tuple[Ints, Floats, Floats, Floats, Floats]:
    spell, row = ranges(lives.offsets[spells.life], lives.offsets[spells.life + 1])
    since = np.where(row == lives.offsets[spells.life[spell]], -np.inf, lives.till[row - 1])
    opens, closes = payment.window(lives.terms[row], spells.entry[spell])
    lower = np.max([opens, since, start[spell]], axis=0)
    upper = np.min([closes, lives.till[row], stop[spell], spells.exit[spell]], axis=0)
    due = upper > lower + INSTANT
    spell, lower, upper, terms = spell[due], lower[due], upper[due], lives.terms[row[due]]
    entry = spells.entry[spell]
    if dates := payment.dates:
        which, time = dates.between(terms, payment.begun(terms, entry), lower, upper)
        amount = dates.moment(terms[which], entry[which], time).amount(payment.amount) * dates.share
        return spells.life[spell[which]], time, time, amount, amount * discount(time)
    if payment.amount.varies:
        rate, value = np.full(len(spell), np.nan), _integral(payment.amount, terms, entry, lower, upper, discount)
    else:
        rate = Moment(terms, entry, lower - entry).amount(payment.amount)
        value = rate * discount.annuity(lower, upper)
    return spells.life[spell], lower, upper, rate, value


def _integral(amount: Formula, terms: Terms, entry: Floats, start: Floats, stop: Floats, discount: Discount) -> Floats:
    total, peak = np.zeros(len(entry)), np.full(len(entry), 1e-300)
    walk = Walk(start - entry, stop - entry, first_step=1.0)
    while walk:
        line, lower = walk.line, walk.position
        course = partial(Moment, terms[line], entry[line])
        limit = discount.next_knot(entry[line] + lower + INSTANT) - entry[line]
        upper = until_switch([amount], course, lower, walk.propose(limit, longest=8))
        moment = course(GAUSS.points(lower, upper))
        values = moment.amount(amount) * discount(moment.time)
        peak[line] = np.maximum(peak[line], np.abs(values).min(axis=0))
        # Payments must be right to the cent, which asks for more than a reserve does.
        error = 100 * GAUSS.roughness(values) * (upper - lower) / np.maximum(peak[line], 1.0)
        total[line] += GAUSS.weights @ values * (upper - lower) * walk.judge(upper, error)
        if walk.stuck.any():
            policy = terms.label(int(terms.policy[line[np.argmax(walk.stuck)]]))
            raise ModelError(f"{amount.key} becomes infinite for {policy}. Bound it with min().")
        walk.retire()
    return total

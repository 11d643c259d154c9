"""The likely cause of a difference between what was due and what was paid, where the record shows one.

A cause is named only if it accounts for the amount. The first one that does is taken.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..model.clock import DAYS_PER_YEAR, INSTANT
from ..model.interest import Discount
from ..model.product import FIRST, NO_WAITING, ProductModel
from ..numerics.arrays import Bools, Floats, Ints, ends_run, starts_run, totals
from ..payments.backpay import BACKPAY, LUMP, RUNNING, BelievedHistories
from ..payments.paths import believed_path
from .reconciliation import HALF_A_CENT, Accounts, Cash, Dues, due_by_account, dues

_DAY = 1 / DAYS_PER_YEAR
_FEW_DAYS, _MONTH = 7 * _DAY + INSTANT, 31 * _DAY + INSTANT


def likely_causes(
    accounts: Accounts,
    beliefs: Sequence[BelievedHistories],
    cash: Cash,
    chosen: Ints,
    difference: Floats,
    is_premium: Bools,
) -> list[str | None]:
    """The cause of the `difference` in each of the `chosen` accounts, which are in order, or None."""
    record = _Record(accounts, beliefs, cash, chosen, difference, is_premium)
    causes = np.full(len(chosen), None, dtype=object)
    for cause, explains in reversed(list(record.candidates())):
        causes[explains] = cause
    return list(causes)


class _Record:
    """What fell due and what was paid on some accounts, which are numbered anew from zero.

    Every amount has the sign that makes an ordinary payment positive, be it a benefit or a premium.
    """

    def __init__(
        self,
        accounts: Accounts,
        beliefs: Sequence[BelievedHistories],
        cash: Cash,
        chosen: Ints,
        difference: Floats,
        is_premium: Bools,
    ) -> None:
        self.accounts, self.beliefs, self.chosen = accounts, beliefs, chosen
        self.now = max((held.discount.origin for held in beliefs), default=np.inf)
        self.place = np.full(len(accounts) + 1, -1)
        self.place[chosen] = np.arange(len(chosen))
        self.sign = np.where(is_premium, -1, 1)
        self.unpaid = self.sign * difference

        due = Dues.concatenate([part[self.place[part.account] >= 0] for part in dues(accounts, beliefs)])
        self.due = replace(due, account=(own := self.place[due.account]), amount=self.sign[own] * due.amount)
        cash = cash[self.place[cash.account] >= 0]
        cash = replace(cash, account=(own := self.place[cash.account]), amount=self.sign[own] * cash.amount)
        self.cash = cash[np.lexsort((cash.time, cash.account))]
        self.rounding = HALF_A_CENT * (2 + self._sum(self.due.account, self.due.instalments))

        origin = np.where(np.isfinite(self.now), self.now, 0).item()
        without_interest = [replace(held, discount=Discount.flat(origin, 0)) for held in beliefs]
        self.nominal = self._due_under(without_interest)
        self.interest = self._sum(self.due.account, self.due.amount) - self.nominal
        unwaited = [replace(held, model=_without_waiting(held)) for held in without_interest]
        self.for_waiting = self._due_under(unwaited) - self.nominal

    def candidates(self) -> Iterator[tuple[str, Bools]]:
        """Each cause with the accounts that it explains, the likeliest first."""
        due, cash, is_over = self.due, self.cash, self.unpaid < 0
        is_backpay = due.kind == BACKPAY
        yield (
            "interest on backpay",
            (np.abs(self.unpaid - self.interest) <= self.rounding) & (np.abs(self.interest) > HALF_A_CENT),
        )
        yield "duplicate", is_over & self._is_one_or_all(cash.account, -cash.amount, self._is_repeat())
        yield "backpay not yet paid", ~is_over & self._is_one_or_all(due.account, due.amount, is_backpay)
        is_recent = (due.kind != RUNNING) & (due.start >= self.now - _FEW_DAYS)
        yield "timing: fell due in the last few days", ~is_over & self._is_all(due.account, due.amount, is_recent)
        yield "timing: accrued since the last payment", ~is_over & self._has_only_accrued()

        waiting, recovery, death, other_end = self._cash_outside_spells()
        in_waiting = self._is(-self.for_waiting) | self._is_within(waiting)
        yield "paid within the waiting period", is_over & in_waiting
        opening = self.accounts.opens(self.accounts.policy(self.chosen))[cash.account]
        is_first = cash.time < opening + _FEW_DAYS
        yield (
            "timing: paid for the time before the opening",
            is_over & self._is_all(cash.account, -cash.amount, is_first),
        )
        yield "paid after death", is_over & self._is_within(death)
        yield "paid after recovery", is_over & self._is_within(recovery)
        yield "paid after the policy left the state", is_over & self._is_within(other_end)
        is_last = cash.time >= self.now - _FEW_DAYS
        yield "timing: paid in the last few days", is_over & self._is_all(cash.account, -cash.amount, is_last)
        yield "backpay not yet recovered", is_over & self._is_one_or_all(due.account, due.amount, is_backpay)

        has_cash, has_due = (np.bincount(each.account, minlength=len(self.chosen)) > 0 for each in (cash, due))
        owed_for_the_past = self._sum(due.account, due.amount * is_backpay) > 0
        yield "backpay not yet paid", ~is_over & ~has_cash & owed_for_the_past
        yield "nothing was paid", ~has_cash
        yield "nothing was due", ~has_due
        yield "an instalment was not paid", ~is_over & self._is_one(due.account, due.amount, due.kind == LUMP)

    def _sum(self, account: Ints, values: Floats) -> Floats:
        return totals(account, values, len(self.chosen))

    def _due_under(self, beliefs: Sequence[BelievedHistories]) -> Floats:
        return np.asarray(self.sign * due_by_account(self.accounts, beliefs)[self.chosen])

    def _is(self, amount: Floats, account: Ints | slice = slice(None)) -> Bools:
        """Whether each amount is its account's difference. The ledger may or may not have paid interest on backpay."""
        margin = self.rounding[account] + np.abs(self.interest[account])
        return np.asarray((np.abs(self.unpaid[account] - amount) <= margin) & (amount * self.unpaid[account] > 0))

    def _is_all(self, account: Ints, amount: Floats, counts: Bools) -> Bools:
        """Whether each account's difference is the sum of some rows."""
        return self._is(self._sum(account, amount * counts))

    def _is_one(self, account: Ints, amount: Floats, counts: Bools) -> Bools:
        """Whether each account's difference is one of some rows."""
        return np.bincount(account[counts & self._is(amount, account)], minlength=len(self.chosen)) > 0

    def _is_one_or_all(self, account: Ints, amount: Floats, counts: Bools) -> Bools:
        return self._is_one(account, amount, counts) | self._is_all(account, amount, counts)

    def _is_within(self, paid: Floats) -> Bools:
        """Whether some of the cash is enough to hold each account's overpayment."""
        return np.asarray((paid > 0) & (-self.unpaid <= paid + self.rounding + np.abs(self.interest)))

    def _is_repeat(self) -> Bools:
        """Whether each row of cash follows one of the same amount within a few days."""
        cash, is_repeat = self.cash, np.zeros(len(self.cash.time), dtype=bool)
        order = np.lexsort((cash.time, cash.amount, cash.account))
        cash = cash[order]
        is_repeat[order] = ~starts_run(cash.account, cash.amount) & (cash.time - np.roll(cash.time, 1) <= _FEW_DAYS)
        return is_repeat

    def _has_only_accrued(self) -> Bools:
        """Whether each difference is at most what a continuous payment has earned in the last month."""
        running = self.due[self.due.kind == RUNNING]
        recent = np.maximum(running.stop - np.maximum(running.start, self.now - _MONTH), 0)
        accrued = self._sum(running.account, running.amount * recent / (running.stop - running.start))
        return np.asarray((accrued > 0) & (self.unpaid <= accrued + self.rounding))

    def _cash_outside_spells(self) -> Floats:
        """The cash that was paid in a waiting period, after recovery, after death and after any other end.

        These are the rows of the result, and its columns are the accounts. The latest belief says when each was.
        """
        paid = np.zeros((4, len(self.chosen)))
        policy, time = self.accounts.policy(self.chosen)[self.cash.account], self.cash.time + INSTANT
        for held in self.beliefs:
            if not len(latest := np.flatnonzero(ends_run(held.policy) & (held.until >= self.now - INSTANT))):
                continue
            held, model = held[latest], held.model
            rows = np.flatnonzero(np.isin(policy, held.policy))
            life, path = (
                np.searchsorted(held.policy, policy[rows]),
                believed_path(model, held.lives, held.recorded, held.until),
            )
            spell, account = path.spell_at(life, time[rows], after=True), self.cash.account[rows]
            state, left = path.state[spell], np.where(starts_run(path.life), -1, np.roll(path.state, 1))[spell]
            is_waiting, is_earning, has_left, was_earning = np.zeros((4, len(rows)), dtype=bool)
            for payment in (each for each in model.payments if not each.expense and each.target is None):
                name = np.full(len(rows), self.accounts.names.index(payment.name))
                is_own = self.place[self.accounts.number(policy[rows], name)] == account
                in_state = is_own & (state == payment.state)
                waits = in_state & (time[rows] < payment.begun(held.lives.latest[life], path.origin[spell]))
                is_waiting, is_earning = is_waiting | waits, is_earning | (in_state & ~waits)
                has_left |= is_own & (left == payment.state)
                was_earning |= is_own
            is_dead = np.isin(state, list(model.dead))
            has_left &= ~is_waiting & ~is_dead
            ends = (is_waiting, has_left & (left != FIRST), is_dead & was_earning, has_left & (left == FIRST))
            for row, counts in enumerate(ends):
                paid[row] += self._sum(account, self.cash.amount[rows] * (counts & ~is_earning))
        return paid


def _without_waiting(held: BelievedHistories) -> ProductModel:
    """The model of some beliefs, if its payments began at once."""
    return replace(held.model, payments=tuple(replace(each, waiting=NO_WAITING) for each in held.model.payments))

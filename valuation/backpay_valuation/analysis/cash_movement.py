"""The lines by which a movement reconciles to a ledger's cash. Each function gives amounts to add, for each policy.

A reserve is released for what falls due. For the payments that a ledger covers,

    what fell due = cash paid + the growth of what is payable - that of what is recoverable + rounding

So the right side takes the place of the left. Cash that is dated before the period, but was not in the opening
balances, has a line of its own.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..numerics.arrays import Bools, Floats, Ints, totals
from ..payments.backpay import BelievedHistories
from .movement import Figures
from .reconciliation import AccountBalances, Accounts, Cash, due_by_kind

CASH_LINES = ("benefits_paid", "premiums_received", "payable", "recoverable", "earlier_cash", "rounding", "unmatched")


def at_close(
    accounts: Accounts,
    beliefs: Sequence[BelievedHistories],
    balances: AccountBalances,
    cash: Cash,
    is_premium: Bools,
    since: float,
) -> Figures:
    """What the accounts at the close of a period add. `is_premium` says of each row of cash whether it is one."""
    running, backpay = due_by_kind(accounts, beliefs, since)
    benefits, premiums = (
        totals(cash.account, cash.amount * (cash.time >= since) * chosen, len(accounts))
        for chosen in (~is_premium, is_premium)
    )
    before = (balances.due - running - backpay) - (balances.paid - benefits - premiums)
    lines = {"payments": running, "backpay": backpay, "benefits_paid": -benefits, "premiums_received": -premiums}
    lines |= {name: -amounts for name, amounts in _parts(balances).items()} | {"earlier_cash": before}
    return {name: accounts.by_policy(amounts) for name, amounts in lines.items()}


def at_opening(accounts: Accounts, balances: AccountBalances) -> Figures:
    """What the accounts add as they were known at the opening of the period."""
    lines = _parts(balances) | {"earlier_cash": balances.paid - balances.due}
    return {name: accounts.by_policy(amounts) for name, amounts in lines.items()}


def without_policy(payee: Ints, amount: Floats, is_premium: Bools) -> Figures:
    """What cash adds that went to ids which the book does not hold. It was paid, but released no reserve."""
    benefits, premiums = (totals(payee, amount * chosen, 0) for chosen in (~is_premium, is_premium))
    return {"benefits_paid": -benefits, "premiums_received": -premiums, "unmatched": benefits + premiums}


def taken_over(
    accounts: Accounts,
    beliefs: Sequence[BelievedHistories],
    was: Mapping[str, Floats],
    since: float,
    accrual: float,
    line: str,
) -> Figures:
    """What takes a first extract's past out of the lines `payments` and `backpay`, as they `was`.

    The same comes off the `line` on which the extract brought it, with the `accrual` from then to the period's close.
    """
    every_name = np.broadcast_to(np.arange(len(accounts.names)), accounts.places.shape)
    everything = replace(accounts, places=every_name, opening=np.full_like(accounts.opening, -np.inf))
    running, backpay = map(accounts.by_policy, due_by_kind(everything, beliefs, since))
    lines = {"payments": -running - was["payments"], "backpay": -backpay - was["backpay"]}
    past = lines["payments"] + lines["backpay"]
    return lines | {line: -past * accrual, "interest": past * (accrual - 1)}


def _parts(balances: AccountBalances) -> Figures:
    """The three parts that add up to each account's difference."""
    payable, recoverable = balances.outstanding()
    return {
        "payable": payable,
        "recoverable": -recoverable,
        "rounding": balances.due - balances.paid - payable + recoverable,
    }

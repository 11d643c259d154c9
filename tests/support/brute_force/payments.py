"""What the contract pays in a step, and along a history that is known."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .beliefs import first_state_before
from .dates import INSTANT, YEAR, add_months, is_policy_date, month_close, month_length
from .steps import Steps, blocks, terms_at

_MONTHS_IN_A_PERIOD = {"monthly": 1, "quarterly": 3, "half-yearly": 6, "yearly": 12}


def _waiting_ends(payment, steps):
    waiting = payment.waiting(steps.names()) if payment.waiting else 0
    return steps.origin + round(waiting * YEAR, 8)


def _window(payment, steps):
    """From when, and until when, each clock's life can be paid."""
    terms, names = steps.terms, steps.names()
    opens, closes = _waiting_ends(payment, steps), np.inf
    if payment.max_years:
        years = payment.max_years(names)
        closes = add_months(opens, round(12 * years)) if payment.is_dated else opens + years * YEAR
    if payment.until_age:
        age = payment.until_age(names)
        ceases = add_months(terms.birth, round(12 * age)) if payment.is_dated else terms.birth + age * YEAR
        closes = np.minimum(closes, ceases)
    if payment.cover == "during":
        opens, closes = np.maximum(opens, terms.cover_start), np.minimum(closes, terms.cover_end)
    elif payment.cover == "onset":
        is_the_onset = payment.target and payment.state == steps.basis.first
        closes = np.where(terms.covers(steps.middle if is_the_onset else steps.onset), closes, -np.inf)
    return opens, closes


def _payable(payment, steps):
    opens, closes = _window(payment, steps)
    since = np.minimum(np.maximum(opens, steps.start), steps.stop)
    return since, np.maximum(np.minimum(closes, steps.stop), since)


def earned(payment, steps):
    """For a life that stays through a step: the amount, when on average it is earned, and when it is due.

    What belongs to the period that ends is due an instant before its close.
    """
    if payment.due in ("continuously", "month end") and not payment.at_year:
        since, till = _payable(payment, steps)
        yearly = payment.amount(steps.names(dated=payment.is_dated))
        if payment.due == "continuously":
            return yearly * (till - since) / YEAR, (since + till) / 2, steps.middle
        daily = yearly / 12 / month_length(steps.middle)
        return daily * (till - since), (since + till) / 2, month_close(steps.middle) - INSTANT / 2

    opens, closes = _window(payment, steps)
    cover_start, share = steps.terms.cover_start, 1
    if payment.due == "once":
        time = due = _waiting_ends(payment, steps)
        falls = (steps.start <= time) & (time < steps.stop)
    elif payment.at_year:
        time = due = steps.start
        falls = time == add_months(cover_start, round(12 * payment.at_year(steps.names())))
    else:
        period, _, timing = payment.due.split()
        months = _MONTHS_IN_A_PERIOD[period]
        time, due = (steps.start, steps.start) if timing == "advance" else (steps.stop, steps.stop - INSTANT / 2)
        falls, share = is_policy_date(cover_start, time, months) & (due >= cover_start), months / 12
    amount = payment.amount(steps.names(time, dated=True))
    return amount * share * (falls & (opens <= due) & (due < closes)), time, due


def lump(payment, steps):
    """The mean sum for a move at some time within each step."""
    since, till = _payable(payment, steps)
    span = np.maximum(steps.stop - np.maximum(steps.start, steps.origin), INSTANT / 2)
    return payment.amount(steps.names()) * (till - since) / span


def at_the_instant(basis, periods, time, origin, onset):
    start = np.array([[time]])
    return Steps(basis, terms_at(periods, time), start, start + INSTANT, np.atleast_1d(origin), np.atleast_1d(onset))


@dataclass(frozen=True)
class Dues:
    """Sums of money, and when each falls due."""

    amount: np.ndarray
    due: np.ndarray

    def between(self, start, stop):
        within = (start <= self.due) & (self.due < stop)
        return Dues(self.amount[within], self.due[within])

    def worth(self, basis, now):
        return float(self.amount @ basis.worth(self.due, now))


def along(basis, periods, history, times, *, expenses=True):
    """All that a history earns in the steps between `times`, with the sums on the moves that begin those steps."""
    found = [(np.zeros(0), np.zeros(0))]
    for spell in history:
        clock = np.array([spell.origin]), np.array([spell.onset])
        within = times[(spell.start <= times) & (times <= spell.stop)]
        for block in blocks(periods, within, longest=len(times)):
            for payment in basis.payments_in(spell.state):
                if expenses or not payment.is_expense:
                    amount, _, due = earned(payment, Steps(basis, *block, *clock))
                    found.append(np.broadcast_arrays(amount, due))
    for spell, following in pairwise([first_state_before(basis, history), *history]):
        if spell.stop < times[-1]:
            instant = at_the_instant(basis, periods, spell.stop, spell.origin, spell.onset)
            for payment in basis.payments_on(spell.state, following.state):
                if expenses or not payment.is_expense:
                    found.append((lump(payment, instant), np.array(spell.stop)))
    return Dues(*(np.concatenate([part.ravel() for part in parts]) for parts in zip(*found, strict=True)))

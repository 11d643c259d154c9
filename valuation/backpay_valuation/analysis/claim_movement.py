"""Why the reserves of claims with random payments moved, from valuations at the ends of each basis's stretch.

A row is a reported claim, or a month of unreported ones. With all amounts carried to the close by the opening curve,

    surprise = closing reserve + payments - opening reserve - expected cost of new claims - changes of basis or method

is the martingale term. It is shown under `claims` for a new claim or an unreported month, and under `decisions` for a
claim that was known at the opening.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..model.interest import Discount
from ..numerics.arrays import Bools, Floats, totals
from ..reserves.random_payments import RecordedPayments
from .movement import Figures


@dataclass(frozen=True)
class BasisStretch:
    """The part of the period, from `start` to `stop`, in which one basis held. `line` shows the change to it.

    The two reserves are those at these times, by the opening curve. `new_claims` is the expected cost of the claims
    that occurred in between, carried to the close.
    """

    line: Literal["basis", "method"]
    start: float
    stop: float
    reserve_at_start: Floats
    reserve_at_stop: Floats
    new_claims: Floats


def paid_with_interest(paid: RecordedPayments, count: int, to_close: Discount, start: float) -> Floats:
    """What was paid on each of `count` claims: as it is, and with its interest from `start` on. (figure, claim)"""
    with_interest = paid.amount * to_close(np.maximum(paid.time, start))
    return np.array([totals(paid.life, paid.amount, count), totals(paid.life, with_interest, count)])


def claim_movement(
    opening: Floats,
    closing: Floats,
    stretches: Iterable[BasisStretch],
    payments: Floats,
    to_close: Discount,
    start: float,
    is_pool: Bools,
    was_known: Bools,
) -> Figures:
    """The lines of each row's movement from the `opening` reserve at `start`, and what a back-test needs.

    `payments` is the change in `paid_with_interest` over the period. `to_close` values money at the close of the
    period, by the curve of its opening.
    """
    accrual = float(to_close(np.array(start)))
    reserve, new_claims = opening * accrual, np.zeros_like(opening)
    changes = {"basis": np.zeros_like(opening), "method": np.zeros_like(opening)}
    for stretch in stretches:
        changes[stretch.line] += stretch.reserve_at_start * float(to_close(np.array(stretch.start))) - reserve
        reserve = stretch.reserve_at_stop * float(to_close(np.array(stretch.stop)))
        new_claims += stretch.new_claims
    nominal, paid = payments
    surprise = reserve + paid - opening * accrual - new_claims - changes["basis"] - changes["method"]
    had_event = ~is_pool & (~was_known | (nominal != 0))
    return {
        "opening": opening,
        "new_business": new_claims,
        "interest": opening * (accrual - 1) - paid + nominal,
        "payments": -nominal,
        "claims": np.where(was_known, 0, surprise),
        "expected_claims": np.where(is_pool, -surprise, 0),
        "decisions": np.where(was_known, surprise, 0),
        **changes,
        "curve": closing - reserve,
        "closing": closing,
        "martingale": surprise,
        "paid": paid,
        "naive": np.where(is_pool, 0, surprise),
        "accrual": np.full(len(opening), accrual),
        "events": had_event.astype(np.float64),
    }

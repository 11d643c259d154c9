"""Whether past reserves held: the martingale term and the run-off of Sandqvist (2023), Remark B.1.

With the curve held as it was at the opening of a period, equation (B.1) says of each policy that

    discounted closing reserve + discounted payments - opening reserve = martingale term

The term has mean zero if the model is right. Policies are independent, so the standard error of its total is
estimated by the root of the sum of its squares.

The remark adds up amounts that are valued on different days. Its remaining reserve thereby loses the interest, and
ends below zero. Here every amount is discounted to the first day.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..numerics.arrays import Bools, Floats, Ints

FEWEST_EVENTS = 30

# The lines of the movement that change what is expected, and say nothing of whether the model held.
_NOT_EXPERIENCE = ("new_business", "terms", "basis", "method")
FIGURES = ("opening", *_NOT_EXPERIENCE, "paid", "martingale", "naive", "accrual", "events")


@dataclass(frozen=True)
class BacktestPeriod:
    """One period of a back-test, with a row for each policy, claim, or month of unreported claims (`is_pool`).

    movement: the `FIGURES` of each row's movement
    product: each row's product, as a place in `discount_factors`
    discount_factors: for each product, the discount over the period by its opening curve
    brought_forward: this period's opening reserve for each row of the period before
    """

    movement: Mapping[str, Floats]
    is_pool: Bools
    product: Ints
    discount_factors: Floats
    brought_forward: Floats


def run_off(periods: Iterable[BacktestPeriod]) -> Iterator[dict[str, float]]:
    """The figures for the first day, and then those for the end of each period.

    `paid`, `remaining` and `expected` are cumulative. If the model holds, the first two add up to about the third.
    The `martingale` term, its `standard_error`, the same for the `naive_` reserve, and the `events` are the period's.
    """
    paid = expected = martingale = 0.0
    product_discount, closing_discount = np.ones(1), np.empty(0)
    for number, period in enumerate(periods):
        movement = period.movement
        product_discount = np.broadcast_to(product_discount, period.discount_factors.shape)
        opening_discount = product_discount[period.product]
        product_discount = product_discount * period.discount_factors

        # This is the first reserve; and later, that of policies which have come from or gone to another product.
        expected += float(movement["opening"] @ opening_discount) - float(period.brought_forward @ closing_discount)
        if number == 0:
            yield {"paid": 0.0, "remaining": expected, "expected": expected}

        closing_discount = opening_discount / movement["accrual"]
        figures: dict[str, float] = {"events": int(movement["events"].sum())}
        for prefix, name in (("", "martingale"), ("naive_", "naive")):
            terms = movement[name] * closing_discount
            figures[f"{prefix}martingale"] = float(terms.sum())
            # A month of unreported claims releases what was expected. The chance lies with the claims that come.
            figures[f"{prefix}standard_error"] = float(np.linalg.norm(terms[~period.is_pool]))
        expected += sum((movement[line] * closing_discount).sum() for line in _NOT_EXPERIENCE)
        paid += (movement["paid"] * closing_discount).sum()
        martingale += figures["martingale"]
        yield figures | {"paid": paid, "remaining": expected + martingale - paid, "expected": expected}


def cumulative_error(errors: Floats) -> Floats:
    """The standard error of a martingale through each period. Its increments' errors add in their squares."""
    return np.asarray(np.sqrt(np.cumsum(errors**2)))


@dataclass(frozen=True)
class MartingaleTest:
    """A martingale term over all the periods, with its standard error and the number of events behind it."""

    total: float
    standard_error: float
    events: int

    @classmethod
    def of_periods(cls, terms: Floats, errors: Floats, events: Ints) -> Self:
        """The test from each period's martingale term, standard error and number of events."""
        return cls(float(np.cumsum(terms)[-1]), float(cumulative_error(errors)[-1]), int(events.sum()))

    @property
    def is_conclusive(self) -> bool:
        """Whether there were enough events. The error is estimated from them, and misleads if they were few."""
        return self.events >= FEWEST_EVENTS

    def fails(self, limit: float) -> bool:
        """Whether the test is conclusive, and the total lies more than `limit` standard errors from zero."""
        return self.is_conclusive and self.standard_error > 0 and abs(self.total) > limit * self.standard_error
